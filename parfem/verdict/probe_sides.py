"""A probe that lies between two solids or materials, each of which has a value of its own there. Collective."""

from typing import Any

import numpy as np

from parfem.case.probes import point_value
from parfem.case.sections import Probe
from parfem.fem.locating import locate_in_each
from parfem.mesh.forest import Forest
from parfem.mesh.joints import title_of_solid
from parfem.parallel.errors import warn
from parfem.verdict.checks import Check, Checks
from parfem.verdict.numbers import shown


def with_sides(checks: Checks, probe: Probe, check: Check) -> Check:
    """The probe's `check`, with each side's value if they differ by more than it allows."""
    solution, forest = checks.solution, checks.solution.space.forest
    point = point_value(probe, solution.problem, forest)
    if probe.region is not None or len(found := locate_in_each(solution.space, point.at)) < 2:
        return check
    values = [point.read_in(solution, cells) for cells in found.values()]
    if not np.ptp(values, axis=0).max() > max(2 * (check["error"] or 0), checks.tolerance * np.abs(values).max()):
        return check
    sides: dict[str, Any] = dict(zip(_names(forest, list(found)), values))
    listed = " and ".join(f"{shown(_few_digits(value))} in {name}" for name, value in sides.items())
    warn("probe-on-joint", f'probe "{probe.name}" lies between two sides, with {listed}; give it the region to read')
    return check | {"sides": sides}


def _few_digits(value: Any) -> Any:
    return np.vectorize(lambda each: float(f"{each:.4g}"))(value).tolist()


def _names(forest: Forest, labels: list[int]) -> list[str]:
    """For each label of cells, a region or a solid that has none of the others."""
    members, names = forest.sets.members[labels], [name for name, _ in forest.sets.sets]
    own = [[names[column] for column in np.flatnonzero(row & (members.sum(axis=0) == 1))] for row in members]
    titles = [[name for name in each if name[0] != "("] + [*filter(None, map(title_of_solid, each))] for each in own]
    return [each[0] if each else f"side {number}" for number, each in enumerate(titles, 1)]
