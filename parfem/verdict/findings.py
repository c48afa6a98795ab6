"""What the last solve says of its own numbers: the peak stress, singular spots, each probe's error, and warnings."""

from typing import Any

import numpy as np

from parfem.case.sections import Case
from parfem.estimators.erm import erm
from parfem.estimators.stress_errors import Stresses
from parfem.mesh.measures import diagonal
from parfem.methods.magnitudes import norm_or_rounding, rounding
from parfem.methods.plastic.limit import LimitSolution
from parfem.models.materials import Materials
from parfem.parallel import reductions
from parfem.parallel.errors import warn
from parfem.verdict.balance import warn_of_imbalance
from parfem.verdict.checks import Checks
from parfem.verdict.extremes import extremes, highest_temperature
from parfem.verdict.failure import failure_entries
from parfem.verdict.formatting import Record
from parfem.verdict.goals import Assessment, StepGoal
from parfem.verdict.joints import joint_checks, warn_of_pulling
from parfem.verdict.probe_sides import with_sides
from parfem.verdict.safety import safety_entries
from parfem.verdict.sections import section_entries
from parfem.verdict.shape_checks import warn_of_dents, warn_of_folds

_WORTH_A_WARNING = 0.05


def conclude(case: Case, assessment: Assessment, records: list[Record], strengths: Materials | None) -> None:
    """Add what is known of the last solve's numbers to its record, and warn of what spoils them. Collective."""
    solution, estimate, is_linear = assessment.solution, assessment.best, not isinstance(assessment.goal, StepGoal)
    records[-1]["diagonal"] = diagonal(solution.forest)
    warn_of_dents(solution.forest)
    warn_of_folds(solution.space)
    if is_linear:
        warn_of_imbalance(solution, records[-1]["loads"])
    if not reductions.count(solution.space.comm, solution.u.values != 0) and not any(r["energy"] for r in records):
        warn("no-load", "the solution is zero: nothing loads the body, or a load is too small for the mesh to see")
    warn_of_pulling(solution)
    if isinstance(solution, LimitSolution):
        records[-1] |= _finite(failure_entries(case, assessment))
        return
    if estimate is None and case.section:
        records[-1] |= _finite(section_entries(case, Checks(solution, erm(solution).indicators, assessment.goal, 0.0)))
    if estimate is None or assessment.opinion is None or not Stresses.apply_to(solution):
        return
    size, noise = norm_or_rounding(solution), rounding(solution).norm
    is_large = estimate.reference is None and estimate.total > max(_WORTH_A_WARNING * size, noise) > 0
    if is_large and is_linear and case.adapt is None:
        warn(
            "no-tolerance",
            f"no tolerance was asked for, and the error in the energy norm is about {estimate.total / size:.0%}; "
            "add adapt.tolerance",
        )
    checks = Checks(solution, assessment.opinion.energy_errors(), assessment.goal, estimate.total)
    of_probes = {probe.name: with_sides(checks, probe, checks.of_probe(probe)) for probe in case.probe}
    entries: dict[str, Any] = {"probe_checks": of_probes, **joint_checks(checks), **section_entries(case, checks)}
    if solution.heat:
        entries["highest_temperature"] = highest_temperature(checks)
    if of_reactions := checks.of_reactions():
        entries["reaction_checks"] = of_reactions
    if "von_mises" in solution.results:
        entries |= extremes(checks) | (safety_entries(checks, strengths) if strengths else {})
    entries["singular_spots"] = [spot.entry for spot in checks.zones.highest_singular()]
    records[-1] |= _finite(entries)


def _finite(entry: Any) -> Any:
    """With null for the numbers whose squares have overflowed, which JSON cannot hold."""
    match entry:
        case dict():
            return {key: _finite(value) for key, value in entry.items()}
        case list():
            return [_finite(value) for value in entry]
    return None if isinstance(entry, float) and not np.isfinite(entry) else entry
