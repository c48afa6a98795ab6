"""Steps that follow the equilibrium path through peaks and snap-back, and size themselves.

Each step dissipates a prescribed energy, which is scaled by how far the step before has moved along the load's curve.
"""

import math

import numpy as np

from parfem.case.sections import Steps
from parfem.estimators.bulk import breaking_load
from parfem.mesh.forest import Forest
from parfem.mesh.measures import diagonal
from parfem.methods.magnitudes import spread
from parfem.methods.method import HistoryMethod
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import NumericalError, warn
from parfem.solvers.linear import Tolerance
from parfem.study.progress import Progress
from parfem.verdict.formatting import Record
from parfem.verdict.load_curve import curve_of, load_column, loads_on_path, paths_in

# What a step aims for.
_WEAKENING = 0.15  # the loss of strength in any one place
_RISE, _FALL = 0.15, 0.05  # over the largest value so far
_LATE_FALL = 0.3  # over the present value
_SOFTENING, _NEAR_PEAK = 0.05, 0.9  # the loss of secant stiffness, which counts above this fraction of the peak
_TOO_LONG = 3.0  # times the aim
_FIRST_GROWTH, _OF_A_BAND = 1e-4, 3e-3  # of the energy, which may be vast beside that of a hot spot; and of a band's
_NEARLY_ELASTIC = 0.01  # a step with less weakening runs straight, however far
_LARGE_MOTION = 0.2  # of the part's size


class StepTooLong(NumericalError):
    pass


class PathFollowing:
    """Ends when the load has fallen to `end_below` of its peak."""

    def __init__(self, method: HistoryMethod, progress: Progress, steps: Steps) -> None:
        self.method, self.progress, self.steps, self._gave_up = method, progress, steps, False
        self._begin_path(len(progress.records) - len(paths_in(progress.records)[-1]))

    def _begin_path(self, first_record: int) -> None:
        self._first_record, self._largest_so_far = first_record, [np.full(2, -np.inf)] * (first_record + 1)

    @property
    def path(self) -> list[Record]:
        return self.progress.records[self._first_record :]

    def _last_and_largest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the curve of the first `count` records."""
        records, largest = self.progress.records, self._largest_so_far
        for point in curve_of(records[len(largest) - 1 : count]):
            largest.append(np.maximum(largest[-1], point))
        return curve_of([records[count - 1]])[0], largest[count]

    @property
    def finished(self) -> bool:
        return self._gave_up or (len(self.progress.records) > self._first_record and self._has_ended())

    def _has_ended(self) -> bool:
        records = self.progress.records
        last, largest = self._last_and_largest(len(records))
        return bool((last <= self.steps.end_below * largest)[load_column([records[self._first_record], records[-1]])])

    def attempt(self, forest: Forest, state: State | None, tolerance: Tolerance) -> Solution:
        progress = self.progress
        solution = self.method.step(forest, state, progress.t_done or 1.0, progress.growth, tolerance.rtol)
        may_be_cut = progress.growth and solution.weakening > _NEARLY_ELASTIC and progress.cuts < self.steps.max_cuts
        if may_be_cut and self._length(solution, len(progress.records)) > _TOO_LONG:
            raise StepTooLong
        return solution

    def _length(self, solution: Solution, earlier: int) -> float:
        """Of the step to a solution from this many `earlier` records, over the aim."""
        last, largest = self._last_and_largest(earlier)
        point = np.array([solution.t, solution.problem.kinematics.whole(solution.energy) / solution.t])
        rises = (point - last) / (_RISE * largest)
        falls = (last - point) / np.minimum(_FALL * largest, _LATE_FALL * last)
        near_peak = (last > _NEAR_PEAK * largest).all()
        softening = near_peak * abs(math.log(point[1] / point[0] * last[0] / last[1])) / _SOFTENING
        return max(solution.weakening / _WEAKENING, softening, *rises, *falls)

    def accept(self, solution: Solution) -> None:
        progress = self.progress
        if progress.growth:
            length = self._length(solution, len(progress.records) - 1)
            # In whole half octaves, so that rounding and the number of ranks seldom change the steps.
            octaves = np.clip(round(-2 * math.log2(length + 1e-300)) / 2, -2, 2 if length < 1 / 8 else 1)
            progress.growth *= 2 ** float(max(octaves, 0) if solution.weakening < _NEARLY_ELASTIC else octaves)
        else:
            progress.growth = min(_FIRST_GROWTH * solution.energy, _OF_A_BAND * solution.band_energy)
        progress.t_done, progress.cuts = solution.t, 0
        self._note_excess(solution)
        if not self.finished and spread(solution) > _LARGE_MOTION * diagonal(solution.forest):
            self._give_up("the displacements are no longer small beside the part")
        elif not self.finished and len(progress.records) >= self.steps.max_steps:
            self._give_up(f"it has taken steps.max_steps = {self.steps.max_steps}; resume with more")

    def _note_excess(self, solution: Solution) -> None:
        """That of a crack's load, in each step that may be the peak."""
        records = self.progress.records
        if "length" in records[-1] and "excess" not in records[-1]:
            last, largest = self._last_and_largest(len(records))
            if (last >= largest)[load_column([records[0], records[-1]])]:
                with self.method.stopwatch("estimate"):
                    records[-1] |= {
                        key: value for key, value in breaking_load(solution).extras.items() if key != "goal"
                    }

    def _give_up(self, reason: str) -> None:
        loads = loads_on_path(self.path)
        where = f"at {loads[-1] / loads.max():.0%} of its peak" if loads[-1] < loads.max() else "still rising"
        warn("path-unfinished", f"the path ends with the load {where}, as {reason}")
        self._gave_up = self.progress.hit_limit = True

    def reject(self, error: NumericalError) -> None:
        progress = self.progress
        if progress.cuts >= self.steps.max_cuts or not progress.growth:
            raise NumericalError(
                f"step {progress.step}, from t = {progress.t_done:.6g}, failed after {progress.cuts} cuts: {error}"
            ) from None
        progress.cuts, progress.growth = progress.cuts + 1, progress.growth / 3
