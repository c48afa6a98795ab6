"""Summing cells' matrices and vectors over one rank's nodes."""

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.space import Space
from parfem.parallel.compiled import Axes, fixed, kernel


class Sparsity:
    """Which nodes share a cell, and where in its row each pair's block is stored. Not collective."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.starts, self.columns, self.places = _pattern(
            space.cell_nodes, space.size, fixed(space.cell_nodes.shape[1])
        )


class MatrixSum:
    """A matrix of `height` by `width` blocks while it is assembled. Not collective."""

    def __init__(self, sparsity: Sparsity, height: int, width: int) -> None:
        self._sparsity = sparsity
        self._blocks = np.zeros((len(sparsity.columns), height, width))

    def add(self, batch: Batch, matrices: np.ndarray) -> None:
        """Add `matrices (cells, test nodes, trial nodes, height, width)`."""
        pattern, area = self._sparsity, self._blocks.shape[1] * self._blocks.shape[2]
        nodes = batch.nodes_in(pattern.space)
        flat = np.require(matrices, float, ["C", "W"]).reshape(-1)
        _add(self._blocks.reshape(-1), pattern.starts, pattern.places, batch.cells, nodes, flat, fixed(area))

    @property
    def matrix(self) -> BlockMatrix:
        """The matrix on all nodes, which later additions change."""
        return BlockMatrix(self._sparsity.starts, self._sparsity.columns, self._blocks)

    def condensed(self) -> BlockMatrix:
        """The matrix on the free nodes."""
        matrix = self.matrix
        constraints = self._sparsity.space.constraints
        return matrix.projected(constraints.below_identity()) if len(constraints) else matrix


@kernel
def _pattern(cell_nodes: np.ndarray, size: int, of_cell: Axes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells, nodes = len(cell_nodes), len(of_cell)
    flat = cell_nodes.reshape(-1).view(np.uint32)
    cursor = np.zeros(size + 2, np.int64)
    for node in flat:
        cursor[node + 2] += 1
    cursor = np.cumsum(cursor)
    uses = np.empty(len(flat), np.uint32)
    for use in range(len(flat)):
        uses[cursor[flat[use] + 1]] = use
        cursor[flat[use] + 1] += 1

    # Visiting the columns in order leaves every row sorted, and tells each pair its place without a search.
    last, length = np.full(size, -1, np.int32), np.zeros(size, np.int32)
    places = np.empty((cells, nodes, nodes), np.uint16)
    for column in range(size):
        for use in uses[cursor[column] : cursor[column + 1]]:
            cell, b = use // np.uint32(nodes), use % np.uint32(nodes)
            for a in range(nodes):
                row = np.uint32(cell_nodes[cell, a])
                length[row] += last[row] != column
                last[row] = column
                places[cell, b, a] = length[row] - 1
    starts = np.zeros(size + 1, np.int64)
    starts[1:] = np.cumsum(length)
    columns = np.empty(starts[-1], np.int32)
    for cell in range(cells):
        for a in range(nodes):
            start = np.uint64(starts[np.uint32(cell_nodes[cell, a])])
            for b in range(nodes):
                columns[start + places[cell, b, a]] = cell_nodes[cell, b]
    return starts, columns, places


@kernel
def _add(
    values: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    cells: np.ndarray,
    nodes: np.ndarray,
    matrices: np.ndarray,
    block: Axes,
) -> None:
    area, source = np.uint64(len(block)), np.uint64(0)
    for i in range(len(cells)):
        cell = np.uint64(cells[i])
        for a in range(nodes.shape[1]):
            start = np.uint64(starts[np.uint32(nodes[i, a])])
            for b in range(nodes.shape[1]):
                target = (start + places[cell, b, a]) * area
                for k in range(area):
                    values[target + k] += matrices[source + k]
                source += area
