"""Local coordinate systems, in which solver decks may give their nodes."""

from dataclasses import dataclass, field

import numpy as np

from parfem.parallel.errors import InputError


@dataclass(frozen=True)
class Frame:
    """`axes` holds the local unit vectors as rows."""

    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))

    def to_global(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes


def unit(vector: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(vector)
    if not length > 0:
        raise InputError("the points that define an axis coincide or lie on one line. Move them apart.")
    return vector / length


def from_cylindrical(points: np.ndarray) -> np.ndarray:
    """From rows of (r, azimuth in degrees, z)."""
    r, azimuth = points[:, 0], np.radians(points[:, 1])
    return np.c_[r * np.cos(azimuth), r * np.sin(azimuth), points[:, 2]]


def from_spherical(points: np.ndarray) -> np.ndarray:
    """From rows of (r, angle from the z axis, azimuth), in degrees."""
    r, polar = points[:, 0], np.radians(points[:, 1])
    return from_cylindrical(np.c_[r * np.sin(polar), points[:, 2], r * np.cos(polar)])
