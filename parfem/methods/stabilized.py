"""Stabilised Galerkin methods for advection and diffusion, and the norms that their errors are measured in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.assembly import MatrixSum, Sparsity
from parfem.fem.batch import Batch, by_cell, cell_batches
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.field import Field
from parfem.mesh.forest import Forest
from parfem.methods.datum import datum
from parfem.methods.flow import Flow
from parfem.methods.method import Method
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.methods.true_errors import value_error
from parfem.models.diffusion import laplacian
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective
from parfem.parallel.scatter import add_rows
from parfem.solvers.linear import Tolerance
from parfem.solvers.transport import solve_transport

# The factor of div(k grad v) in each method's P(v) = a . grad v + factor * div(k grad v).
STABILIZATIONS = {"supg": 0, "gls": -1, "usfem": 1, "none": 0}
NORMS = ("energy", "stability", "fractional")


@dataclass
class StabilizedSolution(Solution):
    """Its `energy` is the square of its norm, since B(u, u) is no norm when there is advection."""

    is_advected = True

    stabilization: str = "supg"
    norm_name: str = "energy"

    @cached_property
    def norm(self) -> float:
        """That of the solution less its mean."""
        batches = cell_batches(self.space, 2)
        sums = [np.einsum("cq,cqi->i", b.weights, np.insert(self.u.at(b), 0, 1, axis=2)) for b in batches]
        volume, integral = reductions.combine(self.space.comm, sum(sums, np.zeros(2)))
        return math.sqrt(_squared_norm_in_cells(self, integral / volume))

    def flow(self, batch: Batch) -> Flow:
        return Flow(self.problem, batch, self.t, self.stabilization, self.norm_name)

    def residual(self, batch: Batch, flux: np.ndarray | None = None) -> np.ndarray:
        return super().residual(batch, flux) - self.flow(batch).along(self.gradient(batch))

    def squared_norms(self, values: np.ndarray | float, gradient: np.ndarray, batch: Batch) -> np.ndarray:
        """Each cell's part of the squared norm of a field."""
        flow = self.flow(batch)
        of_values, of_streamline = flow.norm_weights
        density = of_values[..., None] * values**2 + of_streamline[..., None] * flow.along(gradient) ** 2
        return batch.integrate(density) + super().energy_of(gradient, batch)

    def energy_of(self, gradient: np.ndarray, batch: Batch) -> np.ndarray:
        return self.squared_norms(0.0, gradient, batch)

    def squared_errors(self, batch: Batch) -> dict[str, np.ndarray]:
        squares = super().squared_errors(batch)
        of_values = self.flow(batch).norm_weights[0]
        squares["energy"] += batch.integrate(of_values[..., None] * value_error(self, batch) ** 2)
        return squares


class Stabilized(Method):
    """Find u with B(u, v) + sum_K (a . grad u - div(k grad u) - source, delta P(v))_K = L(v) for all v."""

    def __init__(self, problem: Problem, degree: int = 1, stabilization: str = "supg", norm: str = "energy") -> None:
        for key, value, choices in [("stabilization", stabilization, STABILIZATIONS), ("norm", norm, NORMS)]:
            if value not in choices:
                raise InputError(
                    f'physics.{key}: "{value}" does not go with advection-diffusion; choose from {", ".join(choices)}'
                )
        super().__init__(problem, degree)
        self.stabilization, self.norm = stabilization, norm

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> StabilizedSolution:
        boundary, guess = self._opening(forest, start, t)
        problem, space = self.problem, boundary.space
        with self.stopwatch("assemble"):
            matrix, upwinding, load = self._assemble(boundary)
        with self.stopwatch("solve"):
            system, level = (space, matrix, upwinding, boundary.constraints), datum(problem, boundary)
            values, iterations = solve_transport(*system, load, boundary.prescribed, guess, tolerance, level)
            u = Field(space, space.expand(values))
            reactions = boundary.reactions(space.free.sharing.reduce(matrix @ values) - load, u, problem.flux_of(u, t))
            solution = StabilizedSolution(
                problem, boundary, u, 0.0, reactions, iterations, stabilization=self.stabilization, norm_name=self.norm
            )
            solution.energy = _squared_norm_in_cells(solution) + boundary.stored_in_facets(u)
            return solution

    def _assemble(self, boundary: AppliedConditions) -> tuple[BlockMatrix, BlockMatrix, np.ndarray]:
        """This rank's shares of the matrix and of the streamline diffusion of full upwinding, and the complete load."""
        problem, space, sparsity = self.problem, boundary.space, Sparsity(boundary.space)
        matrix, upwinding, loads = MatrixSum(sparsity, 1, 1), MatrixSum(sparsity, 1, 1), np.zeros((space.size, 1))
        with collective(space.comm):
            for batch in cell_batches(space, 2 * space.degree + (3 if problem.source_varies else 1)):
                flow, weights = Flow(problem, batch, boundary.t, self.stabilization), batch.weights[..., None]
                carried, diffused = flow.along(batch.basis_gradients), self._diffused(batch, flow)
                added = flow.delta[..., None] * (carried + STABILIZATIONS[self.stabilization] * diffused)
                tests = (weights * (batch.basis + added)).swapaxes(1, 2)
                local = tests @ carried + laplacian(batch, flow.conductivity)[..., 0, 0]
                if np.ndim(diffused):
                    local -= (weights * added).swapaxes(1, 2) @ diffused
                matrix.add(batch, local)
                upwinding.add(batch, (weights * flow.upwind_delta[..., None] * carried).swapaxes(1, 2) @ carried)
                add_rows(loads, batch.nodes, tests @ problem.source_at(batch, boundary.t))
            boundary.add_stiffness(matrix)
            boundary.add_loads(loads)
        return matrix.condensed(), upwinding.condensed(), space.accumulate(loads)

    def _diffused(self, batch: Batch, flow: Flow) -> np.ndarray | float:
        """div(k grad N_a), `(cells, points, nodes)`."""
        if self.problem.flux_is_constant(batch.shape, self.degree):
            return 0.0
        return batch.divergence(flow.conductivity[..., None, None] * batch.basis_gradients)


def _squared_norm_in_cells(solution: StabilizedSolution, level: float = 0.0) -> float:
    space, u = solution.space, solution.u
    squares = by_cell(space, 2 * space.degree, lambda b: solution.squared_norms(u.at(b) - level, u.gradient(b), b))
    return reductions.total(space.comm, squares)
