"""Matching the two sides of every facet, across hanging nodes and ranks.

A facet between two levels is cut into the *pieces* that the fine leaves have. Both sides of a piece order its corners
by their keys, so that they see the same quadrature points in the same order.
"""

import itertools
from functools import cache

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.shapes import Shape
from parfem.parallel.compiled import kernel
from parfem.parallel.keytable import KeyTable
from parfem.parallel.sharing import Sharing


@cache
def facet_views(shape: Shape) -> np.ndarray:
    """The lattice points at the corners of each *view* of a facet, `(facets, pieces, orientations, corners)`.

    Piece 0 is the whole facet. A view's number is its flat index over the first three axes.
    """
    corners = len(shape.entities[shape.facets[0]])
    # The symmetries of a quadrilateral keep corners 0 and 3 opposite.
    orientations = [p for p in itertools.permutations(range(corners)) if corners < 4 or p[0] + p[3] == 3]
    pieces = [
        [shape.entities[facet]]
        + [
            shape.children[child, shape.entities[entity]]
            for child, entity in np.argwhere(shape.child_entities == facet)
            if entity in shape.facets
        ]
        for facet in shape.facets
    ]
    return np.array(pieces)[:, :, orientations]


def whole_views(shape: Shape, facets: np.ndarray) -> np.ndarray:
    """A view of each whole facet, given by its entity number."""
    _, pieces, orientations, _ = facet_views(shape).shape
    return (facets - shape.facets[0]) * pieces * orientations


class Sides:
    """Side i is view `views[i]` of entity `facets[i]` of leaf `cells[i]`, and lies on piece `pieces[i]`. Collective.

    `sharing` reduces over the pieces. A piece has one side on the boundary, and two elsewhere.
    """

    def __init__(self, forest: Forest) -> None:
        interfaces = forest.interfaces
        split = np.zeros(forest.leaves.labels.shape, bool)
        split[interfaces.coarse_leaves, interfaces.coarse_entities] = True
        parts = []
        for shape, cells in forest.by_shape():
            views = facet_views(shape)
            is_split = split[cells, shape.facets[0] : shape.facets[-1] + 1]
            with_split = is_split.any(axis=1)
            lattice = forest.entity_keys(cells[with_split, None], np.arange(len(shape.nodes(2))))
            size = is_split.size + np.count_nonzero(is_split) * (views.shape[1] - 2)
            leaf, facet, view, key = _sides(
                forest.leaves.keys, forest.leaves.level, cells, is_split, with_split, lattice, views, size
            )
            parts.append((leaf, facet + shape.facets[0], view, key))
        self.cells, self.facets, self.views, keys = (np.concatenate(arrays) for arrays in zip(*parts))
        table = KeyTable(len(keys) * 5 // 9)
        self.pieces = table.add(keys)
        self.sharing = Sharing.of_keys(forest.comm, table.keys, np.bincount(self.pieces, minlength=len(table)) == 1)


@kernel
def _sides(
    keys: np.ndarray,
    level: np.ndarray,
    cells: np.ndarray,
    is_split: np.ndarray,
    with_split: np.ndarray,
    lattice: np.ndarray,
    views: np.ndarray,
    size: int,
) -> tuple[np.ndarray, ...]:
    leaves, facets, chosen = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int32)
    piece_keys = np.zeros((size, 2), np.int64)
    _, pieces, orientations, corners = views.shape
    side, row = 0, -1
    for i in range(len(cells)):
        row += with_split[i]
        points = lattice[row] if with_split[i] else keys[cells[i]]
        for facet in range(len(views)):
            for piece in range(1 if is_split[i, facet] else 0, pieces if is_split[i, facet] else 1):
                best, first, second = 0, 1 << 62, 1 << 62
                for turn in range(orientations):
                    a, b = points[views[facet, piece, turn, 0], 0], points[views[facet, piece, turn, 1], 0]
                    if (a < first) | ((a == first) & (b < second)):
                        best, first, second = turn, a, b
                for word in range(2):
                    # A triangle and its middle piece have one centre, so the level tells them apart.
                    piece_keys[side, word] = level[cells[i]] + (piece > 0)
                    for corner in range(corners):
                        piece_keys[side, word] += points[views[facet, piece, 0, corner], word]
                leaves[side] = cells[i]
                facets[side] = facet
                chosen[side] = (facet * pieces + piece) * orientations + best
                side += 1
    return leaves, facets, chosen, piece_keys
