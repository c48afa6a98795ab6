"""The damage law.

    sigma = (1 - d) s - p I
    1 - d = q / r
    dq = -2 H q dr
    H = Hbar l / (1 - Hbar l)
    Hbar = r0^2 / (6 mu G)

r is the largest von Mises value that the smoothed effective stress s has reached, and q is the strength that is left.
Both are in units of the strength r0, and start at 1. The band's width l makes it dissipate G per unit area.
"""

import numpy as np

from parfem.models.elasticity import shear_modulus
from parfem.models.mixed_elasticity import MixedElasticity
from parfem.models.properties import Material, Property

# l over |K|^(1/d). Smoothing widens the band past one cell; docs/methods/damage.md has the calibration.
BAND_WIDTHS = {"triangle": 4.0, "quadrilateral": 3.1, "tetrahedron": 4.7, "hexahedron": 3.1}
# With a larger Hbar l, smoothing carries damage past a band's tip, and the band may run straight on like a crack.
WIDEST_BAND = 0.03


class Damage(MixedElasticity):
    properties = (*MixedElasticity.properties, Property("strength"), Property("fracture_energy"))

    @property
    def field_names(self) -> tuple[str, ...]:
        return (*super().field_names, "damage")


def brittleness(material: Material) -> np.ndarray:
    """Hbar, an inverse length."""
    return material["strength"] ** 2 / (6 * shear_modulus(material) * material["fracture_energy"])


def weakened(q: np.ndarray, softening: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """q after r has risen. As an update, it lets H change with the cell's size while the damage stays."""
    return q * np.exp(-2 * softening * rise)
