"""Continuous Lagrange spaces of degree 1 and 2 on a forest with hanging nodes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.nodes import Nodes
from parfem.mesh.shapes import node_tables_of
from parfem.parallel.compiled import kernel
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
            vars(self).update(vars(forest.geometry_nodes()))
        else:
            super().__init__(forest, degree)
        # Found now, since batches need them and must not communicate.
        self.curved_places = self.coordinates if forest.geometry_degree > 1 else None

    @property
    def dim(self) -> int:
        return self.forest.dim

    @property
    def node_entities(self) -> np.ndarray:
        """The entity of each node of each leaf, `(leaves, nodes)`."""
        return node_tables_of(self.forest.shapes, self.degree).entities[self.forest.leaves.kind]

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The nodes' places `(nodes, dim)`. Hanging nodes lie on their coarse neighbour. Collective on first use."""
        forest = self.forest
        x = np.empty((self.size, self.dim))
        for shape, cells in forest.by_shape():
            to_nodes = shape.tabulate(forest.geometry_degree, shape.nodes(self.degree))[0]
            _place_nodes(x, cells, self.cell_nodes, forest.leaves.geometry, to_nodes)
        return self.expand(self.free.spread(x[: self.free.owned]))

    def one_use(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node that this rank's leaves have, in order: one such leaf, and the node's number in it."""
        uses = np.full(self.size, -1)
        uses[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size)
        return np.divmod(uses[uses >= 0], self.cell_nodes.shape[1])

    def parents(self) -> np.ndarray:
        """The corners of the entity that each free node is the centre of, padded with -1. Not collective."""
        forest = self.forest
        sizes, corners = forest.tables.entity_sizes.copy(), forest.tables.entity_corners
        for kind, shape in enumerate(forest.shapes):
            sizes[kind, len(shape.nodes(2)) :] = 0
        parents = np.full((self.size, sizes.max()), -1, np.int32)
        _fill_parents(parents, self.ancestor_lattices, forest.ancestors.kind, sizes, corners)
        if self.degree == 2:
            _fill_parents(parents, self.cell_nodes, forest.leaves.kind, sizes, corners)
        return parents[: self.free.size]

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


@kernel
def _place_nodes(
    x: np.ndarray, cells: np.ndarray, nodes: np.ndarray, geometry: np.ndarray, to_nodes: np.ndarray
) -> None:
    """Each node takes its place from the last of the `cells` that has it."""
    is_placed = np.zeros(len(x), np.bool_)
    for cell in cells[::-1]:
        for a in range(len(to_nodes)):
            if not is_placed[nodes[cell, a]]:
                is_placed[nodes[cell, a]] = True
                for i in range(x.shape[1]):
                    value = 0.0
                    for b in range(to_nodes.shape[1]):
                        value += to_nodes[a, b] * geometry[cell, b, i]
                    x[nodes[cell, a], i] = value


@kernel
def _fill_parents(
    parents: np.ndarray, lattices: np.ndarray, kind: np.ndarray, sizes: np.ndarray, corners: np.ndarray
) -> None:
    for cell in range(len(lattices)):
        for point in range(lattices.shape[1]):
            node, size = lattices[cell, point], sizes[kind[cell], point]
            if node >= 0 and size > 1:
                for i in range(size):
                    parents[node, i] = lattices[cell, corners[kind[cell], point, i]]
