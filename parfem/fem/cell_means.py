"""Between fields of degree 1 and one value for each cell, for methods that go back and forth many times on one mesh."""

import numpy as np

from parfem.fem.batch import cell_batches
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows


def order_of_means(shape: Shape) -> int:
    return 1 if shape.simplex else 2


class CellMeans:
    """Holds each leaf's `volumes`, and the `weights (leaves, nodes)`, which are the shape functions' integrals.

    `regions` is the space cut between materials. Collective.
    """

    def __init__(self, space: Space, regions: Space) -> None:
        self.space, self.regions = space, regions
        self._gradients = np.zeros((*space.cell_nodes.shape, space.dim))  # the mean over each cell
        self.weights, self.volumes = np.zeros(space.cell_nodes.shape), np.zeros(len(space.forest))
        with collective(space.comm):
            for batch in cell_batches(space, order_of_means):
                cells, count = batch.cells, batch.nodes.shape[1]
                self.volumes[cells] = volumes = batch.weights.sum(axis=1)
                fractions = batch.weights / volumes[:, None]
                self._gradients[cells, :count] = np.einsum("cq,cqai->cai", fractions, batch.basis_gradients)
                self.weights[cells, :count] = batch.weights @ batch.basis[0]
        self._masses = regions.accumulate(add_rows(np.zeros((regions.size, 1)), regions.cell_nodes, self.weights))

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """The mean gradients `(leaves, 1, dim, dim)` of `u (nodes, dim)`. Not collective."""
        return _mean_gradients(self.space.cell_nodes, self._gradients, u, fixed(self.space.dim))

    def work_on_basis(self, stresses: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The forces `(cells, nodes, dim)` of even `stresses (cells, dim, dim)` in some leaves. Not collective."""
        return self.volumes[cells, None, None] * (self._gradients[cells] @ stresses)

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """The lumped projection `(nodes of regions, components)` of `values (leaves, components)`."""
        sums = _weighted_sums(self.regions.cell_nodes, self.weights, values, self.regions.size)
        return self.regions.expand(self.regions.accumulate(sums) / self._masses)


@kernel
def _mean_gradients(nodes: np.ndarray, gradients: np.ndarray, u: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    result = np.zeros((len(nodes), 1, len(axes), len(axes)))
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            for i in range(len(axes)):
                for j in range(len(axes)):
                    result[cell, 0, i, j] += u[np.uint32(nodes[cell, a]), i] * gradients[cell, a, j]
    return result


@kernel
def _weighted_sums(nodes: np.ndarray, weights: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros((size, values.shape[1]))
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            for c in range(values.shape[1]):
                sums[np.uint32(nodes[cell, a]), c] += weights[cell, a] * values[cell, c]
    return sums
