"""Choosing leaves from their indicators, by reductions alone. Every function is collective.

Indicators within a millionth of the threshold are treated alike, so that symmetric leaves are marked together and the
choice does not depend on rounding or on the number of ranks.
"""

import numpy as np
from mpi4py import MPI

from parfem.parallel import reductions
from parfem.parallel.errors import InputError

STRATEGIES = ("dorfler", "maximum", "fraction", "uniform", "mean")
_TIE = 1e-6
_BINS = 1 << 11
_GAIN = 0.7  # the fraction of its squared error that a leaf loses when it is refined


def mark(comm: MPI.Intracomm, indicators: np.ndarray, strategy: str = "dorfler", fraction: float = 0.5) -> np.ndarray:
    """Flags `(leaves,)` of the leaves to refine, by one of these strategies. Collective.

    - dorfler: the fewest leaves that hold `fraction` of the squared estimate
    - maximum: those with at least `fraction` of the largest indicator
    - fraction: that `fraction` of the leaves with the largest indicators
    - uniform: all
    - mean: those whose squared indicator is above the mean
    """
    match strategy:
        case "uniform":
            return np.ones(len(indicators), bool)
        case "maximum":
            threshold = fraction * reductions.largest(comm, indicators)
        case "mean":
            threshold = _root_mean_square(comm, indicators)
        case "dorfler":
            threshold = _threshold(comm, indicators, indicators**2, fraction)
        case "fraction":
            threshold = _threshold(comm, indicators, np.ones(len(indicators)), fraction)
        case _:
            raise InputError(f'unknown marking "{strategy}"; choose from {", ".join(STRATEGIES)}')
    return (indicators >= threshold * (1 - _TIE)) & (indicators > 0)


def mark_to_remove(comm: MPI.Intracomm, indicators: np.ndarray, excess: float) -> np.ndarray:
    """Flags of the fewest leaves whose refining should remove that fraction of the squared estimate, or most of it."""
    return mark(comm, indicators, "dorfler", float(np.clip(excess / _GAIN, 0.5, 0.95)))


def mark_small(comm: MPI.Intracomm, indicators: np.ndarray, share: float = 0.1) -> np.ndarray:
    """Flags `(leaves,)` of the leaves to coarsen: those below the fraction `share` of the indicators' root mean square.

    Collective.
    """
    return indicators <= share * _root_mean_square(comm, indicators) * (1 + _TIE)


def _root_mean_square(comm: MPI.Intracomm, indicators: np.ndarray) -> float:
    return float(np.sqrt(reductions.total(comm, indicators**2) / reductions.count(comm, len(indicators))))


def _threshold(comm: MPI.Intracomm, indicators: np.ndarray, weights: np.ndarray, fraction: float) -> float:
    """The largest threshold at or above which the leaves have `fraction` of the weight.

    Positive floats sort like their bits, so histograms of 11 bits at a time close in on it.
    """
    wanted = fraction * reductions.total(comm, weights) * (1 - 1e-9)
    bits = np.ascontiguousarray(abs(indicators), float).view(np.int64)
    found = 0
    for shift in (52, 41, 30, 19):
        digits = (bits >> shift) % _BINS
        histogram = reductions.combine(comm, np.bincount(digits, weights, _BINS).astype(float))
        from_above = np.append(np.cumsum(histogram[::-1])[::-1], 0)
        digit = max(int(np.count_nonzero(from_above[:-1] >= wanted)) - 1, 0)
        wanted -= from_above[digit + 1]
        found |= digit << shift
        bits, weights = bits[digits == digit], weights[digits == digit]
    return float(np.array(found, np.int64).view(float))
