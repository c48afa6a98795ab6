"""The nodes of degree 1 or 2 on a forest with hanging nodes.

A rank's nodes come in three runs: the free nodes that it owns, the free nodes that others own, and the hanging nodes.
A node hangs when it lies on an interface without being a node of the coarse side. Its value is then that of its leaf's
parent, whose trace on the interface is the coarse leaf's. Balance ensures that the parent's nodes there are free.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from parfem.mesh.combination import Combination
from parfem.mesh.keys import entity_keys
from parfem.mesh.shapes import node_tables_of
from parfem.mesh.vertices import entities_above
from parfem.parallel.keytable import KeyTable
from parfem.parallel.numbering import Numbering
from parfem.parallel.sharing import Sharing

if TYPE_CHECKING:
    from parfem.mesh.forest import Forest


class Nodes:
    """The nodes of one degree, numbered and linked to their copies on other ranks. Collective."""

    def __init__(self, forest: Forest, degree: int) -> None:
        self.degree, self.comm = degree, forest.comm
        keys, cell_nodes, lattices, sharing = _find_nodes(forest, degree)
        hanging, masters, weights = _find_constraints(forest, degree, cell_nodes, lattices)

        on_leaf = np.zeros(len(keys), bool)
        on_leaf[cell_nodes] = True
        owners = sharing.owners(on_leaf)
        run = (owners != self.comm.rank).astype(np.int8)
        run[hanging] = 2
        order = np.argsort(run, kind="stable")
        # The extra entry keeps -1 meaning "absent".
        renumber = np.full(len(keys) + 1, -1, np.int32)
        renumber[order] = np.arange(len(keys))

        self.size = len(keys)
        self.keys = keys[order]  # (nodes, 2)
        self.cell_nodes = renumber.take(cell_nodes)  # (leaves, nodes of a leaf)
        self.ancestor_lattices = renumber.take(lattices)  # (ancestors, lattice points), -1 where this rank has no node
        self.owners = owners[order]
        self.sharing = sharing.renumbered(renumber, self.size)
        free = self.size - len(hanging)
        self.constraints = Combination.of_table(renumber[masters], weights, free)  # hanging nodes from free ones
        self.free = Numbering(
            self.sharing.renumbered(np.where(run[order] < 2, np.arange(self.size), -1), free), self.owners[:free]
        )

    def expand(self, free_values: np.ndarray) -> np.ndarray:
        """The values at all nodes, from those at the free nodes. Not collective."""
        return np.concatenate([free_values, self.constraints @ free_values])

    def condense(self, loads: np.ndarray) -> np.ndarray:
        """Hand this rank's `loads (nodes, ...)` on hanging nodes to the free nodes. Not collective."""
        return loads[: self.free.size] + self.constraints.transposed @ loads[self.free.size :]

    def accumulate(self, loads: np.ndarray) -> np.ndarray:
        """The totals `(free nodes, ...)` of all ranks' `loads (nodes, ...)`. Collective."""
        return self.free.sharing.reduce(self.condense(loads))

    def from_cells(self, cell_values: np.ndarray) -> np.ndarray:
        """The values at all nodes of a continuous field given as `(leaves, nodes, ...)`. Collective."""
        return self.expand(self.free_from_cells(cell_values))

    def free_from_cells(self, cell_values: np.ndarray) -> np.ndarray:
        """The same at the free nodes alone. Collective."""
        values = np.empty((self.size, *cell_values.shape[2:]))
        values[self.cell_nodes] = cell_values
        return self.free.spread(values[: self.free.owned])


def _find_nodes(forest: Forest, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Sharing]:
    """The nodes' keys, the nodes of the leaves, the nodes on the ancestors' lattices, and the nodes' sharing."""
    vertices, ancestors, tables = forest.vertices, forest.ancestors, forest.tables
    lattice = node_tables_of(forest.shapes, 2).entities
    rows = np.arange(len(ancestors.kind))[:, None]
    ancestor_keys = entity_keys(tables, ancestors.keys, ancestors.kind, ancestors.level, rows, lattice[ancestors.kind])
    table = KeyTable(len(vertices) if degree == 1 else 8 * len(vertices))
    if degree == 1:
        table.add(vertices.keys)
        return table.keys, vertices.of_leaves, table.find(ancestor_keys), vertices.sharing

    cell_nodes = np.empty((len(forest), lattice.shape[1]), np.int32)
    for part in np.array_split(np.arange(len(forest)), len(forest) // 8192 + 1):
        cell_nodes[part] = table.add(forest.entity_keys(part[:, None], lattice[forest.leaves.kind[part]]))
    of_vertices = table.add(vertices.keys)
    table.add(ancestor_keys[forest.interfaces.of_ancestors[:-1, : lattice.shape[1]] >= 0])
    lattices = table.find(ancestor_keys)

    # Only a node between shared vertices can be on another rank.
    shared = vertices.sharing.shared
    candidates = np.zeros(len(table) + 1, bool)
    candidates[of_vertices[shared]] = True
    sizes = np.where(lattice == np.arange(lattice.shape[1]), tables.entity_sizes[:, : lattice.shape[1]], 0)
    holders = [(cell_nodes, vertices.of_leaves, forest.leaves.kind), (lattices, vertices.of_ancestors, ancestors.kind)]
    for nodes, corners, kind in holders if forest.comm.size > 1 else []:
        between = entities_above(
            corners, kind, np.zeros_like(kind), shared.astype(np.int32), sizes, tables.entity_corners
        )
        candidates[nodes[between]] = True
    return table.keys, cell_nodes, lattices, Sharing.of_keys(forest.comm, table.keys, candidates[:-1])


def _find_constraints(
    forest: Forest, degree: int, cell_nodes: np.ndarray, lattices: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hanging nodes in rising order, with their masters and weights as tables `(hanging, nodes of a leaf)`."""
    nodes = node_tables_of(forest.shapes, degree)
    cells = forest.interfaces.fine_leaves
    kind, child, parent = forest.leaves.kind[cells], forest.leaves.child[cells], forest.ancestors.parent_of_leaf[cells]
    holders = np.take_along_axis(forest.tables.child_entities, nodes.entities[:, None], axis=2)
    on_interface = forest.interfaces.of_ancestors[parent[:, None], holders[kind, child]] >= 0
    rows, columns = np.nonzero(on_interface & ~(nodes.weights == 1).any(axis=-1)[kind, child])
    witness = np.full(cell_nodes.max(initial=0) + 1, -1)
    witness[cell_nodes[cells[rows], columns]] = np.arange(len(rows))
    hanging = np.flatnonzero(witness >= 0)
    rows, columns = rows[witness[hanging]], columns[witness[hanging]]
    return hanging, lattices[parent[rows], : cell_nodes.shape[1]], nodes.weights[kind[rows], child[rows], columns]
