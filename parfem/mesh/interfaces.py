"""The edges and faces at which leaves of two levels meet.

+-------+---+---+
|       |   |   |      The edge E is whole in the coarse leaf C, and split in the family F. The parent of F has
|   C   E - F - +      the level of C, so both derive the same key for E. Balance, hanging nodes and ghosts all
|       |   |   |      follow from matching those keys, wherever the leaves live.
+-------+---+---+
"""

import numpy as np

from parfem.mesh.ancestors import Ancestors
from parfem.mesh.keys import entity_keys
from parfem.mesh.leaves import Leaves
from parfem.mesh.shapes import Tables
from parfem.mesh.vertices import Vertices, entities_above
from parfem.parallel.keytable import KeyTable
from parfem.parallel.sharing import Sharing


class Interfaces:
    """Numbers the entities that are whole in a leaf and split by its neighbours, in a balanced forest. Collective.

    Leaf `coarse_leaves[i]` has interface `coarse_numbers[i]` as its entity `coarse_entities[i]`. `of_ancestors
    (ancestors + 1, entities)` has the interfaces of the ancestors and -1 elsewhere; its last row serves the roots.
    """

    def __init__(self, leaves: Leaves, ancestors: Ancestors, vertices: Vertices, tables: Tables) -> None:
        between = (tables.entity_dims > 0) & (tables.entity_dims < leaves.geometry.shape[-1])
        sizes = np.where(between, tables.entity_sizes, 0)
        shared = vertices.sharing.shared
        table = KeyTable()
        sides = []
        # Suspects are a leaf's entities with finer leaves at all corners, and an ancestor's with leaves of its level.
        suspects: list[tuple[Leaves | Ancestors, np.ndarray, np.ndarray, np.ndarray]] = [
            (leaves, vertices.of_leaves, leaves.level, vertices.largest(leaves.level)),
            (ancestors, vertices.of_ancestors, -ancestors.level - 1, vertices.largest(-leaves.level)),
        ]
        for cells, corners, bound, values in suspects:
            rows, entities = np.nonzero(
                entities_above(corners, cells.kind, bound, values, sizes, tables.entity_corners)
            )
            numbers = table.add(entity_keys(tables, cells.keys, cells.kind, cells.level, rows, entities))
            near = np.flatnonzero(shared[corners[rows, tables.entity_corners[..., 0][cells.kind[rows], entities]]])
            ends = corners[rows[near, None], tables.entity_corners[cells.kind[rows[near]], entities[near]]]
            sides.append((rows, entities, numbers, numbers[near[shared[ends].all(axis=1)]]))

        candidates, seen = np.zeros(len(table), bool), np.zeros(len(table), np.int8)
        for side, (_, _, numbers, on_border) in enumerate(sides):
            candidates[on_border] = True
            seen[numbers] |= 1 << side
        sharing = Sharing.of_keys(vertices.sharing.comm, table.keys, candidates)
        real = sharing.reduce(seen, np.bitwise_or) == 3
        renumber = np.where(real, np.cumsum(real) - 1, -1).astype(np.int32)
        self.sharing = sharing.renumbered(renumber, int(real.sum()))

        rows, entities, numbers, _ = sides[0]
        kept = real[numbers]
        self.coarse_leaves = rows[kept]
        self.coarse_entities = entities[kept]
        self.coarse_numbers = renumber[numbers[kept]]
        rows, entities, numbers, _ = sides[1]
        self.of_ancestors = np.full((len(ancestors.kind) + 1, sizes.shape[1]), -1, np.int32)
        self.of_ancestors[rows, entities] = renumber[numbers]
        self.fine_leaves = np.flatnonzero((self.of_ancestors >= 0).any(axis=1)[ancestors.parent_of_leaf])
        self._fine_parents = ancestors.parent_of_leaf[self.fine_leaves]
        self._fine_touches = tables.touched[leaves.kind[self.fine_leaves], leaves.child[self.fine_leaves]]

    def __len__(self) -> int:
        return self.sharing.size

    def touched_by(self, flagged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a leaf in `flagged (leaves,)` and an interface that it touches from the fine side."""
        chosen = np.flatnonzero(flagged[self.fine_leaves])
        numbers = self.of_ancestors[self._fine_parents[chosen]]
        rows, entities = np.nonzero((numbers >= 0) & self._fine_touches[chosen])
        return self.fine_leaves[chosen[rows]], numbers[rows, entities]
