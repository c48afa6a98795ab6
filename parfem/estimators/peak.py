"""The error in the largest stress, and the cells that it comes from."""

import numpy as np
from mpi4py import MPI

from parfem.estimators.estimate import Estimate
from parfem.estimators.hot_spots import HotSpots
from parfem.estimators.marking import mark
from parfem.estimators.zz import zz
from parfem.methods.magnitudes import norm_or_rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.kept import kept

# The error that all the other cells cause, over the peak, is about this many times the squared relative energy error.
POLLUTION = 1.0
# Refining aims at these fractions of the tolerance. The rest is for the second check and new hanging nodes.
_LEFT_FOR_CELLS, _LEFT_FOR_POLLUTION = 0.45, 0.3
_GAIN = 0.7  # the fraction of its squared error that a cell loses when it is refined
_MOST_CELLS = 0.1  # the fraction of the cells that are refined at once for their pollution


def peak(solution: Solution, energy: Estimate | None = None, tolerance: float = 1.0) -> Estimate:
    """The error of the cells at and near the hot spots, and the pollution from the rest. Collective.

    `energy` is an estimate to heed beside the recovery.
    """
    spots, comm = HotSpots(solution, None if energy is None else energy.indicators), solution.space.comm
    value = spots.summit or reductions.largest(comm, spots.highest)
    felt, wanted = _cell_errors(spots, value)
    local, energy = reductions.largest(comm, felt), energy or kept(zz)(solution)
    pollution = POLLUTION * value * (energy.total / (norm_or_rounding(solution) or 1)) ** 2
    total, allowed = local + pollution, tolerance * value
    # A solve costs the whole mesh, so each asks for all that the tolerance is likely to need.
    least = np.clip(_LEFT_FOR_CELLS * allowed, local / 16, local / 2)
    chosen = (wanted >= least * (1 - 1e-6)) & (wanted > 0) & (local > min(_LEFT_FOR_CELLS * allowed, pollution))
    if pollution > min(_LEFT_FOR_POLLUTION * allowed, local):
        chosen |= _polluting(comm, energy, 1 - _LEFT_FOR_POLLUTION * allowed / pollution)
    squares = local * _fractions(comm, wanted**2) + pollution * _fractions(comm, energy.indicators**2)
    return Estimate(np.sqrt(total * squares), total, reference=value, extras={"goal": value}, chosen=chosen)


def _polluting(comm: MPI.Intracomm, energy: Estimate, excess: float) -> np.ndarray:
    """Flags of the cells whose refining should remove that fraction of the squared error, or of as many as is wise."""
    fraction = float(np.clip(excess / _GAIN, 0.5, 0.95))
    return mark(comm, energy.indicators, "dorfler", fraction) & mark(comm, energy.indicators, "fraction", _MOST_CELLS)


def _fractions(comm: MPI.Intracomm, values: np.ndarray) -> np.ndarray:
    return values / (reductions.total(comm, values) or 1)


def _cell_errors(spots: HotSpots, value: float) -> tuple[np.ndarray, np.ndarray]:
    """What each cell can add to the error of the peak, and the more generous measure by which it is refined.

    A cell's own error counts less half of what its stress lies below the peak. It also reaches a hot spot at the
    distance d, with the factor (h / (h + d))^2 / 2. Cells that a singularity disturbs count only as pollution.
    """
    sizes, centres, errors = spots.sizes, spots.forest.centres, spots.margin * spots.errors
    if not spots.summit:
        # On a coarse mesh singular spots hide everything, until their cells are small.
        return (np.full(len(sizes), spots.margin * value),) * 2
    hot, top = spots.contenders(value, 2), spots.contenders(value, 1)
    distances = np.maximum(spots.distances_to(centres[top], centres, 2 * sizes[top]) - 2 * sizes, 0)
    nearby = errors * (sizes / (sizes + distances)) ** 2 / 2 * (hot | ~spots.disturbed)
    hidden = spots.may_hide(value) * spots.margin * np.minimum(spots.highest - value, value)
    floor, shortfall = np.maximum(nearby, hidden), np.maximum(value - spots.highest, 0)
    return np.maximum(floor, hot * (errors - shortfall / 2)), np.maximum(floor, hot * errors)
