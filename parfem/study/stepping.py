"""Step controllers, which choose the load factor of each solve."""

from typing import Protocol

from parfem.case.sections import Steps
from parfem.mesh.forest import Forest
from parfem.methods.fracture.method import BreakingLoad
from parfem.methods.method import HistoryMethod, Method
from parfem.methods.plastic.limit import LimitSolution
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import NumericalError
from parfem.solvers.linear import Tolerance
from parfem.study.path_following import PathFollowing
from parfem.study.progress import Progress
from parfem.study.shortening import Shortening
from parfem.verdict.load_curve import warn_of_a_jump


class StepController(Protocol):
    """All that it remembers is in the run's `Progress`. The loop reads t from the solution, so t may be an unknown."""

    @property
    def finished(self) -> bool: ...

    def attempt(self, forest: Forest, state: State | None, tolerance: Tolerance) -> Solution:
        """Solve the step that it proposes. Collective."""

    def accept(self, solution: Solution) -> None: ...

    def reject(self, error: NumericalError) -> None:
        """Propose another step after one has failed, or raise an error."""


def step_controller(steps: Steps | None, progress: Progress, method: Method, tolerance: float) -> StepController:
    # Only a solve that depends on its path can gain from a shorter step.
    if steps is None or not isinstance(method, HistoryMethod):
        return EqualSteps(method, progress, (steps and steps.count) or 1, None)
    if isinstance(method, BreakingLoad):
        return Shortening(method, progress, steps, tolerance)
    if steps.control == "path":
        return PathFollowing(method, progress, steps)
    return EqualSteps(method, progress, steps.count or 1, steps.max_cuts)


class EqualSteps:
    """t runs to 1 in `count` steps. One that fails is halved up to `most_cuts` times, and later ones grow again."""

    def __init__(self, method: Method, progress: Progress, count: int, most_cuts: int | None) -> None:
        self.method, self.progress, self.count, self.most_cuts = method, progress, count, most_cuts

    @property
    def finished(self) -> bool:
        return self.progress.t_done >= 1

    @property
    def proposed(self) -> float:
        parts = self.count << self.progress.cuts
        return (int(self.progress.t_done * parts + 1e-6) + 1) / parts

    def attempt(self, forest: Forest, state: State | None, tolerance: Tolerance) -> Solution:
        return self.method.solve(forest, state, self.proposed, tolerance)

    def accept(self, solution: Solution) -> None:
        self.progress.t_done, self.progress.cuts = solution.t, max(self.progress.cuts - 1, 0)
        if "step_dissipation" in solution.extras:
            warn_of_a_jump(self.progress.records)
        if isinstance(solution, LimitSolution):
            self.progress.t_done = 1.0
            self.progress.hit_limit |= solution.is_premature

    def reject(self, error: NumericalError) -> None:
        progress = self.progress
        if self.most_cuts is None:
            raise error
        if progress.cuts >= self.most_cuts:
            raise NumericalError(
                f"step {progress.step}, to t = {self.proposed:.6g}, failed after {progress.cuts} halvings: {error}"
            ) from None
        progress.cuts += 1
