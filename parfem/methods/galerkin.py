"""The plain Galerkin method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from parfem.conditions.applied import AppliedConditions
from parfem.fem.assembly import MatrixSum, Sparsity
from parfem.fem.batch import Batch, cell_batches, stiffness_order
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.cell_operator import CellOperator, grouped_cells
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.methods.datum import datum
from parfem.methods.magnitudes import energy_in_cells, rounding_of_matrix
from parfem.methods.method import Method, Starts
from parfem.methods.problem import Problem
from parfem.methods.slender import HARMLESS, polished
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.diffusion import Diffusion
from parfem.models.elasticity import Elasticity
from parfem.models.properties import Material
from parfem.parallel.errors import collective
from parfem.solvers.cycle import LARGE
from parfem.solvers.linear import LinearSolver, Tolerance, may_choose_preconditioner
from parfem.solvers.operator import Operator, Unassembled
from parfem.solvers.recycling import Recycling

# The models whose law the operator without a matrix knows. A subclass may have another.
_MODULI: dict[type, Callable[[Any, Material], tuple[np.ndarray, np.ndarray]]] = {
    Elasticity: Elasticity.lame,
    Diffusion: lambda _, material: (material["conductivity"],) * 2,
}


class Galerkin(Method):
    """Find u in the space with B(u, v) = L(v) for all v in it."""

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Solution:
        return self.solve_each([self.problem], forest, [start], t, tolerance or Tolerance())[0]

    def solve_each(
        self, problems: Sequence[Problem], forest: Forest, starts: Starts, t: float, tolerance: Tolerance
    ) -> list[Solution]:
        """By one matrix and one solver."""
        solutions: list[Solution] = []
        boundary, guess = self._opening(forest, starts[0], t, problems[0])
        with self.stopwatch("assemble"):
            matrix, load = operator_and_load(problems[0], boundary)
        with self.stopwatch("solve"), linear_solver(problems[0], boundary, matrix, tolerance.effort) as solver:
            solve = Recycling(solver).solve if len(problems) > 1 else solver.solve
            for problem, start in zip(problems, starts):
                if solutions:
                    boundary, guess = self._opening(forest, start, t, problem)
                    with self.stopwatch("assemble"):
                        load = problem.load_vector(boundary)
                values, iterations = solve(load, boundary.prescribed, guess, tolerance, datum(problem, boundary))
                solution = _solution(problem, boundary, values, solver.times(values), load, iterations)
                if _may_be_rounded(solution):
                    better = polished(problem, boundary, solver, values, load)
                    solution = _solution(problem, boundary, *better, load, iterations)
                solution.effort = solver.effort
                if problem.kinematics.thermal:  # free expansion stores nothing
                    solution.energy = energy_in_cells(solution) + boundary.stored_in_facets(solution.u)
                solutions.append(solution)
        return solutions


def _solution(
    problem: Problem, boundary: AppliedConditions, values: np.ndarray, forces: np.ndarray, load: np.ndarray, steps: int
) -> Solution:
    u = Field(boundary.space, boundary.space.expand(values))
    reactions = boundary.reactions(forces - load, u, problem.flux_of(u, boundary.t))
    return Solution(problem, boundary, u, boundary.space.free.dot(values, forces), reactions, steps)


def _may_be_rounded(solution: Solution) -> bool:
    """Whether the rounding of the matrix could change the energy of a solid."""
    return type(solution.problem.model) is Elasticity and rounding_of_matrix(solution) > HARMLESS * solution.energy > 0


def linear_solver(
    problem: Problem, boundary: AppliedConditions, matrix: Operator, effort: int = 0, is_cracking: bool = False
) -> LinearSolver:
    modes = partial(rigid_modes, problem, boundary)
    return LinearSolver(boundary.space, matrix, boundary.constraints, modes, effort=effort, is_cracking=is_cracking)


def operator_and_load(problem: Problem, boundary: AppliedConditions) -> tuple[Operator, np.ndarray]:
    """The `linear_system`, but with no matrix where that is faster. Collective."""
    space, model, t = boundary.space, problem.model, boundary.t
    is_large = space.free.total * model.components > LARGE
    if not (
        space.dim == 3 and space.degree == 2 and is_large and type(model) in _MODULI and may_choose_preconditioner()
    ):
        return linear_system(problem, boundary)

    def moduli(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        return _MODULI[type(model)](model, problem.materials.at(batch, t))

    def assemble(on: Space) -> BlockMatrix:
        return stiffness_matrix(
            problem, boundary if on is space else AppliedConditions(boundary.elastic, on, model.components, t)
        )

    variable = problem.materials.variable
    groups = grouped_cells(space, moduli, stiffness_order(space, variable)(space.forest.shapes[0]), variable)
    cells = CellOperator(space, model.components, groups, _facet_stiffness(boundary))
    return Unassembled(cells, assemble), problem.load_vector(boundary)


def _facet_stiffness(boundary: AppliedConditions) -> scipy.sparse.csr_matrix | None:
    """On all of this rank's nodes and components."""
    size, total = boundary.components, None
    with collective(boundary.space.comm):
        for batch in boundary.batches(boundary.elastic):
            blocks = batch.products(batch.basis, batch.basis, boundary.stiffness(batch))
            cells, a, b, i, j = places = np.nonzero(blocks)
            entries = size * batch.nodes[cells, a] + i, size * batch.nodes[cells, b] + j
            part = scipy.sparse.csr_matrix((blocks[places], entries), (size * boundary.space.size,) * 2)
            total = part if total is None else total + part
    return total


def linear_system(problem: Problem, boundary: AppliedConditions) -> tuple[BlockMatrix, np.ndarray]:
    """The `stiffness_matrix` and the load vector, in one pass over the cells if one rule suits both. Collective."""
    space = boundary.space
    order = stiffness_order(space, problem.materials.variable)
    one_pass = all(problem.source_order(space, shape) <= max(order(shape), 1) for shape in space.forest.shapes)
    loads = np.zeros((space.size, problem.model.components)) if one_pass else None
    return stiffness_matrix(problem, boundary, loads), problem.load_vector(boundary, loads)


def stiffness_matrix(
    problem: Problem, boundary: AppliedConditions, source_loads: np.ndarray | None = None
) -> BlockMatrix:
    """This rank's share of B on the free nodes. The source is added to `source_loads`, if given. Collective."""
    space, model = boundary.space, problem.model
    matrix = MatrixSum(Sparsity(space), model.components, model.components)
    with collective(space.comm):
        for batch in cell_batches(space, stiffness_order(space, problem.materials.variable)):
            matrix.add(batch, problem.kinematics.stiffness(model, batch, problem.materials.at(batch, boundary.t)))
            if source_loads is not None:
                problem.add_source(source_loads, batch, boundary.t)
        boundary.add_stiffness(matrix)
    return matrix.condensed()


def rigid_modes(problem: Problem, boundary: AppliedConditions) -> np.ndarray:
    """`(free nodes, components, modes)`. Collective."""
    return problem.rigid_modes(boundary.space.coordinates[: boundary.space.free.size])
