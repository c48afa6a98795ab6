"""Eshelby's tensor of a disc or a ball, S e = a tr(e) I + b e."""

import numpy as np

from parfem.models.properties import Material
from parfem.models.solid import Solid


def effective_ratio(model: Solid, material: Material) -> np.ndarray:
    """Poisson's ratio, or for plane stress that of the plane strain with the same stiffness."""
    nu = material["nu"]
    return nu / (1 + nu) if model.plane_stress else nu


def eshelby(model: Solid, material: Material) -> tuple[np.ndarray, np.ndarray]:
    """a and b, `(cells, points)`."""
    nu = effective_ratio(model, material)
    if model.dim == 2:
        return (4 * nu - 1) / (8 * (1 - nu)), (3 - 4 * nu) / (4 * (1 - nu))
    return (5 * nu - 1) / (15 * (1 - nu)), (8 - 10 * nu) / (15 * (1 - nu))
