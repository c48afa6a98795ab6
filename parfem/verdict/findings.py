"""What the last solve says of its own numbers: the peak stress, singular spots, each probe's error, and warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parfem.case.probes import point_value
from parfem.case.sections import Case, Probe
from parfem.estimators.corners import CAUSES, KINK
from parfem.estimators.hot_spots import HotSpots
from parfem.estimators.peak import POLLUTION
from parfem.estimators.zz import zz
from parfem.fem.batch import cell_batches
from parfem.mesh.measures import diagonal
from parfem.methods.magnitudes import norm_or_rounding, rounding, spread
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import collective, shown_point, warn
from parfem.verdict.formatting import Record
from parfem.verdict.goals import Assessment, Goal, PeakGoal, StepGoal
from parfem.verdict.shape_checks import warn_of_dents, warn_of_folds

_IMBALANCE, _WORTH_A_WARNING = 1e-3, 0.05


def conclude(case: Case, assessment: Assessment, records: list[Record]) -> None:
    """Add what is known of the last solve's numbers to its record, and warn of what spoils them. Collective."""
    solution, estimate, is_linear = assessment.solution, assessment.best, not isinstance(assessment.goal, StepGoal)
    warn_of_dents(solution.forest)
    warn_of_folds(solution.space)
    if is_linear:
        _warn_of_imbalance(solution, records[-1]["loads"])
    if not reductions.count(solution.space.comm, solution.u.values != 0) and not any(r["energy"] for r in records):
        warn("no-load", "the solution is zero: nothing loads the body, or a load is too small for the mesh to see")
    if estimate is None or assessment.opinion is None or not HotSpots.apply_to(solution):
        return
    size, noise = norm_or_rounding(solution), rounding(solution).norm
    is_large = estimate.reference is None and estimate.total > max(_WORTH_A_WARNING * size, noise) > 0
    if is_large and is_linear and case.adapt is None:
        warn(
            "no-tolerance",
            f"no tolerance was asked for, and the error in the energy norm is about {estimate.total / size:.0%}; "
            "add adapt.tolerance",
        )
    findings = Findings(solution, assessment.opinion.energy_errors(), assessment.goal, estimate.total)
    records[-1] |= findings.entries(case.probe)


