"""Several combinations of a problem's loads, on one mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from parfem.mesh.forest import Forest
from parfem.methods.method import Method, Wrapper
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.solvers.linear import Tolerance


@dataclass(kw_only=True)
class Combinations(Solution):
    """The solution of `each` load case by name. Its own fields are those of the first."""

    each: dict[str, Solution]

    def by_load_case(self) -> dict[str, Solution]:
        return self.each

    @property
    def hardest_solve(self) -> int:
        return max(solution.hardest_solve for solution in self.each.values())

    def state(self) -> State:
        return State.joined([solution.state() for solution in self.each.values()])

    def accepted_state(self) -> State:
        return State.joined([solution.accepted_state() for solution in self.each.values()])


class LoadCases(Wrapper):
    """Its own problem has every load once."""

    def __init__(self, method: Method, problems: Mapping[str, Problem]) -> None:
        super().__init__(method)
        self.problems = problems

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Combinations:
        starts = [start and start.part(number) for number in range(len(self.problems))]
        solutions = self.method.solve_each([*self.problems.values()], forest, starts, t, tolerance or Tolerance())
        first, each = solutions[0], dict(zip(self.problems, solutions))
        return Combinations(
            first.problem, first.boundary, first.u, first.energy, first.reactions, first.iterations, each=each
        )
