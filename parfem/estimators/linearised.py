"""Membrane and bending stress along a line through a wall, and their error. Everything is collective.

With s from 0 to 1 along the line, they are the linear stress that has the true one's force and moment:

    membrane = integral of stress ds,    bending = 6 integral of stress (1/2 - s) ds
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.marking import mark_to_remove
from parfem.estimators.peak import pollution_of
from parfem.estimators.stress_errors import Stresses
from parfem.estimators.zz import zz
from parfem.fem.lines import Line, rule_along
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.models.solid import PACKED, stress_results
from parfem.parallel import reductions
from parfem.parallel.kept import kept

# Refining aims at these fractions of the tolerance. The rest is for the second check.
_LEFT_FOR_THE_LINE, _LEFT_FOR_POLLUTION = 0.5, 0.3


class Linearised(NamedTuple):
    """Von Mises stresses at the worse end. `on_line` and `polluting` are each cell's parts of their error.

    Codes differ on which components bend: `all_bending`, or only those that lie in the wall, across the line.
    """

    membrane: float
    all_bending: float
    bending_in_wall: float
    tensors: np.ndarray  # the membrane stress, and the bending stress at the start, `(2, 6)`
    on_line: np.ndarray
    polluting: np.ndarray

    @property
    def membrane_plus_bending(self) -> float:
        return max(self.all_bending, self.bending_in_wall)


def linearised(stresses: Stresses, energy_errors: np.ndarray, line: Line) -> Linearised:
    solution, span = stresses.solution, np.subtract(line.end, line.start)
    points, places, weights = rule_along(solution.space, line)
    levers = 6 * (np.average(places, weights=weights) - places) / weights.sum()
    weights = weights / weights.sum()
    stress = np.nan_to_num(points.read(solution.region_space, solution.results["stress"]))
    tensors = np.stack([weights @ stress, (weights * levers) @ stress])
    (membrane, bending), along = tensors[:, PACKED], np.pad(span, (0, 3 - len(span))) / np.linalg.norm(span)
    across = np.eye(3) - np.outer(along, along)
    values = [_at_worse_end(membrane, each) for each in (0 * bending, bending, across @ bending @ across)]
    shares = np.bincount(
        points.cells, (weights * (1 + abs(levers)))[points.rows] / points.counts[points.rows], len(stresses.errors)
    )
    polluting = pollution_of(stresses, max(values), energy_errors, None) + _from_nearby(stresses, line, max(values))
    return Linearised(values[0], values[1], values[2], tensors, shares * stresses.errors, polluting)


def _at_worse_end(membrane: np.ndarray, bending: np.ndarray) -> float:
    return float(stress_results(np.stack([membrane + bending, membrane - bending]))["von_mises"].max())


def _from_nearby(stresses: Stresses, line: Line, value: float) -> np.ndarray:
    """Each cell's error times the dual solution's, which is taken to be of the same relative size.

    That solution is of forces in balance on a line of the length L, so at the distance d it falls as (L + d)^-dim.
    """
    length, middle = np.linalg.norm(np.subtract(line.end, line.start)), np.mean(line, axis=0)
    reach = np.maximum(np.linalg.norm(stresses.forest.centres - middle, axis=1) + length / 2, stresses.sizes)
    relative = stresses.errors / np.maximum(np.maximum(stresses.highest, stresses.errors), value or 1)
    of_a_cube = np.array([1 / math.factorial(s.dim) if s.simplex else 1 for s in stresses.forest.shapes])
    share = of_a_cube[stresses.forest.leaves.kind] * (stresses.sizes / np.maximum(reach, length)) ** len(middle)
    return stresses.errors * relative * share


def sections(solution: Solution, lines: Sequence[Line], tolerance: float, energy: Estimate | None = None) -> Estimate:
    """The highest membrane plus bending stress of all `lines`, with the worst relative error of any.

    `energy` is an estimate to heed beside the recovery.
    """
    comm, errors = solution.space.comm, kept(zz)(solution).indicators
    errors = errors if energy is None else np.maximum(errors, energy.indicators)
    stresses, chosen = Stresses(solution, None if energy is None else errors), np.zeros(len(errors), bool)
    values, parts = [], []
    for found in (linearised(stresses, errors, line) for line in lines):
        values.append(found.membrane_plus_bending)
        scale = values[-1] + rounding(solution).flux / (tolerance or 1) or 1
        parts.append((found.on_line + found.polluting) / scale)
        on_line, pollution = (reductions.total(comm, each) / scale for each in (found.on_line, found.polluting))
        if on_line > _LEFT_FOR_THE_LINE * tolerance:
            worst = mark_to_remove(comm, np.sqrt(found.on_line), 1 - _LEFT_FOR_THE_LINE * tolerance / on_line)
            chosen |= solution.space.forest.vertices.with_neighbours(worst)
        if pollution > _LEFT_FOR_POLLUTION * tolerance:
            chosen |= mark_to_remove(comm, np.sqrt(found.polluting), 1 - _LEFT_FOR_POLLUTION * tolerance / pollution)
    worst, value = max(parts, key=lambda each: reductions.total(comm, each)), max(values)
    relative = reductions.total(comm, worst)
    return Estimate(
        value * np.sqrt(relative * worst),
        value * relative,
        reference=value,
        extras={"goal": value},
        chosen=chosen if reductions.count(comm, chosen) and solution.subdivides is None else None,
    )
