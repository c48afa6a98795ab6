"""Continuous Lagrange spaces of degree 1 and 2 on a forest with hanging nodes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.nodes import Nodes
from parfem.mesh.shapes import node_tables_of
from parfem.parallel.errors import InputError


class Space(Nodes):
    """The nodes of one degree, with their forest and places. It serves fields with any number of components.

    Collective.
    """

    def __init__(self, forest: Forest, degree: int = 1) -> None:
        if degree not in (1, 2):
            raise InputError(f"degree {degree} is not supported; choose 1 or 2")
        self.forest = forest
        if forest.follows_curves and degree == forest.geometry_degree:
            # Snapping has numbered these nodes already.
            vars(self).update(vars(forest.geometry_nodes))
        else:
            super().__init__(forest, degree)

    @property
    def dim(self) -> int:
        return self.forest.dim

    @property
    def node_entities(self) -> np.ndarray:
        """The entity of each node of each leaf, `(leaves, nodes)`."""
        return node_tables_of(self.forest.shapes, self.degree).entities[self.forest.leaves.kind]

    @cached_property
    def coordinates(self) -> np.ndarray:
        """`(nodes, dim)`. Hanging nodes lie on their coarse neighbour. Collective on first use."""
        forest = self.forest
        x = np.empty((self.size, self.dim))
        for shape, cells in forest.by_shape():
            to_nodes = shape.tabulate(forest.geometry_degree, shape.nodes(self.degree))[0]
            for part in np.array_split(cells, len(cells) // 8192 + 1):
                geometry = forest.leaves.geometry[part, : to_nodes.shape[1]]
                x[self.cell_nodes[part, : len(to_nodes)]] = np.tensordot(geometry, to_nodes, (1, 1)).swapaxes(1, 2)
        return self.expand(self.free.spread(x[: self.free.owned]))

    def largest_of_labels(self, values: np.ndarray, default: int) -> np.ndarray:
        """At each node, the entry of `values (labels, ...)` for its entity's label; none is below `default`.

        Collective.
        """
        result = np.full((self.size, *values.shape[1:]), default, values.dtype)
        matters = (values != default).reshape(len(values), -1).any(axis=1)
        # A node's entity comes first among those of its leaf, or is padding that repeats the first corner.
        labels = self.forest.leaves.labels[:, : self.cell_nodes.shape[1]]
        cells, nodes = np.nonzero(matters[labels])
        real = node_tables_of(self.forest.shapes, self.degree).entities[self.forest.leaves.kind[cells], nodes] == nodes
        result[self.cell_nodes[cells[real], nodes[real]]] = values[labels[cells[real], nodes[real]]]
        return self.sharing.reduce(result, np.maximum)
