"""From a case's [[section]] entries to lines through the part."""

import numpy as np

from parfem.case.messages import require_coordinates, require_distinct
from parfem.case.sections import Case
from parfem.fem.lines import Line, rule_along
from parfem.fem.space import Space
from parfem.methods.problem import Problem
from parfem.parallel.errors import InputError, shown_point

ALL = "sections"  # as a goal
_OUTSIDE = 0.02  # of a line's length, for coordinates that are rounded


def lines_of(case: Case) -> dict[str, Line]:
    return {entry.name: Line(tuple(entry.start), tuple(entry.to)) for entry in case.section}


def check_sections(case: Case, problem: Problem, space: Space, resumed: bool) -> None:
    """The small cells of a `resumed` run allow for less rounding, so they are not asked. Collective."""
    require_distinct("section", [entry.name for entry in case.section])
    if case.section and case.aims_at_failure and problem.is_assembly:
        raise InputError('section: with contact or bolts, goal = "failure" has no elastic stress; run each alone')
    for number, line in enumerate(lines_of(case).values()):
        key = f"section[{number}]"
        for name, point in zip(("from", "to"), line):
            require_coordinates(f"{key}.{name}", point, space.dim)
        if line.start == line.end:
            raise InputError(f"{key}.to: it is the same point as from; give one on each face of the wall")
        _, places, weights = rule_along(space, line)
        if weights.sum() < (_OUTSIDE if resumed else 1 - _OUTSIDE):
            at = line.start + np.quantile(places[weights == 0], 0.5, method="lower") * np.subtract(line.end, line.start)
            raise InputError(
                f"{key}: its line leaves the part, as at {shown_point(at)}; let it run from one face of a wall to the "
                "other, and see the part with parfem inspect"
            )
