"""What a run says of its sections. Everything is collective."""

from typing import Any

from parfem.case.section_lines import lines_of
from parfem.case.sections import Case
from parfem.estimators.linearised import linearised
from parfem.methods.magnitudes import rounding
from parfem.parallel import reductions
from parfem.verdict.checks import Checks
from parfem.verdict.goals import SectionGoal


def section_entries(case: Case, checks: Checks) -> dict[str, Any]:
    found = {name: linearised(checks.stresses, checks.energy_errors, line) for name, line in lines_of(case).items()}
    aims = checks.goal.lines if isinstance(checks.goal, SectionGoal) else {}
    of_goal = checks.goal_error / (max((found[name].membrane_plus_bending for name in aims), default=0) or 1)
    entries = {}
    for name, each in found.items():
        value = each.membrane_plus_bending
        error = reductions.total(checks.comm, each.on_line + each.polluting) + checks.inherited * value
        # On a coarse mesh the error is too low by as much as the stress is.
        error = of_goal * value if name in aims else error * (1 + min(error / (value or 1), 1))
        is_met = error <= checks.tolerance * value + rounding(checks.solution).flux
        entries[name] = {
            "membrane": each.membrane,
            "membrane_plus_bending": value,
            "error": error,
            "state": "converged" if is_met else "unconverged",
            "all_bending": each.all_bending,
            "bending_in_wall": each.bending_in_wall,
            "membrane_stress": each.tensors[0].tolist(),
            "bending_stress": each.tensors[1].tolist(),
        }
    return {"sections": entries} if entries else {}
