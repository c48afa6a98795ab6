"""The load that cracks a part, with its error, from the records of its paths. Not collective.

A path's peak is too high by what its coarse cells add, which its records have as `excess`, and by what its length b
adds. So the peaks, less their excess, are extrapolated to b = 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.methods.solution import Solution
from parfem.verdict.formatting import Record
from parfem.verdict.goals import StepGoal
from parfem.verdict.load_curve import loads_on_path, paths_in

_OF_THE_BOUND = 0.3  # what is taken to be left of the bound on the excess
# The part of the last change that is still to come, and its error. That covers errors of the order 1 to 2.5 in b.
_TO_COME, _OF_THE_CHANGE = 0.6, 0.4
_BOUND_ALLOWED = 1.5  # times the tolerance
_BETWEEN_STEPS = 0.005  # the relative error of a peak that is read off a path's steps
_OF_THE_BAND = 0.04  # that of a sharp crack's, over h / b: measured on edge cracks along a plane of symmetry
_OF_A_GUESS = 2.0  # the margin on the length's error, where no second length has shown it
_FALLEN, _LEVEL = 0.05, 0.01  # of the peak
_BEGUN, _OPEN = 0.1, 0.9  # a crack's damage
_FURTHER = 2.0  # its energy over that when the load became level


class BreakingGoal(StepGoal):
    """The error that coarse cells cause in the load, in each step of a path. Its steps see to that of the length."""

    def allowed_error(self, solution: Solution, estimate: Estimate) -> float:
        return _BOUND_ALLOWED * self.tolerance * solution.t

    def of_whole_body(self, solution: Solution, error: float) -> float:
        return float(error)


class Peak(NamedTuple):
    """That of one path. The `load` is t, or under a prescribed motion the force that does work with it."""

    record: Record
    load: float
    rise: float  # the fraction of it that has come after the first damage
    t_per_load: float

    @classmethod
    def of(cls, path: Sequence[Record], loads: np.ndarray) -> Peak:
        top = int(loads.argmax())
        return cls(path[top], loads[top], 1 - loads[0] / loads[top], path[top]["t"] / loads_on_path(path)[top])

    @property
    def sharpness(self) -> float:
        """0 for a part that fails as soon as it is damaged, and 1 at a sharp crack, where the load at least doubles."""
        return min(2 * self.rise, 1)

    @property
    def error(self) -> float:
        """Without its excess, and that of its length."""
        of_band = _OF_THE_BAND * self.sharpness * self.record["cell_size"] / self.record["length"]
        return self.load * (_OF_THE_BOUND * self.record.get("excess_bound", 0) + of_band + _BETWEEN_STEPS)

    @property
    def error_of_length(self) -> float:
        return self.load * (1 - 1 / (1 + self.record["bluntness"] * self.sharpness))

    def entry(self, load: float, error: float, tolerance: float) -> dict[str, Any]:
        state = "converged" if error <= tolerance * load else "unconverged"
        return {"factor": float(self.t_per_load * load), "error": float(self.t_per_load * error), "state": state}


def _less_excess(path: Sequence[Record]) -> np.ndarray:
    return loads_on_path(path) / [1 + each["excess"] for each in path]


def has_broken(path: Sequence[Record]) -> bool:
    """Whether the load has fallen, or an open crack has run on without a rise. A long one hardly lowers the load."""
    loads, last = _less_excess(path), path[-1]
    level = path[int((loads >= (1 - _LEVEL) * loads.max()).argmax())]
    runs_on = last["max_damage"] > _OPEN and last["dissipation"] > _FURTHER * level["dissipation"]
    return bool(runs_on or (last["max_damage"] > _BEGUN and loads[-1] < (1 - _FALLEN) * loads.max()))


def extrapolated_failure(paths: Sequence[Sequence[Record]], tolerance: float) -> dict[str, Any]:
    """From paths that have all broken, each with half the length of the one before."""
    *earlier, last = peaks = [Peak.of(path, _less_excess(path)) for path in paths]
    if not earlier:
        return last.entry(last.load, last.error + _OF_A_GUESS * last.error_of_length, tolerance)
    *before, change = np.diff([peak.load for peak in peaks])
    by_length = _OF_THE_CHANGE * max(abs(change), *(abs(each) / 4 for each in before[-1:]), 0)
    return last.entry(last.load + _TO_COME * change, last.error + by_length, tolerance)


def is_at_its_best(paths: Sequence[Sequence[Record]], tolerance: float) -> bool:
    """Whether the length's error has become the lesser part, and the rest alone is too much."""
    last = Peak.of(paths[-1], _less_excess(paths[-1]))
    whole = extrapolated_failure(paths, tolerance)["error"] / last.t_per_load
    return len(paths) > 1 and last.error > max(tolerance * last.load, whole / 2)


def breaking_entries(records: Sequence[Record], tolerance: float, is_goal: bool) -> dict[str, Any]:
    """For the summary of a run on a path, as far as they are known."""
    if not records or "length" not in records[0]:
        return {}
    *paths, last = paths_in(records)
    entries: dict[str, Any] = {"first_damage": last[0]["t"]}
    if not is_goal:
        peak = Peak.of(last, loads_on_path(last))
        error = peak.error + peak.error_of_length + peak.load * abs(peak.record.get("excess", 0))
        return entries | ({} if peak.record is last[-1] else {"failure": peak.entry(peak.load, error, tolerance)})
    paths += [last] * has_broken(last)
    return entries | ({"failure": extrapolated_failure(paths, tolerance)} if paths else {})
