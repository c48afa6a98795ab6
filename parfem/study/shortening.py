"""The search for the load that cracks a part: one path to its peak after another, each with half the length."""

from parfem.case.sections import Steps
from parfem.mesh.forest import Forest
from parfem.methods.fracture.method import BreakingLoad
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import warn
from parfem.solvers.linear import Tolerance
from parfem.study.path_following import PathFollowing
from parfem.study.progress import Progress
from parfem.verdict.breaking import extrapolated_failure, has_broken, is_at_its_best
from parfem.verdict.load_curve import paths_in

_MOST_LENGTHS = 6


class Shortening(PathFollowing):
    """Each path starts from the sound part, on the mesh that the one before has left."""

    method: BreakingLoad

    def __init__(self, method: BreakingLoad, progress: Progress, steps: Steps, tolerance: float) -> None:
        super().__init__(method, progress, steps)
        self._tolerance = tolerance
        if progress.records:
            method.length = progress.records[-1]["length"]

    def _path_is_over(self) -> bool:
        is_asked_to_go_on = "end_below" in self.steps.model_fields_set and not super()._has_ended()
        return has_broken(self.path) and not is_asked_to_go_on

    def _has_ended(self) -> bool:
        paths = paths_in(self.progress.records)
        return self._path_is_over() and extrapolated_failure(paths, self._tolerance)["state"] == "converged"

    def attempt(self, forest: Forest, state: State | None, tolerance: Tolerance) -> Solution:
        progress = self.progress
        if self.path and self._path_is_over():
            self.method.length, progress.growth = progress.records[-1]["length"] / 2, 0.0
            self._begin_path(len(progress.records))
        return super().attempt(forest, state if progress.growth else None, tolerance)

    def accept(self, solution: Solution) -> None:
        super().accept(solution)
        if not self.finished and self._path_is_over():
            is_shortest = self.progress.records[-1]["length"] / 2 < self.method.lengths.least
            paths = paths_in(self.progress.records)
            if is_shortest or len(paths) >= _MOST_LENGTHS or is_at_its_best(paths, self._tolerance):
                warn("failure-accuracy", "no shorter length brings the failure load within the tolerance; ask for less")
                self._gave_up = self.progress.hit_limit = True
