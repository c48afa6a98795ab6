"""The jumps of the flux on inner facets, from its values in the cells alone.

Each cell's flux is fitted by a polynomial and carried to its facets by a table, and a facet is taken as flat. That is
exact on straight simplices and parallelepipeds, gives no jump in a constant flux on any cell, and is several times
faster than `FacetResiduals`, which maps every facet point.
"""

from functools import cache

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.rules import Rule, facet_rule
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.mesh.sides import Sides, facet_views
from parfem.parallel.compiled import Axes, fixed, kernel


class FluxJumps:
    """`add` the flux of all cells, then `add_moments`. `order` is the facet rule's. Building it is collective."""

    def __init__(self, space: Space, components: int, order: int) -> None:
        self._space, self._order, self._sides = space, order, Sides(space.forest)
        points = len(facet_rule(space.forest.shapes[0], order).weights)
        self._first, self._counts, self._side_counts = _ranges(
            self._sides.cells, self._sides.pieces, len(space.forest), self._sides.sharing.size
        )
        self._forces = np.zeros((self._sides.sharing.size, points, components))

    def add(self, batch: Batch, flux: np.ndarray) -> None:
        """Add `flux (cells, points, components, dim)` at a rule of one point, or of order 2 p at least."""
        sides, to_facets = self._sides, _to_facets(batch.rule, self._order, self._space.degree)
        ranges = self._first[batch.cells], self._counts[batch.cells], sides.views, sides.pieces
        spans = _spans(batch.shape, batch.map_degree)
        _add_forces(
            self._forces, *ranges, batch.geometry, spans, to_facets, np.ascontiguousarray(flux), fixed(batch.dim)
        )

    def add_moments(self, loads: np.ndarray, tables: list[np.ndarray]) -> None:
        """Add half the jumps' integrals against functions to `loads (leaves, functions, components)`. Collective.

        `tables` holds the functions' values `(views, points, functions)` for each of the forest's shapes.
        """
        sides = self._sides
        sides.sharing.reduce(self._forces)
        inner = sides.sharing.reduce(self._side_counts.copy()) == 2
        for kind, table in enumerate(tables):
            chosen, sizes = self._space.forest.leaves.kind == kind, (fixed(table.shape[2]), fixed(loads.shape[2]))
            _add_moments(loads, chosen, inner, sides.cells, sides.views, sides.pieces, self._forces, table, *sizes)


@cache
def _to_facets(rule: Rule, order: int, degree: int) -> np.ndarray:
    """From values at a cell's points to weighted ones at its facets', `(views, facet's points, cell's points)`."""
    on_facets, weights = facet_rule(rule.shape, order), rule.weights
    if len(weights) == 1:
        return np.tile(on_facets.weights[:, None], (len(on_facets.points), 1, 1))
    return on_facets.basis(degree)[0] @ rule.fit(degree) * on_facets.weights[:, None]


@cache
def _spans(shape: Shape, map_degree: int) -> np.ndarray:
    """Sums of the map's nodes `(views, dim, nodes)`: a vector out through each view, then the view's mean tangents."""
    views = facet_views(shape)
    corners = shape.tabulate(map_degree, shape.centres[views.reshape(-1, views.shape[-1])])[0]
    tangents = corners[:, 1 : shape.dim] - corners[:, :1]
    if corners.shape[1] == 4:
        tangents = (tangents + corners[:, 3:] - corners[:, [2, 1]]) / 2
    outward = corners.mean(axis=1) - shape.tabulate(map_degree, shape.corners)[0].mean(axis=0)
    return np.concatenate([outward[:, None], tangents], axis=1)


@kernel
def _ranges(cells: np.ndarray, pieces: np.ndarray, leaves: int, piece_count: int) -> tuple[np.ndarray, ...]:
    """The first of each leaf's sides, which are consecutive; their number; and the number of each piece's."""
    first, counts, of_pieces = np.empty(leaves, np.int64), np.zeros(leaves, np.int8), np.zeros(piece_count, np.int8)
    for side in range(len(cells) - 1, -1, -1):
        first[cells[side]] = side
        counts[cells[side]] += 1
        of_pieces[pieces[side]] += 1
    return first, counts, of_pieces


@kernel
def _add_forces(
    forces: np.ndarray,
    first: np.ndarray,
    counts: np.ndarray,
    views: np.ndarray,
    pieces: np.ndarray,
    geometry: np.ndarray,
    spans: np.ndarray,
    to_facets: np.ndarray,
    flux: np.ndarray,
    axes: Axes,
) -> None:
    dim, normal_flux = len(axes), np.empty(flux.shape[1])
    for cell in range(len(first)):
        for side in range(np.uint64(first[cell]), np.uint64(first[cell] + counts[cell])):
            view, piece = np.uint32(views[side]), np.uint32(pieces[side])
            ox = oy = oz = ax = ay = az = bx = by = bz = 0.0
            for node in range(1, geometry.shape[1]):
                x, y = geometry[cell, node, 0] - geometry[cell, 0, 0], geometry[cell, node, 1] - geometry[cell, 0, 1]
                z = geometry[cell, node, 2] - geometry[cell, 0, 2] if dim == 3 else 0.0
                o, a, b = spans[view, 0, node], spans[view, 1, node], spans[view, dim - 1, node]
                ox, oy, oz = ox + o * x, oy + o * y, oz + o * z
                ax, ay, az = ax + a * x, ay + a * y, az + a * z
                bx, by, bz = bx + b * x, by + b * y, bz + b * z
            nx, ny, nz = (ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx) if dim == 3 else (ay, -ax, 0.0)
            sign = 1.0 if nx * ox + ny * oy + nz * oz > 0 else -1.0
            for i in range(flux.shape[2]):
                for q in range(flux.shape[1]):
                    across = flux[cell, q, i, 0] * nx + flux[cell, q, i, 1] * ny
                    normal_flux[q] = across + flux[cell, q, i, 2] * nz if dim == 3 else across
                for point in range(to_facets.shape[1]):
                    force = 0.0
                    for q in range(flux.shape[1]):
                        force += to_facets[view, point, q] * normal_flux[q]
                    forces[piece, point, i] -= sign * force


@kernel
def _add_moments(
    loads: np.ndarray,
    chosen: np.ndarray,
    inner: np.ndarray,
    cells: np.ndarray,
    views: np.ndarray,
    pieces: np.ndarray,
    forces: np.ndarray,
    table: np.ndarray,
    functions: Axes,
    components: Axes,
) -> None:
    for side in range(len(cells)):
        cell, view, piece = np.uint64(cells[side]), np.uint32(views[side]), np.uint32(pieces[side])
        if chosen[cell] and inner[piece]:
            for point in range(table.shape[1]):
                for i in range(len(components)):
                    half = forces[piece, point, i] / 2
                    for a in range(len(functions)):
                        loads[cell, a, i] += half * table[view, point, a]
