"""Sizes of leaves from their corners. Nothing here is collective."""

import numpy as np

from parfem.mesh.forest import Forest


def cell_sizes(forest: Forest) -> np.ndarray:
    """The geometric mean of the lengths of each leaf's edges, `(leaves,)`."""
    sizes = np.empty(len(forest))
    for shape, cells in forest.by_shape():
        corners = forest.leaves.geometry[cells, : len(shape.corners)]
        edges = [entity for entity in shape.entities if len(entity) == 2]
        logarithms = sum(np.log(((corners[:, a] - corners[:, b]) ** 2).sum(axis=1)) for a, b in edges)
        sizes[cells] = np.exp(logarithms / (2 * len(edges)))
    return sizes
