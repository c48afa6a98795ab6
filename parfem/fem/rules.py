"""Points in a reference cell, with weights and tabulated shape functions."""

from __future__ import annotations

import itertools
import math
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
    stride: int = 1  # a rule of very many points holds only the views whose numbers are multiples of this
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
def single_node_rule(shape: Shape, degree: int) -> Rule:
    """Each view is one of the nodes."""
    return Rule(shape, np.ascontiguousarray(shape.nodes(degree)[:, None]), np.ones(1))


@cache
def composite_rule(shape: Shape, order: int, levels: int) -> Rule:
    """A cell's rule on each of its descendants of this many levels."""
    points, weights = _quadrature(shape.basix_cell, order)
    for _ in range(levels):
        points, weights = shape.in_parent(points).reshape(-1, shape.dim), np.tile(weights, 2**shape.dim) / 2**shape.dim
    return Rule(shape, points[None], weights, interior=True)


def _facet_cell(shape: Shape) -> basix.CellType:
    return basix.CellType.interval if shape.dim == 2 else (TRIANGLE if shape.simplex else QUADRILATERAL).basix_cell


@cache
def facet_rule(shape: Shape, order: int) -> Rule:
    """One rule for all the `facet_views` of a shape."""
    return _on_views(shape, *_quadrature(_facet_cell(shape), order))


@cache
def dense_facet_rule(shape: Shape, pieces: int) -> Rule:
    """For data that jump: a rule of order 3 on each part of a whole facet that is cut this often along each side."""
    points, weights = _quadrature(_facet_cell(shape), 3)
    origins = np.array(list(itertools.product(range(pieces), repeat=shape.dim - 1)))[:, None]
    parts = origins + points
    if shape.dim == 3 and shape.simplex:
        steps = origins.sum(axis=(1, 2))
        parts = np.concatenate([parts[steps < pieces], (origins + 1 - points)[steps < pieces - 1]])
    points, weights = parts.reshape(-1, shape.dim - 1) / pieces, np.tile(weights, len(parts)) / len(parts)
    return _on_views(shape, points, weights, stride=math.prod(facet_views(shape).shape[1:3]))


@cache
def facet_corner_rule(shape: Shape) -> Rule:
    """For evaluating a hair inside a facet's corners, where data that end or are infinite there have a value."""
    corners = np.array(basix.geometry(_facet_cell(shape)))
    return _on_views(shape, corners + 1e-6 * (corners.mean(axis=0) - corners), np.ones(len(corners)))


def _on_views(shape: Shape, points: np.ndarray, weights: np.ndarray, stride: int = 1) -> Rule:
    views = facet_views(shape)
    corners = shape.centres[views.reshape(-1, views.shape[-1])[::stride]]
    tangents = corners[:, 1 : shape.dim] - corners[:, :1]
    normals = tangents[:, 0, ::-1] * [1, -1] if shape.dim == 2 else np.cross(tangents[:, 0], tangents[:, 1])
    normals *= np.sign(((corners[:, 0] - shape.centres[-1]) * normals).sum(axis=1, keepdims=True))
    return Rule(shape, corners[:, :1] + points @ tangents, weights, normals, stride=stride)


@cache
def view_corner_weights(shape: Shape) -> np.ndarray:
    """The corners of each of the `facet_views` as sums of the cell's, `(views, facet's corners, cell's corners)`."""
    views = facet_views(shape)
    return shape.tabulate(1, shape.centres[views.reshape(-1, views.shape[-1])])[0]


def _quadrature(cell: basix.CellType, order: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = basix.make_quadrature(cell, max(order, 1))
    # A point on the cell's surface would see the neighbour's material.
    is_simplex = cell in (basix.CellType.triangle, basix.CellType.tetrahedron)
    if np.min(weights) <= 0 or (is_simplex and min(np.min(points), 1 - np.sum(points, axis=1).max()) < 1e-9):
        points, weights = basix.make_quadrature(cell, order, basix.QuadratureType.xiao_gimbutas)
    return np.array(points), np.array(weights)
