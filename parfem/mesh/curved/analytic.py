"""The nearest points on lines, circles, planes and what turning a line or circle makes, by formula. Not collective.

Each shape is found from a few of its points, in OpenCASCADE's parameters. It has no rim, and its angles are those
within half a turn of the `middle` that it was found at.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

Places = Callable[[np.ndarray], np.ndarray]  # from parameters (points, dim) to places (points, 3)
_QUARTER_TURNS = np.array([0, np.pi / 2, np.pi])


class Projector(Protocol):
    def feet(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places `(points, 3)` nearest to `x (points, 3)`, and their parameters `(points, dim)`."""


def analytic_projector(kind: str, places: Places, low: np.ndarray, high: np.ndarray) -> Projector | None:
    """For one of Gmsh's types of entity, with its parameters between `low` and `high`."""
    middle = (low + high) / 2

    def meridian(v: np.ndarray) -> np.ndarray:
        return places(np.column_stack([np.full(len(v), middle[0]), v]))

    if kind in ("Line", "Plane"):
        return _Flat(places, middle, high - low)
    if kind == "Circle":
        return _Circle(places, middle[0])
    if kind not in ("Cylinder", "Cone", "Sphere", "Torus"):
        return None
    parallel = _Circle(lambda u: places(np.column_stack([u, np.full(len(u), middle[1])])), middle[0])
    if kind in ("Cylinder", "Cone"):
        return _Revolved(parallel, _Flat(meridian, middle[1:], (high - low)[1:]))
    return _Revolved(parallel, _Circle(meridian, middle[1]))


def _dots(x: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`x @ directions.T`, rounded alike however many points there are, so that all ranks agree."""
    return (x[:, None] * directions).sum(axis=2)


class _Flat:
    def __init__(self, places: Places, middle: np.ndarray, spans: np.ndarray) -> None:
        self.middle, self.origin = middle, places(middle[None])[0]
        self.tangents = (places(middle + np.diag(spans)) - self.origin) / spans[:, None]

    def feet(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = _dots(x - self.origin, self.tangents) / (self.tangents**2).sum(axis=1)
        return self.origin + _dots(steps, self.tangents.T), self.middle + steps


class _Circle:
    """The rows of its `frame` point from the centre to the middle, a quarter turn further, and along the axis."""

    def __init__(self, places: Places, middle: float) -> None:
        first, quarter, opposite = places(middle + _QUARTER_TURNS[:, None])
        self.middle, self.centre = middle, (first + opposite) / 2
        self.radius = np.linalg.norm(first - self.centre)
        across = (np.array([first, quarter]) - self.centre) / self.radius
        self.frame = np.vstack([across, np.cross(*across)])

    def cylindrical(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The radii, angles and heights of `x` about the axis."""
        a, b, heights = _dots(x - self.centre, self.frame).T
        return np.hypot(a, b), np.arctan2(b, a), heights

    def cartesian(self, radii: np.ndarray, angles: np.ndarray, heights: np.ndarray) -> np.ndarray:
        local = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
        return self.centre + _dots(local, self.frame.T)

    def feet(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angles = self.cylindrical(x)[1]
        return self.cartesian(np.full(len(x), self.radius), angles, 0 * angles), self.middle + angles[:, None]


class _Revolved:
    """A point is turned into the plane of the `meridian`, projected onto that, and turned back."""

    def __init__(self, parallel: _Circle, meridian: Projector) -> None:
        self.parallel, self.meridian = parallel, meridian

    def feet(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parallel = self.parallel
        radii, angles, heights = parallel.cylindrical(x)
        in_plane, along = self.meridian.feet(parallel.cartesian(radii, 0 * angles, heights))
        radii, _, heights = _dots(in_plane - parallel.centre, parallel.frame).T
        return parallel.cartesian(radii, angles, heights), np.column_stack([parallel.middle + angles, along])
