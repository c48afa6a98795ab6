"""Steady diffusion or heat conduction."""

from functools import cache

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.rules import Rule
from parfem.models.model import Model
from parfem.models.properties import Material, Property
from parfem.parallel.compiled import fixed, kernel


class Diffusion(Model):
    """-div(k grad u) = source."""

    properties = (Property("conductivity"),)
    flux_is_modulus_times_gradient = True

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        return material["conductivity"][..., None, None] * gradient

    def stiffness(self, batch: Batch, material: Material) -> np.ndarray:
        return laplacian(batch, material["conductivity"])

    def modulus(self, size: tuple[int, int], material: Material) -> np.ndarray:
        return material["conductivity"]


def laplacian(batch: Batch, coefficient: np.ndarray) -> np.ndarray:
    """K_ab = integral of k grad N_a . grad N_b, as `(cells, nodes, nodes, 1, 1)`."""
    # With the metric G = k w J^-1 J^-T at each point, K_ab = sum G_kl dN_a/dxi_k dN_b/dxi_l is one matrix product.
    products = _derivative_products(batch.rule, batch.space.degree)
    metrics = _metrics(batch.inverse_jacobians, batch.weights * coefficient, fixed(batch.dim)).reshape(len(batch), -1)
    return (metrics @ products.reshape(metrics.shape[1], -1)).reshape(len(batch), *products.shape[3:], 1, 1)


@cache
def _derivative_products(rule: Rule, degree: int) -> np.ndarray:
    derivatives = rule.basis(degree)[1][0]
    return np.ascontiguousarray(np.einsum("qak,qbl->qklab", derivatives, derivatives))


@kernel
def _metrics(inverse: np.ndarray, weights: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    dim = len(axes)
    metrics = np.empty((*weights.shape, dim, dim))
    for cell in range(weights.shape[0]):
        for q in range(weights.shape[1]):
            at = min(q, inverse.shape[1] - 1)
            for k in range(dim):
                for m in range(dim):
                    dot = 0.0
                    for i in range(dim):
                        dot += inverse[cell, at, k, i] * inverse[cell, at, m, i]
                    metrics[cell, q, k, m] = weights[cell, q] * dot
    return metrics
