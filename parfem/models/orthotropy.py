"""Elasticity and conduction that differ along three axes at right angles, which may turn from place to place."""

import numpy as np

from parfem.models.model import Model
from parfem.models.properties import Material, Property
from parfem.models.solid import Solid
from parfem.parallel.errors import InputError

_PAIRS = ("12", "13", "23")
# The components of the first two axes. By default they are x and y.
AXES = tuple(
    Property(f"axis{number}{name}", np.isfinite, "finite", float(number == place))
    for number in (1, 2)
    for place, name in enumerate("xyz", 1)
)


def axes_of(material: Material) -> np.ndarray:
    """Rows of unit vectors `(cells, points, 3, 3)`. The second is made square to the first."""
    first, second = (np.stack([material[f"axis{number}{name}"] for name in "xyz"], axis=-1) for number in (1, 2))
    third = np.cross(first, second)
    axes = np.stack([first, np.cross(third, first), third], axis=-2)
    lengths = np.linalg.norm(axes, axis=-1, keepdims=True)
    if not (lengths > 0).all():
        raise InputError("material.axes: they are zero or parallel in places; give two different directions")
    return axes / lengths


class OrthotropicConduction(Model):
    properties = (*(Property(f"conductivity{number}") for number in "123"), *AXES)

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        axes = axes_of(material)[..., : self.dim]
        conductivities = np.stack([material[f"conductivity{number}"] for number in "123"], axis=-1)
        return gradient @ axes.swapaxes(-1, -2) * conductivities[..., None, :] @ axes


class OrthotropicElasticity(Solid):
    """nu_ij is the contraction along j under a stress along i. A shear modulus of 0 stands for the isotropic one."""

    properties = (
        *(Property(f"E{number}") for number in "123"),
        *(Property(f"nu{pair}", np.isfinite, "finite") for pair in _PAIRS),
        *(Property(f"G{pair}", lambda values: values >= 0) for pair in _PAIRS),
        *AXES,
    )

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        size = gradient.shape[-1]
        return self.full_stress(gradient, material)[..., :size, :size]

    def full_stress(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        axes = axes_of(material)
        along = axes[..., : gradient.shape[-1]]
        own = along @ gradient @ along.swapaxes(-1, -2)
        stress, normal = own + own.swapaxes(-1, -2), np.arange(3)
        for pair in _PAIRS:
            given, (i, j) = material[f"G{pair}"], (int(digit) - 1 for digit in pair)
            modulus = np.where(given > 0, given, material["E1"] / (2 + 2 * material["nu12"]))
            stress[..., [i, j], [j, i]] *= modulus[..., None]
        stress[..., normal, normal] = (self._normal_stiffness(material) @ own[..., normal, normal, None])[..., 0]
        return axes.swapaxes(-1, -2) @ stress @ axes

    def _normal_stiffness(self, material: Material) -> np.ndarray:
        """From the strains along the axes to the stresses along them, `(cells, points, 3, 3)`."""
        compliance = np.eye(3) / np.stack([material[f"E{number}"] for number in "123"], axis=-1)[..., None]
        for pair in _PAIRS:
            i, j = (int(digit) - 1 for digit in pair)
            compliance[..., i, j] = compliance[..., j, i] = -material[f"nu{pair}"] * compliance[..., i, i]
        size, stiffness = 2 if self.plane_stress else 3, np.zeros_like(compliance)
        if not all((np.linalg.det(compliance[..., :n, :n]) > 0).all() for n in (2, size)):
            raise InputError(
                "material: its Poisson's ratios are too large for its moduli; nu12 goes with a stress along 1"
            )
        stiffness[..., :size, :size] = np.linalg.inv(compliance[..., :size, :size])
        return stiffness

    def modulus(self, size: tuple[int, int], material: Material) -> np.ndarray:
        """The geometric mean of the moduli in the part's own directions."""
        return np.prod([material[f"E{number}"] ** (1 / self.dim) for number in "123"[: self.dim]], axis=0)
