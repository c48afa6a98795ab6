"""The error in the largest stress, and the cells that it comes from."""

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.hot_spots import HotSpots
from parfem.estimators.zz import zz
from parfem.methods.solution import Solution
from parfem.parallel import reductions

# The error that all the other cells cause, over the peak, is about this many times the squared relative energy error.
POLLUTION = 1.0
_LEFT_FOR_CELLS = 0.45  # of the tolerance, beside the pollution, the second check and new hanging nodes


def peak(solution: Solution, energy: Estimate | None = None, tolerance: float = 1.0) -> Estimate:
    """The error of the cells at and near the hot spots, and the pollution from the rest. Collective.

    `energy` is an estimate to heed beside the recovery.
    """
    spots, comm = HotSpots(solution, None if energy is None else energy.indicators), solution.space.comm
    value = spots.summit or reductions.largest(comm, spots.highest)
    felt, wanted = _cell_errors(spots, value)
    local, energy = reductions.largest(comm, felt), energy or solution.derived(zz)
    pollution = POLLUTION * value * (energy.total / (max(solution.norm, solution.rounding) or 1)) ** 2
    # The worst cells are alike to the marking, so that a whole fillet is refined at once: those half as bad as the
    # worst, and down to a sixteenth those that would spoil the tolerance anyway.
    alike = np.clip(_LEFT_FOR_CELLS * tolerance * value, local / 16, local / 2)
    indicators = np.minimum(wanted, alike) ** 4 if local >= pollution else energy.indicators
    total = local + pollution
    indicators = indicators / (reductions.largest(comm, indicators) or 1)
    indicators *= total / (np.sqrt(reductions.total(comm, indicators**2)) or 1)
    return Estimate(indicators, total, reference=value, extras={"goal": value})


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
