"""Elasticity split into a deviator and a pressure, which stays meaningful at nu = 0.5."""

from __future__ import annotations

import numpy as np

from parfem.models.elasticity import isotropic_stress, shear_modulus
from parfem.models.pressure import SolidWithPressure
from parfem.models.properties import Material
from parfem.parallel.errors import InputError


class MixedElasticity(SolidWithPressure):
    """sigma = s - p I, with s = 2 mu (eps - tr(eps) I / 3) and div u + p / kappa = 0. The `flux` is s alone."""

    def __init__(self, dim: int, plane: str = "strain") -> None:
        super().__init__(dim, plane)
        if self.plane_stress:
            raise InputError(
                'physics.plane: the mixed method and damage do not support plane stress; use "strain", '
                'or for elasticity method = "galerkin", which does not lock in plane stress'
            )

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        mu = shear_modulus(material)
        return isotropic_stress(gradient, -2 / 3 * mu, mu)

    def stress_zz(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        return -2 / 3 * shear_modulus(material) * (gradient[..., 0, 0] + gradient[..., 1, 1])

    def pressure_modulus(self, material: Material) -> np.ndarray:
        return 1 / compressibility(material)


def compressibility(material: Material) -> np.ndarray:
    """1 / kappa."""
    return 3 * (1 - 2 * material["nu"]) / material["E"]
