"""The faces of a boundary, found from its facets alone. Not collective, unless it is given `Peers` that are.

A face ends at a crease, and where a plane runs into a curve. In 2D, faces are the lines and curves of the outline.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache

import basix
import numpy as np

from parfem.mesh.shapes import Shape
from parfem.parallel.keytable import KeyTable

# By the degree of the cells. Straight facets make a round face from nine sides on, and flats up to eight.
CREASE_DEGREES = {1: 42.0, 2: 20.0}
_COPLANAR = 1e-3  # radians
_PIECES_ALONG = {1: 1, 2: 4}

Reduce = Callable[[np.ndarray, np.ufunc], np.ndarray]


class Peers:
    """The other holders of a boundary's facets. This one has none."""

    first_facet = 0

    def reducer(self, keys: np.ndarray) -> Reduce:
        """The function that combines values over all the copies of these keys."""
        return lambda values, _: values

    def anywhere(self, flags: np.ndarray) -> bool:
        return bool(flags.any())


@dataclass(frozen=True)
class Facets:
    """Each array has a row for each facet. Its *rims* are its edges, or in 2D its ends."""

    corner_keys: np.ndarray  # (corners, 2)
    rim_corners: np.ndarray  # (rims, dim - 1): places among the corners
    rim_normals: np.ndarray  # (rims, dim): outward, at the rims' middles
    areas: np.ndarray
    centres: np.ndarray  # (dim,)
    corners: np.ndarray  # (corners, dim)
    pieces: np.ndarray  # (pieces, dim, dim): the corners of flat triangles or segments that follow the facet

    @classmethod
    def of_cells(cls, shape: Shape, degree: int, keys: np.ndarray, x: np.ndarray, facets: np.ndarray) -> Facets:
        """The entities `facets` of cells with `keys (cells, corners, 2)` and nodes `x (cells, nodes, dim)`."""
        table, rows = _table(shape, degree), facets - shape.facets[0]
        corners, rims = np.array([shape.entities[facet] for facet in shape.facets])[rows], len(table.rims)

        def places(basis: np.ndarray) -> np.ndarray:
            return basis[rows] @ x

        jacobians = np.einsum("cai,cqak->cqki", x - x[:, :1], table.derivatives[rows])
        area_vectors = np.linalg.solve(jacobians, table.normals[rows, None, :, None])[..., 0]
        area_vectors *= abs(np.linalg.det(jacobians))[..., None]
        lengths = np.linalg.norm(area_vectors, axis=2)
        return cls(
            np.take_along_axis(keys, corners[..., None], axis=1),
            np.broadcast_to(table.rims, (len(x), *table.rims.shape)),
            area_vectors[:, :rims] / lengths[:, :rims, None],
            lengths[:, rims:] @ table.weights,
            places(table.at_centre)[:, 0],
            np.take_along_axis(x, corners[..., None], axis=1),
            places(table.at_samples)[:, table.pieces],
        )

    @classmethod
    def joined(cls, parts: list[Facets]) -> Facets:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def __len__(self) -> int:
        return len(self.areas)

    def __getitem__(self, rows: np.ndarray) -> Facets:
        return Facets(*(getattr(self, each.name)[rows] for each in fields(self)))

    def nearest(self, point: np.ndarray) -> np.ndarray:
        """The point of each facet that is nearest to `point`, `(facets, dim)`."""
        corners = self.pieces - point
        candidates = []
        for a, b in itertools.combinations(range(corners.shape[2]), 2):
            start, along = corners[:, :, a], corners[:, :, b] - corners[:, :, a]
            fraction = np.clip(-(start * along).sum(axis=2) / (along * along).sum(axis=2), 0, 1)
            candidates.append(start + fraction[..., None] * along)
        if len(point) == 3:
            normals = np.cross(corners, np.roll(corners, 1, axis=2))
            normal = normals.sum(axis=2)
            above = (np.einsum("fpki,fpi->fpk", normals, normal) >= 0).all(axis=2)
            foot = normal * ((corners[:, :, 0] * normal).sum(axis=2) / (normal * normal).sum(axis=2))[..., None]
            candidates.append(np.where(above[..., None], foot, candidates[0]))
        offsets = np.concatenate(candidates, axis=1)
        return point + offsets[np.arange(len(self)), (offsets**2).sum(axis=2).argmin(axis=1)]


@dataclass(frozen=True)
class _Table:
    """The first axis of most arrays is over a shape's facets."""

    rims: np.ndarray
    derivatives: np.ndarray  # of the shape functions: at the rims' middles, then at quadrature points
    weights: np.ndarray
    normals: np.ndarray  # outward, as long as the facet is large against the reference facet
    at_centre: np.ndarray  # shape functions
    at_samples: np.ndarray
    pieces: np.ndarray  # (pieces, dim): places among the samples


