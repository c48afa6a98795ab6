"""The error of each number that a run reports. Everything is collective."""

from typing import Any

import numpy as np

from parfem.case.probes import point_value
from parfem.case.sections import Probe
from parfem.estimators.heat import heat_pollution, temperature_errors
from parfem.estimators.peak import POLLUTION, pollution_of
from parfem.estimators.spots.causes import CURES, IN_WORDS, Cause
from parfem.estimators.spots.zones import Zones
from parfem.estimators.stress_errors import Stresses
from parfem.estimators.zz import zz
from parfem.fem.batch import Batch, by_cell
from parfem.methods.contact.readings import MOTIONS
from parfem.methods.magnitudes import norm_or_rounding, rounding, spread
from parfem.methods.solution import Solution
from parfem.models.kinematics import TEMPERATURE
from parfem.parallel import reductions
from parfem.parallel.errors import warn
from parfem.verdict.goals import Goal

Check = dict[str, Any]  # a `state` and an `error`
UNKNOWN: Check = {"state": "unconverged", "error": None}
SINGULAR: Check = {"state": "singular", "error": None}


class Checks:
    """From the cells' `energy_errors`, if known, and the confirmed `error` of the `goal`."""

    def __init__(self, solution: Solution, energy_errors: np.ndarray | None, goal: Goal, error: float) -> None:
        self.solution, self.comm, self.goal, self.goal_error = solution, solution.space.comm, goal, error
        self.stresses, self.tolerance = Stresses(solution, energy_errors), goal.tolerance or float(np.finfo(float).eps)
        self.zones = Zones(self.stresses, self.tolerance)
        self.energy_errors = errors = zz(solution).indicators if energy_errors is None else energy_errors
        self.pollution = POLLUTION * reductions.total(self.comm, errors**2) / (norm_or_rounding(solution) ** 2 or 1)
        # What comes from the load steps and the heat, and not from these cells.
        self.inherited = solution.step_error + reductions.total(self.comm, heat_pollution(solution))
        if solution.step_error:
            # Where the work is dissipated and not stored, no minimum makes the error's effect of second order.
            dissipated = max(1 - solution.energy / norm_or_rounding(solution) ** 2, 0)
            self.pollution += dissipated * self.pollution**0.5
        self.pollution += self.inherited

    def _check(self, is_goal: bool, scale: float, error: float) -> Check:
        error = self.goal_error if is_goal else error
        return {"state": "converged" if error <= self.tolerance * scale else "unconverged", "error": float(error)}

    def of_stress(self, value: float, at: list[float], local_error: float, is_goal: bool = False) -> Check:
        pollution = reductions.total(self.comm, pollution_of(self.stresses, value, self.energy_errors, at))
        pollution += self.inherited * abs(value)
        return self._check(is_goal, abs(value) + rounding(self.solution).flux / self.tolerance, local_error + pollution)

    def of_unknown(self, value: float, cells: np.ndarray, is_goal: bool = False) -> Check:
        """For the solution itself, at a point of this rank's `cells`."""
        solution, stresses = self.solution, self.stresses
        moduli = by_cell(solution.space, 1, lambda batch: solution.modulus(batch).mean(axis=1), cells)[cells]
        local = reductions.largest(self.comm, stresses.errors[cells] * stresses.sizes[cells] / moduli) / 2
        # An offset, such as that of a temperature in kelvin, does not make a value any better known.
        scale = min(value, spread(solution)) + 1e-9 * value / self.tolerance
        return self._check(is_goal, scale, local + self.pollution * spread(solution))

    def of_temperature(self, cells: np.ndarray, is_goal: bool = False) -> Check:
        """For a computed one, at a point of this rank's `cells`."""
        assert self.solution.heat is not None
        (local, fractions), size = temperature_errors(self.solution.heat), spread(self.solution.heat)
        error = reductions.largest(self.comm, local[cells]) + size * reductions.total(self.comm, fractions)
        level = reductions.largest(self.comm, abs(self.solution.heat.u.values))
        return self._check(is_goal, size + 1e-8 * level / self.tolerance, error)

    def of_probe(self, probe: Probe) -> Check:
        solution, is_goal = self.solution, probe.name == self.goal.name
        point = point_value(probe, solution.problem, solution.forest)
        value, batches = float(np.linalg.norm(point.read(solution))), point.cells(solution.space)
        if point.field in (solution.problem.model.unknown, *MOTIONS):
            return self.of_unknown(value, np.array([batch.cells[0] for batch in batches], np.int64), is_goal)
        if point.field == TEMPERATURE and solution.heat:
            return self.of_temperature(np.array([batch.cells[0] for batch in batches], np.int64), is_goal)
        if point.field in getattr(solution.problem.model, "scalars", ()):
            return dict(UNKNOWN)
        if (cause := self.zones.cause_at(batches)) != Cause.NONE:
            warn(
                "singular-probe",
                f'probe "{probe.name}" lies at {IN_WORDS[cause]}, where its value grows without limit as the mesh is '
                f"refined; move it away, or {CURES[cause]}",
            )
            return dict(SINGULAR)
        return self.of_stress_in(value, point.at, batches, is_goal)

    def of_stress_in(self, value: float, at: list[float], batches: list[Batch], is_goal: bool = False) -> Check:
        """At degree 2 the error at a point is up to about twice the cell's mean one."""
        errors = self.stresses.errors[[batch.cells[0] for batch in batches]]
        return self.of_stress(value, at, self.solution.space.degree * reductions.largest(self.comm, errors), is_goal)

    def of_force(self, value: float, more: float = 0.0) -> Check:
        """For one that the stiffness decides, with `more` of a relative error."""
        return self._check(False, abs(value), (self.pollution + more) * abs(value))

    def of_reactions(self) -> dict[str, Check]:
        """For supports that meet, whose common nodes leave open which of them takes how much."""
        solution, whole = self.solution, self.solution.problem.kinematics.whole
        if (meeting := solution.boundary.meeting()) is None:
            return {}
        sizes = {name: whole(float(np.linalg.norm(force))) for name, force in solution.reactions.items()}
        unsplit = getattr(solution.reactions, "unsplit", 0.0)
        checks = {}
        for name, doubt in meeting.doubts(self.stresses.margin * self.stresses.errors).items():
            error = whole(doubt + unsplit) + self.pollution * max(sizes.values())
            checks[name] = self._check(False, sizes[name] + 1e-9 * max(sizes.values()) / self.tolerance, error)
        return checks
