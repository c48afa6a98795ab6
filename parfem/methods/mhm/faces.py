"""The faces of the coarse mesh, and the cells' facets that lie on them.

Where two levels meet, the face is the coarse leaf's whole facet, and each fine leaf feels a part of its traction. A
cell's own tractions, and so its local problem, therefore never depend on its neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfem.conditions.condition import Support
from parfem.mesh.forest import Forest
from parfem.mesh.keys import entity_keys
from parfem.mesh.shapes import Shape
from parfem.mesh.sides import facet_views
from parfem.parallel import reductions
from parfem.parallel.keytable import KeyTable
from parfem.parallel.sharing import Sharing


class Facets(NamedTuple):
    """The facets of the leaves of one shape. Arrays are `(cells, facets)`."""

    faces: np.ndarray
    family_rows: np.ndarray  # 0 where the facet is the whole face, else 1 + the leaf's number among its siblings
    orientations: np.ndarray  # the view of the face in which its corners are ordered by their keys
    signs: np.ndarray  # 1 for the one cell on which the face's traction acts as it is, and -1 across the face


class Faces:
    """One rank's faces, with `of_shapes[kind]` for the leaves of each shape. Collective."""

    def __init__(self, forest: Forest) -> None:
        comm, table = forest.comm, KeyTable(len(forest))
        starts = reductions.offsets(comm, len(forest))
        found = [
            (starts[comm.rank] + cells[:, None], *_find(forest, s, cells, table)) for s, cells in forest.by_shape()
        ]
        self.sharing = Sharing.of_keys(comm, table.keys)
        leaders = np.full(len(table), starts[-1])
        for numbers, faces, family_rows, _ in found:
            np.minimum.at(leaders, faces, np.where(family_rows == 0, numbers, starts[-1]))
        self.sharing.reduce(leaders, np.minimum)
        self.owners = np.searchsorted(starts, leaders, side="right") - 1
        self.of_shapes = [
            Facets(faces, family_rows, orientations, np.where(leaders[faces] == numbers, 1.0, -1.0))
            for numbers, faces, family_rows, orientations in found
        ]
        self.labels = np.zeros(len(table), np.int64)
        for (shape, cells), facets in zip(forest.by_shape(), self.of_shapes):
            self.labels[facets.faces] = forest.leaves.labels[cells[:, None], shape.facets]

    def __len__(self) -> int:
        return len(self.owners)


def _find(forest: Forest, shape: Shape, cells: np.ndarray, table: KeyTable) -> tuple[np.ndarray, ...]:
    ancestors, views = forest.ancestors, facet_views(shape)[:, 0, :, :2]
    parents, child = ancestors.parent_of_leaf[cells], forest.leaves.child[cells]
    holders = shape.child_entities[child[:, None], shape.facets]
    hanging = forest.interfaces.of_ancestors[parents[:, None], holders] >= 0
    keys = forest.entity_keys(cells[:, None], shape.facets)
    corners = forest.leaves.keys[cells, :, 0][:, views]
    parents, holders = parents[np.nonzero(hanging)[0]], holders[hanging]
    keys[hanging] = entity_keys(forest.tables, ancestors.keys, ancestors.kind, ancestors.level, parents, holders)
    corners[hanging] = ancestors.keys[parents[:, None, None], views[holders - shape.facets[0]], 0]
    leading = corners[..., 0] == corners[..., 0].min(axis=2, keepdims=True)
    orientations = np.where(leading, corners[..., 1], np.iinfo(np.int64).max).argmin(axis=2)
    return table.add(keys), hanging * (1 + child[:, None]), orientations


def support_numbers(forest: Forest, supports: Sequence[Support]) -> np.ndarray:
    """For each label of a facet, the last support that prescribes each component, or -1: `(labels, dim)`."""
    numbers = np.full((len(forest.sets.members), forest.dim), -1)
    for number, support in enumerate(supports):
        numbers[np.ix_(forest.sets.labels_in(support.on, [forest.dim - 1]), np.array(list(support.values)))] = number
    return numbers


def prescribed_at(supports: Sequence[Support], numbers: np.ndarray, x: np.ndarray, t: float) -> np.ndarray:
    """The displacement, or 0, at `x (facets, points, dim)` on facets with the `support_numbers` `(facets, dim)`."""
    values = np.zeros(x.shape)
    for number, support in enumerate(supports):
        for component, value in support.values.items():
            rows = numbers[:, component] == number
            values[rows, :, component] = value(x[rows], t)
    return values
