"""Points in a reference cell, with weights and tabulated shape functions."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache

import basix
import numpy as np

from parfem.mesh.shapes import QUADRILATERAL, TRIANGLE, Shape
from parfem.mesh.sides import facet_views


@dataclass(frozen=True, eq=False)
class Rule:
    """`points (views, points, dim)` with `weights (points,)`. Each cell of a batch uses one of the views.

    A rule on facets has the outward `normals (views, dim)`, as long as the view is large against the reference facet.
    """

    shape: Shape
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None
    interior: bool = False  # no point lies on the cell's boundary
    _tables: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def at(cls, shape: Shape, points: np.ndarray) -> Rule:
        """For evaluating, not integrating, at `points (points, dim)`."""
        return cls(shape, points[None], np.ones(len(points)))

    def basis(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Shape functions `(views, points, nodes)` and their derivatives `(views, points, nodes, dim)`."""
        if degree not in self._tables:
            self._tables[degree] = self.shape.tabulate(degree, self.points)
        return self._tables[degree]

    def fit(self, degree: int) -> np.ndarray:
        """From values at a cell rule's points to the nearest polynomial's at the nodes, `(nodes, points)`."""
        basis = self.basis(degree)[0][0]
        return np.linalg.solve(basis.T * self.weights @ basis, basis.T * self.weights)


@cache
def cell_rule(shape: Shape, order: int) -> Rule:
    """Exact for polynomials of this order, with positive weights."""
    points, weights = _quadrature(shape.basix_cell, order)
    return Rule(shape, points[None], weights, interior=True)


@cache
def node_rule(shape: Shape, degree: int) -> Rule:
    return Rule.at(shape, shape.nodes(degree))


@cache
def facet_rule(shape: Shape, order: int) -> Rule:
    """One rule for all the `facet_views` of a shape."""
    views = facet_views(shape)
    corners = shape.centres[views.reshape(-1, views.shape[-1])]
    tangents = corners[:, 1 : shape.dim] - corners[:, :1]
    if shape.dim == 2:
        points, weights = _quadrature(basix.CellType.interval, order)
        normals = tangents[:, 0, ::-1] * [1, -1]
    else:
        points, weights = _quadrature((TRIANGLE if shape.simplex else QUADRILATERAL).basix_cell, order)
        normals = np.cross(tangents[:, 0], tangents[:, 1])
    normals *= np.sign(((corners[:, 0] - shape.centres[-1]) * normals).sum(axis=1, keepdims=True))
    return Rule(shape, corners[:, :1] + points @ tangents, weights, normals)


@cache
def view_corner_weights(shape: Shape) -> np.ndarray:
    """The corners of each of the `facet_views` as sums of the cell's, `(views, facet's corners, cell's corners)`."""
    views = facet_views(shape)
    return shape.tabulate(1, shape.centres[views.reshape(-1, views.shape[-1])])[0]


def _quadrature(cell: basix.CellType, order: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = basix.make_quadrature(cell, max(order, 1))
    if np.min(weights) <= 0:
        points, weights = basix.make_quadrature(cell, order, basix.QuadratureType.xiao_gimbutas)
    return np.array(points), np.array(weights)
