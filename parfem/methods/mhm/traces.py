"""The tractions on a face: discontinuous polynomials on its sub-faces.

A traction is a force per unit of the *reference* face's measure. Its work on a displacement is then the same table for
every cell, and a uniform stress is within reach on warped faces too.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from parfem.mesh.shapes import QUADRILATERAL, TRIANGLE, Shape
from parfem.mesh.sides import facet_views

_SEGMENT = Shape("interval", 1, False)


@dataclass(frozen=True)
class Traces:
    """The Lagrange polynomials of one `degree` on the facets of a `shape`, each refined `subfaces` times."""

    shape: Shape
    degree: int
    subfaces: int

    @property
    def face(self) -> Shape:
        return _SEGMENT if self.shape.dim == 2 else TRIANGLE if self.shape.simplex else QUADRILATERAL

    @property
    def size(self) -> int:
        """The number of scalar functions on a face."""
        return len(self.face.nodes(self.degree)) << self.face.dim * self.subfaces

    @cached_property
    def _corners(self) -> np.ndarray:
        """Of the sub-faces, `(sub-faces, corners, dim - 1)`."""
        corners = self.face.corners[None]
        halves = self.face.tabulate(1, self.face.centres[self.face.children])[0]
        for _ in range(self.subfaces):
            corners = (halves @ corners[:, None]).reshape(-1, *corners.shape[1:])
        return corners

    def tabulate(self, points: np.ndarray) -> np.ndarray:
        """The functions `(groups, points, size)` at `points (groups, points, dim - 1)`. A group is in one sub-face."""
        centres = coordinates_in(self._corners, points.mean(axis=1))
        holders = self.face.tabulate(1, centres)[0].min(axis=2).argmax(axis=0)
        values = self.face.tabulate(self.degree, coordinates_in(self._corners[holders], points))[0]
        table = np.zeros((*points.shape[:2], len(self._corners), values.shape[2]))
        table[np.arange(len(points)), :, holders] = values
        return table.reshape(*points.shape[:2], self.size)

    def restriction(self, corners: np.ndarray) -> np.ndarray:
        """The matrix from a face's coefficients to those of a facet whose `corners` lie at these points of the face."""
        nodes = self.face.tabulate(1, self.face.nodes(self.degree))[0] @ self._corners
        fraction = abs(np.linalg.det(corners[1 : self.shape.dim] - corners[0]))
        return fraction * self.tabulate(self.face.tabulate(1, nodes)[0] @ corners).reshape(self.size, self.size)


def coordinates_in(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where `points (..., points, dim)` lie in flat facets with `corners (..., corners, dim)`."""
    tangents = corners[..., 1:3, :] - corners[..., :1, :]
    return (points - corners[..., :1, :]) @ np.linalg.pinv(tangents)


@cache
def placements(traces: Traces) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `Traces.restriction`s, and which one serves each `(1 + child, facet, orientation of the face)`.

    In row 0 the face is the cell's own facet. In the others it is the facet of the parent that holds the child's.
    """
    shape, views = traces.shape, facet_views(traces.shape)[:, 0]
    corners = np.zeros((1 + len(shape.children), *views.shape, shape.dim - 1))
    for row, (number, facet) in itertools.product(range(len(corners)), enumerate(shape.facets)):
        holder, points = facet, np.array(shape.entities[facet])
        if row and shape.child_entities[row - 1, facet] in shape.facets:
            holder, points = shape.child_entities[row - 1, facet], shape.children[row - 1, points]
        corners[row, number] = coordinates_in(shape.corners[views[holder - shape.facets[0]]], shape.centres[points])
    halves = np.rint(2 * corners).astype(int).reshape(-1, *corners.shape[3:])
    distinct, numbers = np.unique(halves, axis=0, return_inverse=True)
    return np.array([traces.restriction(half / 2) for half in distinct]), numbers.reshape(corners.shape[:3])
