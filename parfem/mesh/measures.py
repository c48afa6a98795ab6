"""The corners and sizes of leaves, and the extent of a forest."""

import numpy as np
from mpi4py import MPI

from parfem.mesh.forest import Forest
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel

_FLAT = 0.06  # of the cube on the longest edge; a regular tetrahedron has 0.71


def bounding_box(forest: Forest) -> np.ndarray:
    """The least and the greatest coordinates of all ranks' nodes, `(2, dim)`. Collective."""
    x = forest.leaves.geometry
    x = x.reshape(len(x), x.shape[1] * forest.dim)  # numpy reduces long rows much faster
    ends = (
        np.stack([-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
        .reshape(2, -1, forest.dim)
        .max(axis=1)
    )
    return reductions.combine(forest.comm, ends, MPI.MAX) * [[-1], [1]]


def diagonal(forest: Forest) -> float:
    """Of the bounding box. Collective."""
    return float(np.linalg.norm(np.ptp(bounding_box(forest), axis=0)))


def corners_of_facets(forest: Forest, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """The coordinates `(facets, corners, dim)` of the entities `facets` of the leaves `cells`. Not collective.

    Each row is as long as a cell has corners, so a facet's corners repeat.
    """
    return forest.leaves.geometry[cells[:, None], forest.tables.entity_corners[forest.leaves.kind[cells], facets]]


def cell_sizes(forest: Forest) -> np.ndarray:
    """The geometric mean of the lengths of each leaf's edges, `(leaves,)`. Not collective."""
    return _edge_lengths(forest)[0]


def longest_edges(forest: Forest) -> np.ndarray:
    """`(leaves,)`. Not collective."""
    return _edge_lengths(forest)[1]


def shortest_edges(forest: Forest) -> np.ndarray:
    """`(leaves,)`. Not collective."""
    return _edge_lengths(forest)[2]


def flat_cells(forest: Forest) -> np.ndarray:
    """Flags of the slivers and needles, by the box on the edges at their first corner. Not collective."""
    boxes = np.empty(len(forest))
    for shape, cells in forest.by_shape():
        ends = [max(entity) for entity in shape.entities if len(entity) == 2 and 0 in entity]
        corners = forest.leaves.geometry[cells[:, None], [0, *ends]]
        edges = (corners[:, 1:] - corners[:, :1]).T
        across = np.cross(edges[:, 1], edges[:, 2], axis=0) if forest.dim == 3 else [edges[1, 1], -edges[0, 1]]
        boxes[cells] = abs((edges[:, 0] * across).sum(axis=0))
    return boxes < _FLAT * longest_edges(forest) ** forest.dim


def _edge_lengths(forest: Forest) -> np.ndarray:
    """`(3, leaves)`: their geometric mean, the longest and the shortest."""
    lengths = np.empty((3, len(forest)))
    for shape, cells in forest.by_shape():
        _measure_edges(lengths, cells, forest.leaves.geometry, np.array([e for e in shape.entities if len(e) == 2]))
    return lengths


@kernel
def _measure_edges(lengths: np.ndarray, cells: np.ndarray, geometry: np.ndarray, edges: np.ndarray) -> None:
    for cell in cells:
        first, ratios, most, least = 0.0, 1.0, 0.0, np.inf
        for edge in range(len(edges)):
            square = 0.0
            for i in range(geometry.shape[2]):
                square += (geometry[cell, edges[edge, 0], i] - geometry[cell, edges[edge, 1], i]) ** 2
            first = first or square  # the product of the lengths themselves could overflow
            ratios, most, least = ratios * (square / first), max(most, square), min(least, square)
        lengths[0, cell] = np.sqrt(first * ratios ** (1 / len(edges)))
        lengths[1, cell], lengths[2, cell] = np.sqrt(most), np.sqrt(least)
