"""Steady diffusion or heat conduction."""

import numpy as np

from parfem.fem.batch import Batch
from parfem.parallel.compiled import fixed, kernel
from parfem.physics.model import Material, Model, Property


class Diffusion(Model):
    """-div(k grad u) = source."""

    properties = (Property("conductivity"),)

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        return material["conductivity"][..., None, None] * gradient

    def stiffness(self, batch: Batch, material: Material) -> np.ndarray:
        return laplacian(batch, material["conductivity"])

    def modulus(self, size: tuple[int, int], material: Material) -> np.ndarray:
        return material["conductivity"]


def laplacian(batch: Batch, coefficient: np.ndarray) -> np.ndarray:
    """K_ab = integral of k grad N_a . grad N_b, as `(cells, nodes, nodes, 1, 1)`."""
    gradients = batch.basis_gradients
    return _laplacian(gradients, batch.weights * coefficient, fixed(gradients.shape[2]), fixed(batch.dim))[
        ..., None, None
    ]


@kernel
def _laplacian(
    gradients: np.ndarray, weights: np.ndarray, of_cell: tuple[int, ...], axes: tuple[int, ...]
) -> np.ndarray:
    nodes = len(of_cell)
    matrices = np.empty((len(weights), nodes, nodes))
    for cell in range(len(weights)):
        for a in range(nodes):
            for b in range(a + 1):
                value = 0.0
                for q in range(weights.shape[1]):
                    dot = 0.0
                    for i in range(len(axes)):
                        dot += gradients[cell, q, a, i] * gradients[cell, q, b, i]
                    value += weights[cell, q] * dot
                matrices[cell, a, b] = matrices[cell, b, a] = value
    return matrices
