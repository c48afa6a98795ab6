"""Newton's method for the minimum of an energy between bounds, with an active set and a line search. Collective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parfem.parallel import reductions

# At a point: the gradient, and the function from flags of the inactive unknowns and a force to H^-1 force on those.
Linearised = tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]]
_MOST_MOVES, _MOST_HALVINGS = 60, 12
_LEVEL = 1e-3  # of the first slope
_FLAT_ENOUGH, _FURTHEST = 0.3, 8  # of the first slope, and in Newton's steps


@dataclass(frozen=True)
class Newton:
    """It ends at a move below the fraction `settled` of the way from `origin`. No move exceeds `longest_move`."""

    comm: MPI.Intracomm
    origin: np.ndarray
    settled: float
    longest_move: float
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf

    def inactive(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Flags of the unknowns that are off their bounds, or pushed off them. Not collective."""
        return ((x > self.lower) | (gradient < 0)) & ((x < self.upper) | (gradient > 0)) & (self.upper > self.lower)

    def minimum(
        self, energy_at: Callable[[np.ndarray], float], linearised: Callable[[np.ndarray], Linearised], x: np.ndarray
    ) -> np.ndarray:
        energy = energy_at(x)
        for _ in range(_MOST_MOVES):
            gradient, response = linearised(x)
            if not reductions.count(self.comm, inactive := self.inactive(x, gradient)):
                break
            move = response(inactive, -gradient)
            move *= self.longest_move / max(reductions.largest(self.comm, abs(move)), self.longest_move)
            for _ in range(_MOST_HALVINGS):
                trial = np.clip(x + move, self.lower, self.upper)
                if (trial_energy := energy_at(trial)) <= energy + 1e-14 * abs(energy):
                    break
                move /= 2
            change, x, energy = reductions.largest(self.comm, abs(trial - x)), trial, trial_energy
            if change <= self.settled * reductions.largest(self.comm, abs(x - self.origin)):
                break
        return x


def line_search(slope: Callable[[float], float], at_start: float) -> float:
    """A distance near the minimum of a convex energy, of which only the `slope` is known. It is the last one tried."""
    (low, at_low), distance = (0.0, at_start), 1.0
    high = at_high = np.inf
    for _ in range(_MOST_HALVINGS):
        found = slope(tried := distance)
        if abs(found) <= _FLAT_ENOUGH * abs(at_start) or (found < 0 and distance >= _FURTHEST):
            break
        low, at_low, high, at_high = (distance, found, high, at_high) if found < 0 else (low, at_low, distance, found)
        distance = 2 * low if high == np.inf else low + (high - low) * np.clip(at_low / (at_low - at_high), 0.25, 0.75)
    return tried


def exact_line_search(slope: Callable[[float], float], furthest: float) -> float:
    """The same where the `slope` costs little, and may bend sharply. It is infinite if that is past the `furthest`."""
    from scipy.optimize import brentq

    low, high, at_start = 0.0, min(1.0, furthest), slope(0.0)
    if at_start >= 0:
        return 0.0
    while (found := slope(high)) < _LEVEL * at_start:
        if high >= furthest:
            return np.inf
        low, high = high, min(4 * high, furthest)
    return high if found <= -_LEVEL * at_start else brentq(slope, low, high, xtol=1e-300, rtol=1e-9, disp=False)