class Findings:
    """From the cells' `energy_errors`, if known, and the confirmed `error` of the `goal`. Everything is collective."""

    def __init__(self, solution: Solution, energy_errors: np.ndarray | None, goal: Goal, error: float) -> None:
        self.solution, self.comm, self.goal, self.goal_error = solution, solution.space.comm, goal, error
        self.spots, self.tolerance = HotSpots(solution, energy_errors), goal.tolerance or float(np.finfo(float).eps)
        errors = zz(solution).indicators if energy_errors is None else energy_errors
        self.pollution = POLLUTION * reductions.total(self.comm, errors**2) / (norm_or_rounding(solution) ** 2 or 1)

    def entries(self, probes: Sequence[Probe]) -> dict[str, Any]:
        """For the last entry of the summary's cycles."""
        entries: dict[str, Any] = {"probe_checks": {probe.name: self._probe_check(probe) for probe in probes}}
        if "von_mises" in self.solution.results:
            entries["peak"] = self._peak()
        return _finite(entries | {"singular_spots": self.spots.singular_spots()})

    def _check(self, is_goal: bool, value: float, error: float) -> dict[str, Any]:
        error = self.goal_error if is_goal else error
        return {"state": "converged" if error <= self.tolerance * value else "unconverged", "error": float(error)}

    def _peak(self) -> dict[str, Any]:
        peak, is_goal = self.spots.peak(), isinstance(self.goal, PeakGoal)
        if peak is None:
            spot = self.spots.singular_spots()[0]
            check: dict[str, Any] = {"value": spot["value"], "at": spot["at"], "state": "singular", "error": None}
        elif peak.on_a_slope:
            check = {"value": peak.value, "at": peak.at, "state": "singular", "error": None}
        else:
            error = peak.error + self.pollution * peak.value
            scale = peak.value + rounding(self.solution).flux / self.tolerance
            check = {"value": peak.value, "at": peak.at} | self._check(is_goal, scale, error)
        if check["state"] == "singular" and is_goal:
            warn(
                "singular-peak",
                f"the stress only rises towards a singular spot near {shown_point(check['at'])}, so it has no peak to "
                "converge to. Round the corner or soften the support, or put a probe where the stress matters",
            )
        return check

    def _probe_check(self, probe: Probe) -> dict[str, Any]:
        solution, spots, model = self.solution, self.spots, self.solution.problem.model
        point = point_value(probe, model)
        value = float(np.linalg.norm(point.read(solution)))
        batches = point.cells(solution.space)
        cells = np.array([batch.cells[0] for batch in batches], np.int64)
        cause, is_unknown = spots.cause_at(batches), point.field == model.unknown
        if cause >= 0 and not is_unknown:
            of_kink = "give mesh.geometry, so that the mesh follows the true surface"
            cure = of_kink if cause == KINK else "move it away, or round the corner"
            warn(
                "singular-probe",
                f'probe "{probe.name}" lies at {CAUSES[cause]}, where its value grows without limit as the mesh is '
                f"refined; {cure}",
            )
            return {"state": "singular", "error": None}
        if not is_unknown:
            # At degree 2 the error at a point is up to about twice the cell's mean one.
            error = solution.space.degree * reductions.largest(self.comm, spots.errors[cells]) + self.pollution * value
            return self._check(probe.name == self.goal.name, value + rounding(solution).flux / self.tolerance, error)
        with collective(self.comm):
            moduli = np.array([solution.modulus(batch).item() for batch in batches])
        local = reductions.largest(self.comm, spots.errors[cells] * spots.sizes[cells] / moduli) / 2
        # An offset, such as that of a temperature in kelvin, does not make a value any better known.
        scale = min(value, spread(solution)) + 1e-9 * value / self.tolerance
        return self._check(probe.name == self.goal.name, scale, local + self.pollution * spread(solution))


def _finite(entry: Any) -> Any:
    """With null for the numbers whose squares have overflowed, which JSON cannot hold."""
    match entry:
        case dict():
            return {key: _finite(value) for key, value in entry.items()}
        case list():
            return [_finite(value) for value in entry]
    return None if isinstance(entry, float) and not np.isfinite(entry) else entry


def _warn_of_imbalance(solution: Solution, loads: dict[str, dict[str, Any]]) -> None:
    """The reactions must balance the facet `loads` of the summary and the source. Collective."""
    problem, space = solution.problem, solution.space
    if solution.is_advected or not solution.reactions:
        return
    sums = np.zeros((2, problem.model.components))
    batches = cell_batches(space, lambda shape: problem.source_order(space, shape))
    with collective(space.comm):
        for batch in batches if problem.loads.source or problem.exact else ():
            source = batch.weights[..., None] * problem.source_at(batch, solution.t)
            sums += source.sum(axis=(0, 1)), abs(source).sum(axis=(0, 1))
    of_source, size = problem.kinematics.whole(reductions.combine(space.comm, sums))
    forces = [problem.kinematics.whole(reaction) for reaction in solution.reactions.values()]
    forces += [np.ravel(load["force"]) for load in loads.values()]
    # A ring's hoop stress takes up the radial forces.
    rest = np.linalg.norm((of_source + sum(forces))[problem.kinematics.first_balanced :])
    size = size.sum() + sum(map(np.linalg.norm, forces))
    # Forces that cancel within each support, as those of a pure moment do, leave no scale but the energy's.
    motion = reductions.largest(space.comm, abs(solution.u.values))
    by_energy = (solution.norm**2 + rounding(solution).norm ** 2 * 1e12) / (motion or 1)
    by_rounding = rounding(solution).flux * diagonal(space.forest) ** (space.dim - 1)
    if rest > max(_IMBALANCE * size, problem.kinematics.whole(max(_IMBALANCE * by_energy, by_rounding))):
        warn(
            "imbalance",
            f"the reactions miss the loads by {rest:.3g}, because rounding or the linear solver has spoilt them; "
            "lower the contrast between the materials, or set solver.rtol = 1e-12",
        )