@cache
def _table(shape: Shape, degree: int) -> _Table:
    cell = basix.CellType["interval" if shape.dim == 2 else "triangle" if shape.simplex else "quadrilateral"]
    own_corners, rims = np.array(basix.geometry(cell)), np.array(basix.topology(cell)[shape.dim - 2])
    points, weights = basix.make_quadrature(cell, 2 * degree)
    corners = shape.corners[[shape.entities[facet] for facet in shape.facets]]
    tangents = corners[:, 1 : shape.dim] - corners[:, :1]
    normals = tangents[:, 0, ::-1] * [1, -1] if shape.dim == 2 else np.cross(tangents[:, 0], tangents[:, 1])
    normals *= np.sign(((corners[:, 0] - shape.centres[-1]) * normals).sum(axis=1, keepdims=True))

    def tabulated(on_facet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return shape.tabulate(degree, corners[:, :1] + on_facet @ tangents)

    count = _PIECES_ALONG[degree]
    grid = np.array(list(itertools.product(range(count), repeat=shape.dim - 1)))[:, None]
    patterns = [[[0], [1]]] if shape.dim == 2 else [[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]]
    pieces = np.concatenate([grid + pattern for pattern in patterns])
    pieces = pieces[pieces.sum(axis=2).max(axis=1) <= count] if shape.simplex else pieces
    samples, places = np.unique(pieces.reshape(-1, shape.dim - 1), axis=0, return_inverse=True)
    return _Table(
        rims,
        tabulated(np.vstack([own_corners[rims].mean(axis=1), points]))[1],
        np.array(weights),
        normals,
        tabulated(own_corners.mean(axis=0, keepdims=True))[0],
        tabulated(samples / count)[0],
        places.reshape(-1, shape.dim),
    )


class Rims:
    """The rims of some facets, each once. `of_facets (facets, rims)` numbers them, and `angles` are their creases'."""

    def __init__(self, facets: Facets, peers: Peers) -> None:
        table, rows = KeyTable(), np.arange(len(facets))[:, None, None]
        self.of_facets = table.add(facets.corner_keys[rows, facets.rim_corners].sum(axis=2))
        self._count, self._peers, self._reduce = len(table), peers, peers.reducer(table.keys)
        self._two_sided = self.sums(np.ones(self.of_facets.shape)) == 2
        self.angles = 2 * np.arccos(np.minimum(np.linalg.norm(self.sums(facets.rim_normals), axis=1) / 2, 1))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """At each rim, of `values (facets, rims or 1, ...)`."""
        totals = np.zeros((self._count, *values.shape[2:]))
        np.add.at(totals, self.of_facets, values)
        return self._reduce(totals, np.add)

    def on_both_sides(self, flags: np.ndarray) -> np.ndarray:
        """Flags of the rims between two flagged facets."""
        return self._two_sided & (self.sums(flags[:, None]) == 2)

    def least_in_patches(self, values: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """For each facet, the least of the integer `values` over the facets that open rims join it to."""
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import connected_components

        facets, sides = np.nonzero(is_open[self.of_facets])
        size, ends = len(values) + self._count, (facets, len(values) + self.of_facets[facets, sides])
        links = coo_matrix((np.ones(len(facets), bool), ends), shape=(size, size))
        of_facets, of_rims = np.split(connected_components(links, directed=False)[1], [len(values)])
        least = np.full(size, np.iinfo(np.int64).max)
        np.minimum.at(least, of_facets, values)
        while self._peers.anywhere((lowest := self._reduce(least[of_rims], np.minimum)) < least[of_rims]):
            np.minimum.at(least, of_rims, lowest)
        return least[of_facets]


def find_faces(facets: Facets, degree: int, peers: Peers) -> np.ndarray:
    """A number for each facet that those of one face share."""
    rims, corner_table = Rims(facets, peers), KeyTable()
    corners, rows = corner_table.add(facets.corner_keys), np.arange(len(facets))[:, None, None]
    flat = np.ptp(facets.rim_normals, axis=1).max(axis=1, initial=0) < _COPLANAR
    coplanar = rims.on_both_sides(flat) & (rims.angles < _COPLANAR)
    # The strips of a faceted cylinder are flat too, but only a real plane has a vertex inside it.
    on_an_outline = np.zeros(len(corner_table), bool)
    on_an_outline[corners[rows, facets.rim_corners][~coplanar[rims.of_facets]]] = True
    on_an_outline = peers.reducer(corner_table.keys)(on_an_outline, np.logical_or)
    surely_plane = flat if degree > 1 else ~on_an_outline[corners].all(axis=1)
    in_a_plane = rims.least_in_patches((~surely_plane).astype(np.int64), coplanar) == 0
    smooth = rims.on_both_sides(~in_a_plane) & (rims.angles < np.radians(CREASE_DEGREES[degree]))
    return rims.least_in_patches(peers.first_facet + np.arange(len(facets)), coplanar | smooth)
