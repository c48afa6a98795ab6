"""The corners and sizes of leaves, and the extent of a forest."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from parfem.mesh.forest import Forest
from parfem.parallel import reductions

_FLAT = 0.06  # of the cube on the longest edge; a regular tetrahedron has 0.71


def bounding_box(forest: Forest) -> np.ndarray:
    """The least and the greatest coordinates of all ranks' nodes, `(2, dim)`. Collective."""
    x = forest.leaves.geometry
    ends = [[-x[..., axis].min(initial=np.inf), x[..., axis].max(initial=-np.inf)] for axis in range(forest.dim)]
    return reductions.combine(forest.comm, np.array(ends), MPI.MAX).T * [[-1], [1]]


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
    sizes = np.empty(len(forest))
    for cells, squares in _squared_edges(forest):
        sizes[cells] = np.exp(sum(map(np.log, squares)) / (2 * len(squares)))
    return sizes


def longest_edges(forest: Forest) -> np.ndarray:
    """`(leaves,)`. Not collective."""
    lengths = np.empty(len(forest))
    for cells, squares in _squared_edges(forest):
        lengths[cells] = np.sqrt(np.max(squares, axis=0))
    return lengths


def shortest_edges(forest: Forest) -> np.ndarray:
    """`(leaves,)`. Not collective."""
    lengths = np.empty(len(forest))
    for cells, squares in _squared_edges(forest):
        lengths[cells] = np.sqrt(np.min(squares, axis=0))
    return lengths


def flat_cells(forest: Forest) -> np.ndarray:
    """Flags of the slivers and needles, by the box on the edges at their first corner. Not collective."""
    boxes = np.empty(len(forest))
    for shape, cells in forest.by_shape():
        ends = [max(entity) for entity in shape.entities if len(entity) == 2 and 0 in entity]
        corners = forest.leaves.geometry[cells[:, None], [0, *ends]]
        boxes[cells] = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return boxes < _FLAT * longest_edges(forest) ** forest.dim


def _squared_edges(forest: Forest) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    for shape, cells in forest.by_shape():
        corners = forest.leaves.geometry[cells, : len(shape.corners)]
        edges = [entity for entity in shape.entities if len(entity) == 2]
        yield cells, [((corners[:, a] - corners[:, b]) ** 2).sum(axis=1) for a, b in edges]
