"""The Galerkin least-squares form of the local problems.

    B(u, p; v, q) = (s(u), eps(v)) - (p, div v) - (div u, q) - (compliance p, q) - tau (r(u, p), r(v, q))
    F(v, q) = (f, v) - tau (f, r(v, q))

Here s is the stress without the pressure unknown, r(u, p) = grad p - div s(u), and tau = alpha h^2 / max(2 mu) on each
sub-cell. Degree 1 leaves out div s. Degree 2 takes the divergence of the linear polynomial nearest to s, whose inverse
constant is known on any sub-cell.
"""

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.rules import cell_rule
from parfem.methods.problem import Problem
from parfem.models.elasticity import isotropic_stiffness, shear_modulus
from parfem.models.mhm_elasticity import MhmElasticity


class LeastSquares:
    """The form on a batch of sub-cells with a rule of order 2 k. A node's unknowns are u, then p."""

    def __init__(self, problem: Problem, batch: Batch, t: float, alpha: float) -> None:
        assert isinstance(problem.model, MhmElasticity)
        self.problem, self.batch, self.t = problem, batch, t
        material = problem.materials.at(batch, t)
        self.mu, (self.compliance, self.rest) = shear_modulus(material), problem.model.split_lambda(material)
        self.divergence: np.ndarray | None = None  # div s of each displacement function, (cells, nodes * dim, dim)
        if batch.space.degree == 1:
            squared_length = alpha * batch.diameters**2
        else:
            fractions = (batch.weights / batch.weights.sum(axis=1, keepdims=True))[..., None]
            offsets = batch.x - (fractions * batch.x).sum(axis=1, keepdims=True)
            sharpness = np.linalg.inv((fractions * offsets).swapaxes(1, 2) @ offsets)
            self.divergence = self._divergence(fractions * offsets @ sharpness)
            squared_length = inverse_constant(sharpness) / 4
        self.tau = (squared_length / (2 * self.mu.max(axis=1)))[:, None, None]

    def _divergence(self, slopes: np.ndarray) -> np.ndarray:
        """The gradient of the linear polynomial nearest to g is the sum of g times `slopes (cells, points, dim)`."""
        cells, points, nodes, dim = self.batch.basis_gradients.shape
        gradients = self.batch.basis_gradients.reshape(cells, points, -1).swapaxes(1, 2)
        of_mu, of_rest = (
            (gradients @ (modulus[..., None] * slopes)).reshape(cells, nodes, dim, dim)
            for modulus in (self.mu, self.rest)
        )
        laplacian = np.einsum("caii->ca", of_mu)[..., None, None] * np.eye(dim)
        return (laplacian + of_mu.swapaxes(2, 3) + of_rest).reshape(cells, -1, dim)

    def matrices(self) -> np.ndarray:
        """`(cells, nodes, dim + 1, nodes, dim + 1)`."""
        batch, weights, basis = self.batch, self.batch.weights[..., None], self.batch.basis
        cells, points, nodes, dim = batch.basis_gradients.shape
        flat = batch.basis_gradients.reshape(cells, points, -1)
        by_node = batch.basis_gradients.swapaxes(1, 2).reshape(cells, nodes, -1)
        stiffness = isotropic_stiffness(batch, self.rest, self.mu).swapaxes(2, 3)
        coupling = -flat.swapaxes(1, 2) @ (weights * basis)
        softness = (weights * self.compliance[..., None] * basis).swapaxes(1, 2) @ basis
        softness += self.tau * (by_node * np.repeat(batch.weights, dim, axis=1)[:, None]) @ by_node.swapaxes(1, 2)
        if self.divergence is not None:
            scaled, volumes = self.tau * self.divergence, weights.sum(axis=1, keepdims=True)
            stiffness = stiffness - (volumes * scaled @ self.divergence.swapaxes(1, 2)).reshape(stiffness.shape)
            coupling += scaled @ (weights.swapaxes(1, 2) @ flat).reshape(cells, nodes, dim).swapaxes(1, 2)
        matrices = np.empty((cells, nodes, dim + 1, nodes, dim + 1))
        matrices[:, :, :dim, :, :dim], matrices[:, :, dim, :, dim] = stiffness, -softness
        matrices[:, :, :dim, :, dim] = coupling.reshape(cells, nodes, dim, nodes)
        matrices[:, :, dim, :, :dim] = coupling.swapaxes(1, 2).reshape(cells, nodes, nodes, dim)
        return matrices

    def loads(self) -> np.ndarray:
        """`(cells, nodes, dim + 1)`."""
        batch = self.batch
        if self.problem.source_varies:
            batch = Batch(batch.space, cell_rule(batch.shape, 2 * batch.space.degree + 3), batch.cells)
        force = self.problem.source_at(batch, self.t)
        loads = batch.moments(force)
        if self.divergence is not None:
            loads += (self.tau * self.divergence @ loads.sum(axis=1)[..., None]).reshape(loads.shape)
        return np.concatenate([loads, -self.tau * batch.gradient_moments(force[:, :, None])], axis=2)


def inverse_constant(sharpness: np.ndarray) -> np.ndarray:
    """C_I h^2, the least ||s||^2 / ||div s||^2 of linear symmetric s, from the inverses of the cells' covariances."""
    values = np.linalg.eigvalsh(sharpness)
    return 2 / (values.sum(axis=1) + values[:, -1])
