"""Elasticity in the displacement and the pressure p = -lambda div u."""

from __future__ import annotations

import numpy as np

from parfem.models.elasticity import isotropic_stress, shear_modulus
from parfem.models.pressure import SolidWithPressure
from parfem.models.properties import Material

# The pressure unknown stands for at least this lambda / mu, which keeps its compliance finite and positive.
_LEAST_LAMBDA = 0.01


class MhmElasticity(SolidWithPressure):
    """sigma = 2 mu eps - p I, with div u + p / lambda = 0. The `flux` is 2 mu eps alone."""

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        mu = shear_modulus(material)
        return isotropic_stress(gradient, np.zeros_like(mu), mu)

    def split_lambda(self, material: Material) -> tuple[np.ndarray, np.ndarray]:
        """`compliance` and `rest`, with lambda = 1 / compliance + rest. The rest is 0 unless nu is near or below 0."""
        nu, mu = material["nu"], shear_modulus(material)
        denominator = 1 - nu if self.plane_stress else 1 - 2 * nu
        carried = np.maximum(2 * nu, _LEAST_LAMBDA * denominator)
        return denominator / (carried * mu), mu * (2 * nu - carried) / np.maximum(denominator, 1e-300)

    def pressure_modulus(self, material: Material) -> np.ndarray:
        compliance, rest = self.split_lambda(material)
        return 1 / compliance + rest
