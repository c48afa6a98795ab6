"""Circles, cylinders and spheres that a set of facets lies on."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Surface:
    """The points at `radius` from `center` or, for a cylinder, from the line through it along `axis`."""

    on: tuple[str, ...]
    center: tuple[float, ...]
    radius: float
    axis: tuple[float, ...] | None = None

    def radial(self, points: np.ndarray) -> np.ndarray:
        """The offsets of `points (..., dim)` from the centre or the axis."""
        radial = points - self.center
        if self.axis is not None:
            axis = np.array(self.axis) / np.linalg.norm(self.axis)
            radial = radial - (radial @ axis)[..., None] * axis
        return radial

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the surface to `points (..., dim)`. A point at the centre stays there."""
        radial = self.radial(points)
        distance = np.linalg.norm(radial, axis=-1, keepdims=True)
        return points + radial * (self.radius / np.maximum(distance, 1e-12 * self.radius) - 1)

    def distance(self, points: np.ndarray) -> np.ndarray:
        return abs(np.linalg.norm(self.radial(points), axis=-1) - self.radius)
