"""The linear solves of Newton's method on one mesh. Everything is collective."""

from __future__ import annotations

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.block_matrix import BlockMatrix
from parfem.methods.galerkin import linear_solver
from parfem.methods.problem import Problem
from parfem.parallel.stopwatch import Stopwatch
from parfem.solvers.linear import FreedOnExit, LinearSolver, Tolerance


class Linearised(FreedOnExit):
    """Use it in a `with` block. Its matrices all have one pattern."""

    def __init__(
        self,
        problem: Problem,
        boundary: AppliedConditions,
        stopwatch: Stopwatch,
        given: Tolerance,
        is_cracking: bool = False,
    ) -> None:
        self.problem, self.boundary, self.space, self.stopwatch = problem, boundary, boundary.space, stopwatch
        self.comm, self.dot = self.space.comm, self.space.free.dot
        self.newton_steps, self.linear_iterations, self.effort, self._rtol = 0, 0, given.effort, given.rtol
        self._solver: LinearSolver | None = None
        self._is_cracking = is_cracking

    def destroy(self) -> None:
        if self._solver is not None:
            self._solver.destroy()

    def take(self, tangent: BlockMatrix, least_effort: int = 0) -> None:
        with self.stopwatch("solve"):
            if self._solver is None:
                effort = max(self.effort, least_effort)
                self._solver = linear_solver(self.problem, self.boundary, tangent, effort, self._is_cracking)
            else:
                self._solver.update(tangent)

    def response(self, force: np.ndarray, reduction: float, prescribed: np.ndarray | None = None) -> np.ndarray:
        """The linearised body's motion, with the error in its energy norm cut by this `reduction`."""
        assert self._solver is not None
        with self.stopwatch("solve"):
            tolerance = Tolerance(self._rtol, 1e-300, reduction)
            motion, count = self._solver.solve(force, 0 * force if prescribed is None else prescribed, None, tolerance)
        self.newton_steps, self.linear_iterations = self.newton_steps + 1, self.linear_iterations + count
        self.effort = max(self.effort, self._solver.effort)
        return motion
