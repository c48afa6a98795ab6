"""Solids whose stress depends on their history.

Strains and stresses are Mandel vectors `(cells, points, n)`: xx, yy, zz, then sqrt(2) times xy, and in 3D yz and xz.
So a double contraction is a dot product, and a tangent is a matrix.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from parfem.models.elasticity import Elasticity, shear_modulus
from parfem.models.properties import Material, Property
from parfem.models.solid import Solid, stress_results, unpacked

History = dict[str, np.ndarray]
_DIFFERENCE = 1e-6  # of the elastic strain
_PLANE_ENOUGH, _MOST_SECANTS = 1e-11, 60  # of the strain, and the steps towards that


class InelasticSolid(Elasticity):
    """A law with a history, for `model = "plasticity"`. A subclass names what it remembers, and gives `respond`.

    The law is one of 3D, whatever the plane. `E` and `nu` are its elasticity at the start, when all history is zero.
    """

    properties: tuple[Property, ...] = (
        Property("E"),
        Property("nu", lambda nu: (nu > -1) & (nu < 0.5), "above -1 and below 0.5, such as 0.3 for steel"),
    )
    scalars: ClassVar[tuple[str, ...]] = ()  # `(cells, points)`. Each is a field of the results too
    tensors: ClassVar[tuple[str, ...]] = ()  # Mandel vectors

    def __init__(self, dim: int, plane: str = "strain") -> None:
        Solid.__init__(self, dim, plane)  # in plane stress too, it has a bulk modulus

    @abstractmethod
    def respond(self, strain: np.ndarray, history: History, material: Material) -> tuple[np.ndarray, History]:
        """The stress and the new history after a straight step to `strain`. It must not change its arguments."""

    def consistent_tangent(self, strain: np.ndarray, history: History, material: Material) -> np.ndarray:
        """d stress / d strain of `respond`, `(cells, points, n, n)`. By default, its symmetric part by differences."""
        stress = self.respond(strain, history, material)[0]
        sizes = length(stress) / material["E"] + 1e-3 * length(strain)
        step = _DIFFERENCE * np.where(sizes > 0, sizes, _DIFFERENCE)[..., None]
        changed = (self.respond(strain + step * unit, history, material)[0] for unit in np.eye(strain.shape[-1]))
        tangent = np.stack([(each - stress) / step for each in changed], axis=-1)
        return (tangent + tangent.swapaxes(-1, -2)) / 2

    def elastic_stress(self, strain: np.ndarray, material: Material) -> np.ndarray:
        """Hooke's law."""
        return isotropic(strain, bulk_modulus(material), 2 * shear_modulus(material))

    def elastic_strain(self, stress: np.ndarray, material: Material) -> np.ndarray:
        """Its inverse."""
        return isotropic(stress, 1 / (9 * bulk_modulus(material)), 1 / (2 * shear_modulus(material)))

    def admissible(self, stress: np.ndarray, history: History, material: Material) -> np.ndarray:
        """A stress that smoothing has made, moved back into the law's range."""
        return stress

    @property
    def field_names(self) -> tuple[str, ...]:
        return (*super().field_names, *self.scalars)

    def inelastic_results(self, stress: np.ndarray, history: History, material: Material) -> dict[str, np.ndarray]:
        """The fields for result files and probes, from the recovered `stress` and `history`."""
        fields = stress_results(unpacked(self.admissible(stress, history, material)))
        return fields | {name: history[name][..., None] for name in self.scalars}


def in_plane_stress(law: InelasticSolid, strain: np.ndarray, history: History, material: Material) -> np.ndarray:
    """The `strain` with the zz at which the stress has none, by secants that stay within the bracket found so far."""
    strain, slope = strain.copy(), bulk_modulus(material) + 4 / 3 * shear_modulus(material)
    across, low, high = strain[..., 2], np.full(slope.shape, -np.inf), np.full(slope.shape, np.inf)
    stress = law.respond(strain, history, material)[0][..., 2]
    for _ in range(_MOST_SECANTS):
        if not (is_open := abs(stress / slope) > _PLANE_ENOUGH * length(strain)).any():
            break
        low, high = np.where(stress < 0, across, low), np.where(stress > 0, across, high)
        with np.errstate(invalid="ignore", divide="ignore"):
            guess = across - stress / slope
            move = np.where(is_open, np.where((low < guess) & (guess < high), guess, (low + high) / 2) - across, 0)
            across += move
            earlier, stress = stress, law.respond(strain, history, material)[0][..., 2]
            secant = (stress - earlier) / move
        slope = np.where(is_open & (secant > 0), secant, slope)
    return strain


def without_stress_across(tangent: np.ndarray) -> np.ndarray:
    """The tangent of plane stress, by static condensation."""
    return tangent - tangent[..., :, 2:3] * tangent[..., 2:3, :] / tangent[..., 2:3, 2:3]


def bulk_modulus(material: Material) -> np.ndarray:
    return material["E"] / (3 - 6 * material["nu"])


def identity(size: int) -> np.ndarray:
    return (np.arange(size) < 3).astype(float)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def deviator(vectors: np.ndarray) -> np.ndarray:
    one = identity(vectors.shape[-1])
    return vectors @ (np.eye(len(one)) - np.outer(one, one) / 3)


def isotropic(strain: np.ndarray, bulk: np.ndarray, secant: np.ndarray) -> np.ndarray:
    """K tr(eps) 1 + secant dev(eps)."""
    one = identity(strain.shape[-1])
    return secant[..., None] * strain + ((bulk - secant / 3) * (strain @ one))[..., None] * one


def isotropic_tangent(size: int, bulk: np.ndarray, secant: np.ndarray) -> np.ndarray:
    one = identity(size)
    return np.tensordot(np.stack([secant, bulk - secant / 3], axis=-1), [np.eye(size), np.outer(one, one)], 1)


def packed(tensors: np.ndarray, dim: int) -> np.ndarray:
    """The Mandel vectors of the symmetric part of `tensors`, which are 3 by 3 or else have no third row."""
    tensors = np.pad(tensors, [(0, 0)] * (tensors.ndim - 2) + [(0, 3 - tensors.shape[-1])] * 2)
    rows, columns = [0, 1, 2, 0, 1, 0][: 2 * dim], [0, 1, 2, 1, 2, 2][: 2 * dim]
    return (tensors[..., rows, columns] + tensors[..., columns, rows]) / np.where(identity(2 * dim), 2, np.sqrt(2))
