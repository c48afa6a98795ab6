"""Merging complete families of leaves, wherever the siblings live."""

from dataclasses import replace

import numpy as np

from parfem.mesh.curved.snapping import conform, mean_jacobians
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import path_shift
from parfem.mesh.partition import move
from parfem.mesh.shapes import node_tables_of
from parfem.mesh.transfer import Merge, Transfer
from parfem.parallel import reductions
from parfem.parallel.keytable import KeyTable
from parfem.parallel.sharing import Sharing


def coarsen(forest: Forest, marked: np.ndarray) -> tuple[Forest, Transfer]:
    """Merge each family whose members are all `marked (leaves,)`. Collective.

    A family stays split if merging would break the balance, or turn a leaf at a curved boundary inside out.
    """
    merging = _mergeable(forest, marked & (forest.leaves.level > 0))
    while reductions.count(forest.comm, merging):
        merged, transfer = _merged(forest, merging)
        if not forest.follows_curves:
            return merged, transfer
        eldest = ~merging | (forest.leaves.child == 0)
        # A merged family takes the mean, so its parent gets the eldest child's Jacobian at its own size.
        before = mean_jacobians(forest) * eldest * np.where(merging, 4**forest.dim, 1)
        blamed = merging & _touching(forest.uncut, merged.uncut, conform(merged.uncut, transfer.cell_values(before)))
        if not reductions.count(forest.comm, blamed):
            return merged, transfer
        merging = _mergeable(forest, merging & ~blamed)
    return forest, Transfer()


def _touching(forest: Forest, other: Forest, flagged: np.ndarray) -> np.ndarray:
    """Flag the leaves of `forest` that share a corner with a `flagged` leaf of the `other`."""
    if not reductions.count(forest.comm, flagged):
        return np.zeros(len(forest), bool)
    table = KeyTable()
    corners, wanted = table.add(forest.leaves.keys), table.add(other.leaves.keys[flagged])
    hit = np.bincount(wanted.ravel(), minlength=len(table)) > 0
    return Sharing.of_keys(forest.comm, table.keys).reduce(hit, np.logical_or)[corners].any(axis=1)


def _merged(forest: Forest, merging: np.ndarray) -> tuple[Forest, Transfer]:
    starts = reductions.offsets(forest.comm, len(forest))
    eldest = starts[forest.comm.rank] + np.arange(len(forest)) - merging * forest.leaves.child
    forest, gathered = move(forest, np.searchsorted(starts, eldest, side="right") - 1)
    merging = gathered.cell_values(merging)

    old = forest.leaves
    first = np.flatnonzero(~merging | (old.child == 0))
    step = Merge(forest.shapes, old.kind[first], first, merging[first])
    leaves = replace(
        old.take(first),
        level=old.level[first] - step.merged,
        keys=step.inherited(old.keys, corners := node_tables_of(forest.shapes, 1).in_children),
        uncut_keys=None if old.uncut_keys is None else step.inherited(old.uncut_keys, corners),
        geometry=step.node_values(old.geometry, forest.geometry_degree),
        labels=step.inherited(old.labels, forest.tables.in_children),
        gap=np.where(step.merged & (step.cell_values(old.gap) > 0), np.float32(np.inf), old.gap[first]),
    )
    return forest.with_leaves(leaves), gathered.then(Transfer((step,)))


def _mergeable(forest: Forest, marked: np.ndarray) -> np.ndarray:
    leaves, vertices = forest.leaves, forest.uncut.vertices
    cells = np.flatnonzero(marked)
    level = leaves.level[cells]
    parent_path = leaves.path[cells] ^ (leaves.child[cells] << path_shift(forest.dim, level))
    families = KeyTable(len(cells) >> forest.dim)
    family = families.add(np.column_stack([leaves.root[cells] << 8 | level, parent_path]))
    at_ends = np.zeros(len(families), bool)
    at_ends[family[:1]] = at_ends[family[-1:]] = True
    sharing = Sharing.of_keys(forest.comm, families.keys, at_ends)

    merging = np.zeros(len(forest), bool)
    willing = _labels_agree(forest, cells, family, sharing)
    while True:
        complete = sharing.reduce(np.bincount(family[willing], minlength=len(families))) == 1 << forest.dim
        merging[cells] = complete[family]
        # A family stays split while it touches a leaf that would then be two levels finer than its parent.
        willing = merging[cells] & (
            vertices.largest(leaves.level - merging)[vertices.of_leaves[cells]].max(axis=1) <= level
        )
        if not reductions.count(forest.comm, merging[cells] & ~willing):
            return merging


def _labels_agree(forest: Forest, cells: np.ndarray, family: np.ndarray, sharing: Sharing) -> np.ndarray:
    """Flag the `cells` whose labels their parent could hand down again. A set added after refining may prevent that."""
    leaves, tables = forest.leaves, forest.tables
    holders = tables.child_entities[leaves.kind[cells], leaves.child[cells]]
    of_parents = np.zeros((sharing.size, holders.shape[1]), np.uint16)
    of_parents[family[:, None], holders] = leaves.labels[cells]
    return (sharing.reduce(of_parents, np.maximum)[family[:, None], holders] == leaves.labels[cells]).all(axis=1)
