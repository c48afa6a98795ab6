"""Adding sets of facets to a forest without hanging nodes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.measures import corners_of_facets
from parfem.mesh.sets.table import EXTERIOR, SetTable
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective
from parfem.parallel.keytable import KeyTable
from parfem.parallel.sharing import Sharing


def with_boundary_set(forest: Forest, name: str, inside: Callable[[np.ndarray], np.ndarray]) -> Forest:
    """Add the set of the boundary facets whose corners `x (..., dim)` are all `inside(x)`. Collective."""
    if reductions.count(forest.comm, len(forest.interfaces)):
        raise InputError("a boundary set can be added only while the mesh has no hanging nodes")
    cells, facets = forest.facets_in([EXTERIOR])
    corners = corners_of_facets(forest, cells, facets)
    with collective(forest.comm):
        chosen = np.broadcast_to(inside(corners), corners.shape[:-1]).all(axis=1)
    return with_facet_set(forest, [name], cells[chosen], facets[chosen])


def with_facet_set(forest: Forest, names: Sequence[str], cells: np.ndarray, facets: np.ndarray) -> Forest:
    """Add a set, under each of the `names`, of the entities `facets` of the leaves `cells`. Collective."""
    leaves, tables, vertices = forest.leaves, forest.tables, forest.vertices
    rows, entities = np.nonzero(tables.closure[leaves.kind[cells], facets])
    table = KeyTable()
    members = table.add(forest.entity_keys(cells[rows], entities))

    # Leaves that have only an edge or a corner on the set must label it too, whichever rank has the facet.
    on_set = np.zeros(len(vertices), bool)
    on_set[vertices.of_leaves[cells[:, None], tables.entity_corners[leaves.kind[cells], facets]]] = True
    on_set = vertices.sharing.reduce(on_set, np.logical_or)[vertices.of_leaves]
    near = np.flatnonzero(on_set.any(axis=1))
    kind = leaves.kind[near]
    covered = on_set[near[:, None, None], tables.entity_corners[kind]].all(axis=2)
    rows, entities = np.nonzero(covered & (tables.entity_sizes[kind] > 0) & (tables.entity_dims[kind] < forest.dim))
    suspects = table.add(forest.entity_keys(near[rows], entities))
    in_set = np.zeros(len(table), bool)
    in_set[members] = True
    in_set = Sharing.of_keys(forest.comm, table.keys).reduce(in_set, np.logical_or)[suspects]
    cells, entities = near[rows[in_set]], entities[in_set]

    old = forest.sets.members
    extended = reductions.combine(forest.comm, np.bincount(leaves.labels[cells, entities], minlength=len(old))) > 0
    flags = np.repeat(np.arange(len(old) + extended.sum())[:, None] >= len(old), len(names), axis=1)
    members = np.hstack([np.vstack([old, old[extended]]), flags])
    sets = SetTable(forest.sets.sets + tuple((name, forest.dim - 1) for name in names), members)
    labels = leaves.labels.copy()
    labels[cells, entities] = (len(old) + np.cumsum(extended) - 1)[labels[cells, entities]]
    # The padding of a triangle among quadrilaterals repeats its first corner.
    if len(forest.shapes) > 1:
        labels = np.where(tables.entity_sizes[leaves.kind] > 0, labels, labels[:, :1])
    return replace(forest, leaves=replace(leaves, labels=labels), sets=sets)
