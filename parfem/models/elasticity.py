"""Isotropic linear elasticity in 3D, plane strain and plane stress."""

import numpy as np

from parfem.fem.batch import Batch
from parfem.models.properties import Material, Property
from parfem.models.solid import Solid
from parfem.parallel.compiled import Axes, fixed, kernel

UP_TO_INCOMPRESSIBLE = Property("nu", lambda nu: (nu > -1) & (nu <= 0.5), "above -1 and at most 0.5")


class Elasticity(Solid):
    """sigma = 2 mu eps + lambda tr(eps) I."""

    properties: tuple[Property, ...] = (
        Property("E"),
        Property("nu", lambda nu: (nu > -1) & (nu < 0.5), 'above -1 and below 0.5 (0.5 needs method = "mixed")'),
    )

    def __init__(self, dim: int, plane: str = "strain") -> None:
        super().__init__(dim, plane)
        if self.plane_stress:
            self.properties = tuple(UP_TO_INCOMPRESSIBLE if p.name == "nu" else p for p in self.properties)

    def lame(self, material: Material) -> tuple[np.ndarray, np.ndarray]:
        """lambda and mu."""
        nu, mu = material["nu"], shear_modulus(material)
        return 2 * mu * nu / (1 - nu if self.plane_stress else 1 - 2 * nu), mu

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        return isotropic_stress(gradient, *self.lame(material))

    def stress_zz(self, gradient: np.ndarray, material: Material) -> np.ndarray | float:
        return 0.0 if self.plane_stress else self.lame(material)[0] * (gradient[..., 0, 0] + gradient[..., 1, 1])

    def stiffness(self, batch: Batch, material: Material) -> np.ndarray:
        return isotropic_stiffness(batch, *self.lame(material))

    def modulus(self, size: tuple[int, int], material: Material) -> np.ndarray:
        return 2 * shear_modulus(material)


def isotropic_stress(gradient: np.ndarray, lam: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return _stress(np.ascontiguousarray(gradient), lam, mu, fixed(gradient.shape[-1]))


def isotropic_stiffness(batch: Batch, lam: np.ndarray, mu: np.ndarray) -> np.ndarray:
    return _stiffness(batch.basis_gradients, batch.weights * lam, batch.weights * mu, fixed(batch.dim))


def shear_modulus(material: Material) -> np.ndarray:
    return material["E"] / (2 + 2 * material["nu"])


@kernel
def _stress(gradient: np.ndarray, lam: np.ndarray, mu: np.ndarray, axes: Axes) -> np.ndarray:
    stress = np.empty_like(gradient)
    for cell in range(gradient.shape[0]):
        for q in range(gradient.shape[1]):
            trace = 0.0
            for i in range(len(axes)):
                trace += gradient[cell, q, i, i]
                for j in range(len(axes)):
                    stress[cell, q, i, j] = mu[cell, q] * (gradient[cell, q, i, j] + gradient[cell, q, j, i])
            for i in range(len(axes)):
                stress[cell, q, i, i] += lam[cell, q] * trace
    return stress


@kernel
def _stiffness(gradients: np.ndarray, lam: np.ndarray, mu: np.ndarray, axes: Axes) -> np.ndarray:
    """K_aibj = sum_q lambda g_ai g_bj + mu g_aj g_bi + mu delta_ij g_a . g_b, with the weights in lambda and mu."""
    dim, (cells, points, nodes) = len(axes), gradients.shape[:3]
    matrices = np.empty((cells, nodes, nodes, dim, dim))
    block = np.empty((dim, dim))
    for cell in range(cells):
        for a in range(nodes):
            for b in range(a + 1):
                for i in range(dim):
                    for j in range(dim):
                        block[i, j] = 0.0
                dot = 0.0
                for q in range(points):
                    for i in range(dim):
                        dot += mu[cell, q] * gradients[cell, q, a, i] * gradients[cell, q, b, i]
                        for j in range(dim):
                            block[i, j] += (
                                lam[cell, q] * gradients[cell, q, a, i] * gradients[cell, q, b, j]
                                + mu[cell, q] * gradients[cell, q, a, j] * gradients[cell, q, b, i]
                            )
                for i in range(dim):
                    block[i, i] += dot
                    for j in range(dim):
                        matrices[cell, a, b, i, j] = matrices[cell, b, a, j, i] = block[i, j]
    return matrices
