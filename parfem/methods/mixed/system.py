"""The stabilised equations, with R = source + div s - grad p:

    (eps(v), s) - (div v, p) = loads
    (q, div u) + (q, p / kappa) - (tau grad q, R - Pi R) = 0

Pi is the lumped projection, weighted by tau, for orthogonal subscales, and zero for algebraic ones. Degree 1 leaves out
div s. The pressure and the projection are discontinuous between materials, as the true pressure is.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parfem.conditions.condition import FacetTerm
from parfem.fem.assembly import MatrixSum, Sparsity
from parfem.fem.batch import Batch, cell_batches, map_degree
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.projection import Embedding, linear_part
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.methods.mixed.scales import Scales
from parfem.methods.problem import Problem
from parfem.models.diffusion import laplacian
from parfem.models.mixed_elasticity import compressibility
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows
from parfem.solvers.saddle import Pair


class MixedSystem:
    """The matrices keep the hanging nodes, so that `soften` can update them cell by cell.

    Every method is collective.
    """

    def __init__(
        self, problem: Problem, space: Space, t: float, orthogonal: bool, integrity: np.ndarray | None = None
    ) -> None:
        self.problem, self.space, self.t, self.orthogonal, self.integrity = problem, space, t, orthogonal, integrity
        self.pressure_space = regions = problem.materials.region_space(space)
        self._u_in_regions, self._projected = Embedding(space, regions), linear_part(regions)
        self._sparsity = Sparsity(space)
        pattern, dim = self._sparsity if regions is space else Sparsity(regions), space.dim
        self._stiffness = MatrixSum(self._sparsity, dim, dim)  # (eps(v), s)
        self._divergence = MatrixSum(pattern, 1, dim)  # (q, div u)
        self._pressure = MatrixSum(pattern, 1, 1)  # (q, p / kappa) + (tau grad q, grad p)
        self._gradient = MatrixSum(pattern, dim, 1)  # (tau w, grad p)
        self._tau_moments = np.zeros((regions.size, 1))  # (tau w, 1)
        # (tau grad q, div s) and (tau w, div s)
        self._curvatures = (MatrixSum(pattern, 1, dim), MatrixSum(pattern, dim, dim)) if space.degree == 2 else None
        self._mass_fractions = np.zeros(space.cell_nodes.shape)
        with collective(space.comm):
            for batch in cell_batches(space, lambda shape: max(self._order(shape), 2 * space.degree)):
                self._add_lasting_terms(batch)
        self._add_softening_terms(None, first=True)
        has_springs = any(isinstance(support, FacetTerm) for support in problem.supports)
        self._springs = problem.boundary(space, t) if has_springs else None
        self._add_springs(self._stiffness)

    def _add_springs(self, stiffness: MatrixSum) -> None:
        if self._springs is not None:
            with collective(self.space.comm):
                self._springs.add_stiffness(stiffness)

    def _order(self, shape: Shape) -> int:
        degree = self.space.degree
        affine = shape.simplex and map_degree(self.space) == 1
        more = 2 * self.problem.materials.variable + 2 * self.problem.kinematics.measure_degree
        return (1 if affine and degree == 1 else 2 * degree) + more

    def _add_lasting_terms(self, batch: Batch) -> None:
        self._divergence.add(batch, batch.moments(self.problem.kinematics.basis_divergences(batch)))
        soft = compressibility(self.problem.materials.at(batch, self.t))
        self._pressure.add(batch, batch.moments(soft[..., None] * batch.basis))
        # Scaling the diagonal to the cell's volume gives positive masses at degree 2 as well.
        diagonal = batch.weights @ batch.basis[0] ** 2
        self._mass_fractions[batch.cells, : diagonal.shape[1]] = diagonal / diagonal.sum(axis=1, keepdims=True)

    def soften(self, integrity: np.ndarray) -> None:
        """Change the leaves' 1 - damage."""
        before, self.integrity = self.integrity, integrity
        self._add_softening_terms(before, first=False)

    def _add_softening_terms(self, before: np.ndarray | None, first: bool) -> None:
        batches = cell_batches(self.space, self._order, None if first else np.flatnonzero(before != self.integrity))
        with collective(self.space.comm):
            for batch in batches:
                material = self.problem.materials.at(batch, self.t)
                scales = Scales(batch, material, self.integrity)
                mu, tau = scales.mu, scales.tau
                if not first:
                    earlier = Scales(batch, material, before)
                    mu, tau = mu - earlier.mu, tau - earlier.tau
                self._stiffness.add(batch, self.problem.kinematics.isotropic_stiffness(batch, -2 / 3 * mu, mu))
                self._pressure.add(batch, laplacian(batch, tau))
                if self.orthogonal:
                    self._gradient.add(batch, batch.moments(tau[..., None, None] * batch.basis_gradients))
                    add_rows(self._tau_moments, batch.nodes_in(self.pressure_space), batch.moments(tau[..., None]))
                if self._curvatures is not None:
                    self._add_curvatures(batch, mu, tau, *self._curvatures)
        self._tau_masses = self._projected.accumulate(self._tau_moments)

    def _add_curvatures(
        self, batch: Batch, mu: np.ndarray, tau: np.ndarray, direct: MatrixSum, projected: MatrixSum
    ) -> None:
        forces = self.problem.kinematics.deviator_forces(batch, mu) * tau[..., None, None, None]
        direct.add(batch, batch.gradient_moments(np.moveaxis(forces, 3, -1).reshape(*batch.size, -1, batch.dim)))
        if self.orthogonal:
            projected.add(batch, batch.moments(forces))

    def times(self, u: np.ndarray, p: np.ndarray) -> Pair:
        """The left side of the first equation, and minus that of the second."""
        u_by_region, p = self._u_in_regions.expand(u), self.pressure_space.expand(p)
        deviatoric = self._stiffness.matrix @ (
            u_by_region if self.pressure_space is self.space else self.space.expand(u)
        )
        pushed = self._divergence.matrix.transposed_times(p)
        if self.pressure_space is self.space:
            forces = self.space.accumulate(deviatoric - pushed)
        else:
            forces = self.space.accumulate(deviatoric) - self._u_in_regions.accumulate(pushed)
        swelling = self._divergence.matrix @ u_by_region + self._pressure.matrix @ p
        if self._curvatures is not None:
            swelling -= self._curvatures[0].matrix @ u_by_region
        if self.orthogonal:
            moments = self._gradient.matrix @ p
            swelling -= self._of_projection(
                moments if self._curvatures is None else moments - self._curvatures[1].matrix @ u_by_region
            )
        return forces, -self.pressure_space.accumulate(swelling)

    def _of_projection(self, moments: np.ndarray) -> np.ndarray:
        """This rank's share of (tau grad q, Pi f), from its fraction of (tau w, f)."""
        projection = self._projected.expand(self._projected.accumulate(moments) / self._tau_masses)
        return self._gradient.matrix.transposed_times(projection)

    def divergence(self, u: np.ndarray) -> np.ndarray:
        return self.pressure_space.accumulate(self._divergence.matrix @ self._u_in_regions.expand(u))

    def gradient(self, p: np.ndarray) -> np.ndarray:
        return self._u_in_regions.accumulate(self._divergence.matrix.transposed_times(self.pressure_space.expand(p)))

    def pressure_load(self, t: float) -> np.ndarray:
        """-(q, 3 thermal strain) - (tau grad q, source - Pi source), the right side that goes with `times`."""
        problem, regions, thermal = self.problem, self.pressure_space, self.problem.kinematics.thermal
        if not problem.has_cell_loads:
            return np.zeros((regions.free.size, 1))
        loads, moments = np.zeros((regions.size, 1)), np.zeros((regions.size, regions.dim))
        batches = cell_batches(
            self.space, lambda shape: self._order(shape) + 2 * (problem.source_varies or bool(thermal))
        )
        with collective(regions.comm):
            for batch in batches:
                if thermal:
                    add_rows(loads, batch.nodes_in(regions), batch.moments(3 * thermal(batch, t)[..., None]))
                weighted = self._scales(batch).tau[..., None] * problem.source_at(batch, t)
                add_rows(loads, batch.nodes_in(regions), batch.gradient_moments(weighted[:, :, None]))
                add_rows(moments, batch.nodes_in(regions), batch.moments(weighted))
        return -regions.accumulate(loads - self._of_projection(moments) if self.orthogonal else loads)

    def _scales(self, batch: Batch) -> Scales:
        return Scales(batch, self.problem.materials.at(batch, self.t), self.integrity)

    def preconditioner(self) -> tuple[BlockMatrix, np.ndarray]:
        """This rank's share of a mildly compressible solid's stiffness, and the pressure's masses over its bulk
        modulus.
        """
        regions = self.pressure_space
        stiffness, masses = MatrixSum(self._sparsity, regions.dim, regions.dim), np.zeros((regions.size, 1))
        for batch in cell_batches(self.space, self._order):
            scales, nodes = self._scales(batch), batch.nodes_in(regions)
            bulk, mu, fractions = scales.mild_bulk, scales.mu, self._mass_fractions[batch.cells, : nodes.shape[1]]
            stiffness.add(batch, self.problem.kinematics.isotropic_stiffness(batch, bulk - 2 / 3 * mu, mu))
            add_rows(masses, nodes, fractions * batch.integrate(1 / bulk)[:, None])
        self._add_springs(stiffness)
        # On stretched cells the stabilisation outweighs the mass.
        diagonal = np.maximum(masses, self._pressure.matrix.diagonal()[:, 0] / 2)
        # The negative weights of degree 2's hanging nodes must not cancel the masses.
        weights = replace(regions.constraints, weights=abs(regions.constraints.weights)).below_identity()
        return stiffness.condensed(), regions.free.sharing.reduce(weights.transposed @ diagonal)
