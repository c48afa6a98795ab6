"""The elastic body with weakened cells, and its solver, kept for as many solves as the mesh lasts."""

from functools import partial

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.assembly import MatrixSum, Sparsity
from parfem.fem.batch import cell_batches, stiffness_order
from parfem.methods.galerkin import rigid_modes
from parfem.methods.problem import Problem
from parfem.models.fracture import TOKEN_STIFFNESS
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.solvers.linear import LinearSolver


class WeakenedBody:
    """Call `destroy` at the end. Every method is collective."""

    def __init__(self, problem: Problem, boundary: AppliedConditions, omega: np.ndarray) -> None:
        self.problem, self.space = problem, boundary.space
        self._matrix = MatrixSum(Sparsity(self.space), self.space.dim, self.space.dim)
        with collective(self.space.comm):
            boundary.add_stiffness(self._matrix)
        self.omega = omega
        self._add(omega + TOKEN_STIFFNESS * (1 - omega))
        modes = partial(rigid_modes, problem, boundary)
        self.solver = LinearSolver(self.space, self._matrix.condensed(), boundary.constraints, modes, is_cracking=True)

    def _add(self, factors: np.ndarray) -> None:
        space, materials = self.space, self.problem.materials
        batches = cell_batches(space, stiffness_order(space, materials.variable), np.flatnonzero(factors))
        with collective(space.comm):
            for batch in batches:
                material = materials.at(batch, 0.0)
                scaled = {**material, "E": material["E"] * factors[batch.cells, None]}
                self._matrix.add(batch, self.problem.model.stiffness(batch, scaled))

    def weaken(self, omega: np.ndarray) -> None:
        """Give each leaf this fraction omega of its stiffness. Only the leaves that change are assembled again."""
        if reductions.count(self.space.comm, omega != self.omega):
            self._add((1 - TOKEN_STIFFNESS) * (omega - self.omega))
            self.omega = omega
            self.solver.update(self._matrix.condensed())

    def destroy(self) -> None:
        self.solver.destroy()
