"""What the adaptive loop asks of a method of solution."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.methods.path import Growth
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.methods.well_posed import require_still_held, require_well_posed
from parfem.parallel.stopwatch import Stopwatch
from parfem.solvers.linear import Tolerance

Starts = Sequence[State | None]


class Method(ABC):
    """Solves one problem on any forest adapted from the one it was stated for. Its methods are collective."""

    def __init__(self, problem: Problem, degree: int = 1) -> None:
        self.problem, self.degree = problem, degree
        self.stopwatch = Stopwatch()
        self._space: Space | None = None

    def space_on(self, forest: Forest) -> Space:
        """The space on a forest, kept while the forest stays the same."""
        if self._space is None or self._space.forest is not forest:
            self._space = None
            with self.stopwatch("space"):
                self._space = self.problem.space_on(forest, self.degree)
        return self._space

    def keep_space(self, space: Space) -> None:
        """Take another method's space as that of its forest."""
        self._space = space

    def under(self, problem: Problem) -> Self:
        """This method for other loads on the same body. Not collective."""
        other = copy.copy(self)
        other.problem = problem
        return other

    def _opening(
        self, forest: Forest, start: State | None, t: float, problem: Problem | None = None
    ) -> tuple[AppliedConditions, np.ndarray | None]:
        """The conditions on the forest's space at `t`, and the `start`'s field u at the free nodes, if it has one."""
        space = self.space_on(forest)
        with self.stopwatch("space"):
            u = None if start is None else start.nodal.get("u")
            boundary = (problem or self.problem).boundary(space, t)
            require_still_held(self.problem, boundary)
            return boundary, None if u is None else space.free_from_cells(u)

    def check(self, forest: Forest) -> None:
        """Refuse a problem that has no unique solution."""
        require_well_posed(self.problem, self.space_on(forest))

    @abstractmethod
    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Solution:
        """The solution at load factor `t`. `start` is an earlier solution's state, transferred to this forest."""

    def solve_each(
        self, problems: Sequence[Problem], forest: Forest, starts: Starts, t: float, tolerance: Tolerance
    ) -> list[Solution]:
        """The solutions of `problems` that differ from its own in their loads alone."""
        self.space_on(forest)
        solutions = []
        for problem, start in zip(problems, starts):
            with problem.named_in_errors():
                solutions.append(self.under(problem).solve(forest, start, t, tolerance))
        return solutions

    def warn_of_limits(self, solution: Solution) -> None:  # noqa: B027  (most models have none)
        """Warn where an accepted step has left its model's range."""


class Wrapper(Method):
    """Another `method`, whose problems it prepares on each mesh."""

    def __init__(self, method: Method) -> None:
        super().__init__(method.problem, method.degree)
        self.method, self.stopwatch = method, method.stopwatch

    def space_on(self, forest: Forest) -> Space:
        return self.method.space_on(forest)

    def check(self, forest: Forest) -> None:
        self.method.check(forest)

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Solution:
        return self.solve_each([self.problem], forest, [start], t, tolerance or Tolerance())[0]

    def warn_of_limits(self, solution: Solution) -> None:
        self.method.warn_of_limits(solution)


def unwrapped(method: Method) -> Method:
    return unwrapped(method.method) if isinstance(method, Wrapper) else method


class HistoryMethod(Method):
    """A solve depends on the load path. So a shorter step may help one that fails, and the path can be followed."""

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Solution:
        return self.step(forest, start, t, None, (tolerance or Tolerance()).rtol)

    @abstractmethod
    def step(self, forest: Forest, start: State | None, t: float, growth: Growth, rtol: float | None) -> Solution:
        """To the load factor `t`, or to the multiple of its loads that dissipates `growth`.

        A growth of 0 leads to where damage starts. `rtol` is the case's own for the linear solves.
        """
