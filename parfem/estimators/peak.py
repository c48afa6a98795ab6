"""The error in the largest stress, and the cells that it comes from."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parfem.estimators.estimate import Estimate
from parfem.estimators.hot_spots import HotSpots
from parfem.estimators.marking import mark, mark_to_remove
from parfem.estimators.spots.nearest import gathered, nearest
from parfem.estimators.spots.zones import Zones
from parfem.estimators.stress_errors import Stresses
from parfem.estimators.zz import zz
from parfem.methods.magnitudes import norm_or_rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.kept import kept

# The error that all the other cells cause, over the peak, is about this many times the squared relative energy error.
POLLUTION = 1.0
_NEAR_POLLUTION = 1 / 8  # calibrated on notches and holes
# Refining aims at these fractions of the tolerance. The rest is for the second check and new hanging nodes.
_LEFT_FOR_CELLS, _LEFT_FOR_POLLUTION = 0.45, 0.3
_MOST_CELLS = 0.1  # the fraction of the cells that are refined at once for their pollution


@dataclass(frozen=True)
class PeakEstimate(Estimate):
    is_singular: bool = False  # whether the highest stress surely rises towards a singular spot, so refining can end


def peak(solution: Solution, energy: Estimate | None = None, tolerance: float = 1.0) -> PeakEstimate:
    """The error of the cells at and near the hot spots, and the pollution from the rest. Collective.

    `energy` is an estimate to heed beside the recovery.
    """
    stresses, comm = Stresses(solution, None if energy is None else energy.indicators), solution.space.comm
    spots = HotSpots(Zones(stresses, tolerance))
    top, energy = spots.peak(), energy or kept(zz)(solution)
    value = top.value if top else reductions.largest(comm, stresses.highest)
    # On a coarse mesh rough spots hide everything, until their cells are small.
    hidden = spots.may_hide(value) if top else np.full(len(stresses.sizes), value)
    felt, wanted = (np.maximum(errors, hidden) for errors in _cell_errors(spots, value))
    polluting = pollution_of(stresses, value, energy.indicators, top.at if top else None)
    pollution = reductions.total(comm, polluting)
    local, allowed = reductions.largest(comm, felt), tolerance * value
    total, is_singular = local + pollution, False
    # A solve costs the whole mesh, so each asks for all that the tolerance is likely to need.
    least = np.clip(_LEFT_FOR_CELLS * allowed, local / 16, local / 2)
    chosen = (wanted >= least * (1 - 1e-6)) & (wanted > 0) & (local > min(_LEFT_FOR_CELLS * allowed, pollution))
    if pollution > min(_LEFT_FOR_POLLUTION * allowed, local):
        worst = mark_to_remove(comm, np.sqrt(polluting), 1 - _LEFT_FOR_POLLUTION * allowed / pollution)
        chosen |= worst & mark(comm, polluting, "fraction", _MOST_CELLS)
    if top and top.on_a_slope:
        # The figure has no limit to approach. All that is left to ask is whether a summit tops it, seen or hidden.
        hiding, rivals = spots.may_hide(spots.bar(top)) > allowed, spots.rivals(top, tolerance, pollution)
        if not reductions.count(comm, rivals):
            chosen, is_singular = hiding, not reductions.count(comm, hiding)
    squares = local * _fractions(comm, wanted**2) + pollution * _fractions(comm, polluting)
    indicators = np.sqrt(total * squares)
    return PeakEstimate(
        indicators, total, reference=value, extras={"goal": value}, chosen=chosen, is_singular=is_singular
    )


def pollution_of(stresses: Stresses, value: float, energy_errors: np.ndarray, at: list[float] | None) -> np.ndarray:
    """What each cell adds to the error of a stress with this `value` `at` a point, by its part in the stiffness.

    That is its own error times the dual solution's. Far from the point the dual one is as smooth as the solution.
    At the distance d it is that of a pair of forces: its stress falls as d^-dim, with the relative error (h / d)^p.
    At degree 2 that part has no sign of its own, and cancels.
    """
    solution, sizes = stresses.solution, stresses.sizes
    far = POLLUTION * abs(value) * (energy_errors / (norm_or_rounding(solution) or 1)) ** 2
    if at is None or solution.space.degree > 1:
        return far
    distances = np.linalg.norm(stresses.forest.centres - at, axis=1)
    return far + _NEAR_POLLUTION * stresses.errors * (sizes / (sizes + distances)) ** (solution.space.dim + 1)


def _fractions(comm: MPI.Intracomm, values: np.ndarray) -> np.ndarray:
    return values / (reductions.total(comm, values) or 1)


def _cell_errors(spots: HotSpots, value: float) -> tuple[np.ndarray, np.ndarray]:
    """What each cell can add to the error of the peak S, and the more generous measure by which it is refined.

    A cell that could hold the peak, with the stress s and the error e, adds e - (S - s) / 2: it must spend some of its
    error to reach S. At the distance d from such a cell, one of the size h adds e (h / (h + d))^2 / 2: its error is
    that of forces in balance, whose stress falls at least as the square of the distance.
    """
    stresses = spots.stresses
    sizes, centres, errors = stresses.sizes, stresses.forest.centres, stresses.margin * stresses.errors
    hot, top = spots.contenders(value, 2), spots.contenders(value, 1)
    summits = gathered(spots.comm, centres[top], stresses.forest.dim, sizes[top])
    distances = np.maximum(nearest(summits, centres)[0] - 2 * sizes, 0)
    nearby = errors * (sizes / (sizes + distances)) ** 2 / 2
    shortfall = np.maximum(value - stresses.in_cells(spots.counted * spots.values), 0)
    return np.maximum(nearby, hot * (errors - shortfall / 2)), np.maximum(nearby, hot * errors)
