"""The plain Galerkin method."""

from __future__ import annotations

import numpy as np

from parfem.fem.assembly import MatrixSum, Sparsity
from parfem.fem.batch import cell_batches, stiffness_order
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.field import Field
from parfem.mesh.forest import Forest
from parfem.parallel.errors import collective
from parfem.physics.boundary import Boundary
from parfem.physics.method import Method
from parfem.physics.problem import Problem
from parfem.physics.solution import Solution
from parfem.physics.state import State
from parfem.solvers.linear import LinearSolver, Tolerance


class Galerkin(Method):
    """Find u in the space with B(u, v) = L(v) for all v in it."""

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Solution:
        problem, space = self.problem, self.space_on(forest)
        with self.stopwatch("space"):
            boundary = problem.boundary(space, t)
            guess = None if start is None else space.from_cells(start.nodal["u"])[: space.free.size]
        with self.stopwatch("assemble"):
            matrix, load = stiffness_matrix(problem, boundary), problem.load_vector(boundary)
        with self.stopwatch("solve"):
            with LinearSolver(space, matrix, boundary.is_fixed, lambda: rigid_modes(problem, boundary)) as solver:
                values, iterations = solver.solve(load, boundary.prescribed, guess, tolerance)
                forces = solver.times(values)
            u = Field(space, space.expand(values))
            return Solution(
                problem, boundary, u, space.free.dot(values, forces), boundary.reactions(forces - load, u), iterations
            )


def stiffness_matrix(problem: Problem, boundary: Boundary) -> BlockMatrix:
    """This rank's share of B on the free nodes. Collective."""
    space, model = boundary.space, problem.model
    matrix = MatrixSum(Sparsity(space), model.components, model.components)
    batches = cell_batches(space, stiffness_order(space, problem.materials.variable))
    with collective(space.comm):
        for batch in batches:
            matrix.add(batch, model.stiffness(batch, problem.materials.at(batch, boundary.t)))
        boundary.add_convection(matrix)
    return matrix.condensed()


def rigid_modes(problem: Problem, boundary: Boundary) -> np.ndarray:
    """`(free nodes, components, modes)`. Collective."""
    return problem.model.rigid_modes(boundary.space.coordinates[: boundary.space.free.size])
