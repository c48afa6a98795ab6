"""The smart stiffness, applied cell by cell. Stored, it would have about three times the plain entries in 2D."""

from typing import NamedTuple

import numpy as np

from parfem.fem.batch import Batch, cell_batches, stiffness_order
from parfem.fem.recovery import recovery_weights
from parfem.fem.space import Space
from parfem.mesh.shapes import QUADRILATERAL
from parfem.methods.problem import Problem
from parfem.methods.smart.eshelby import eshelby
from parfem.models.elasticity import Elasticity
from parfem.models.jumps import recovery_space
from parfem.parallel.compiled import Axes, fixed, kernel
from parfem.parallel.errors import collective


class _Cells(NamedTuple):
    """What is kept of one batch."""

    nodes: np.ndarray  # (cells, corners)
    target_nodes: np.ndarray  # (cells, corners)
    gradients: np.ndarray  # (cells, points, corners, dim)
    recovery: np.ndarray  # (cells, points, corners)
    basis: np.ndarray  # (points, corners)
    moduli: np.ndarray  # (cells, points, 4): lambda and mu of C (I - S) and of C S, times the points' weights


class SmartStiffness:
    """K = B^T W C (B + S (N R - I) B), where R recovers strain at the nodes of `target`.

    Collective, like its methods.
    """

    def __init__(self, problem: Problem, space: Space, t: float, recovery: str) -> None:
        self.space, self.target = space, recovery_space(problem.materials, space, t)
        batches = list(cell_batches(space, stiffness_order(space, problem.materials.variable)))
        terms = 1 if recovery == "mean" else 1 + space.dim + (space.forest.shapes == (QUADRILATERAL,))
        weights = recovery_weights(space, self.target, batches, terms)
        with collective(space.comm):
            self._cells = [
                _Cells(
                    b.nodes, b.nodes_in(self.target), b.basis_gradients, w, b.basis[0].copy(), _moduli(problem, b, t)
                )
                for b, w in zip(batches, weights)
            ]

    def recovered_strain(self, u: np.ndarray) -> np.ndarray:
        """R B u as `(nodes of the target, dim, dim)`, for `u (nodes, dim)`."""
        dim, target = self.space.dim, self.target
        strain = np.zeros((target.size, dim, dim))
        for cells in self._cells:
            _add_strain(strain, u, cells, fixed(cells.nodes.shape[1]), fixed(dim))
        target.sharing.reduce(strain)
        strain[target.free.size :] = target.constraints @ strain[: target.free.size]
        return strain

    def times(self, values: np.ndarray) -> np.ndarray:
        """K u, complete on every rank. Both are `(free nodes, dim)`."""
        u = self.space.expand(values)
        strain, forces = self.recovered_strain(u), np.zeros_like(u)
        for cells in self._cells:
            _add_forces(forces, u, strain, cells, fixed(cells.nodes.shape[1]), fixed(self.space.dim))
        return self.space.accumulate(forces)


def _moduli(problem: Problem, batch: Batch, t: float) -> np.ndarray:
    assert isinstance(problem.model, Elasticity)
    material = problem.materials.at(batch, t)
    (lam, mu), (a, b) = problem.model.lame(material), eshelby(problem.model, material)
    lam_s, mu_s = lam * (batch.dim * a + b) + 2 * mu * a, mu * b
    return np.stack([lam - lam_s, mu - mu_s, lam_s, mu_s], axis=-1) * batch.weights[..., None]


@kernel
def _symmetric_gradient(
    strain: np.ndarray,
    u: np.ndarray,
    nodes: np.ndarray,
    gradients: np.ndarray,
    cell: int,
    q: int,
    corners: int,
    dim: int,
) -> None:
    for i in range(dim):
        for j in range(i + 1):
            value = 0.0
            for a in range(corners):
                node = np.uint32(nodes[cell, a])
                value += u[node, i] * gradients[cell, q, a, j] + u[node, j] * gradients[cell, q, a, i]
            strain[i, j] = strain[j, i] = value / 2


@kernel
def _add_strain(recovered: np.ndarray, u: np.ndarray, cells: _Cells, corners: Axes, axes: Axes) -> None:
    """e_a += sum_q w_qa eps(u)."""
    nodes, target_nodes, gradients, weights, _, _ = cells
    dim = len(axes)
    strain = np.empty((dim, dim))
    for cell in range(len(nodes)):
        for q in range(gradients.shape[1]):
            _symmetric_gradient(strain, u, nodes, gradients, cell, q, len(corners), dim)
            for a in range(len(corners)):
                node, weight = np.uint32(target_nodes[cell, a]), weights[cell, q, a]
                for i in range(dim):
                    for j in range(dim):
                        recovered[node, i, j] += weight * strain[i, j]


@kernel
def _add_forces(
    forces: np.ndarray, u: np.ndarray, recovered: np.ndarray, cells: _Cells, corners: Axes, axes: Axes
) -> None:
    """f_a += sum_q W_q sigma grad N_a, with sigma = C (I - S) eps(u) + C S sum_b N_b e_b."""
    nodes, target_nodes, gradients, _, basis, moduli = cells
    dim = len(axes)
    strain, stress = np.empty((dim, dim)), np.empty((dim, dim))
    for cell in range(len(nodes)):
        for q in range(gradients.shape[1]):
            _symmetric_gradient(strain, u, nodes, gradients, cell, q, len(corners), dim)
            tension = 0.0
            for i in range(dim):
                for j in range(i + 1):
                    smooth = 0.0
                    for b in range(len(corners)):
                        smooth += basis[q, b] * recovered[np.uint32(target_nodes[cell, b]), i, j]
                    stress[i, j] = stress[j, i] = 2 * (moduli[cell, q, 1] * strain[i, j] + moduli[cell, q, 3] * smooth)
                    if i == j:
                        tension += moduli[cell, q, 0] * strain[i, i] + moduli[cell, q, 2] * smooth
            for a in range(len(corners)):
                for i in range(dim):
                    force = tension * gradients[cell, q, a, i]
                    for j in range(dim):
                        force += stress[i, j] * gradients[cell, q, a, j]
                    forces[np.uint32(nodes[cell, a]), i] += force
