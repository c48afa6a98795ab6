"""Turning root cells, already spread over the ranks, into a forest: its boundary and its bodies."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parfem.mesh.forest import Forest
from parfem.mesh.leaves import Leaves
from parfem.mesh.partition import rebalance
from parfem.mesh.sets.facet_sets import with_facet_set
from parfem.mesh.sets.table import EXTERIOR, SetTable
from parfem.mesh.shapes import Shape
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel
from parfem.parallel.errors import InputError
from parfem.parallel.keytable import KeyTable
from parfem.parallel.sharing import Sharing


def plant(
    comm: MPI.Intracomm,
    shapes: tuple[Shape, ...],
    sets: SetTable,
    kind: np.ndarray,
    keys: np.ndarray,
    geometry: np.ndarray,
    labels: np.ndarray,
    uncut_keys: np.ndarray | None = None,
) -> Forest:
    """A forest of these root cells, which keep their order. The arrays are those of `Leaves`. Collective."""
    size = len(kind)
    root = reductions.offsets(comm, size)[comm.rank] + np.arange(size)
    level, path, body, gap = (np.zeros(size, dtype) for dtype in (np.int8, np.int64, np.int32, np.float32))
    leaves = Leaves(kind, root, level, path, body, keys, geometry, labels, gap, uncut_keys)
    forest, _ = rebalance(Forest(comm, shapes, leaves, sets))

    cells, facets = forest.facets_labelled(np.ones(len(sets.members), bool))
    table = KeyTable(len(cells) // 2)
    numbers = table.add(forest.entity_keys(cells, facets))
    uses = np.bincount(numbers, minlength=len(table))
    sharing = Sharing.of_keys(comm, table.keys, uses == 1)
    if reductions.largest(comm, sharing.reduce(uses)) > 2:
        raise InputError("three or more cells share one facet, so cells overlap; mesh the part again")
    forest = forest.with_leaves(replace(forest.leaves, body=_bodies(forest, cells, numbers, sharing)))
    outer = uses[numbers] == 1
    names = [EXTERIOR] if sets.dimensions("boundary") else [EXTERIOR, "boundary"]
    return with_facet_set(forest, names, cells[outer], facets[outer])


def _bodies(forest: Forest, cells: np.ndarray, facets: np.ndarray, sharing: Sharing) -> np.ndarray:
    """Number from 0 the groups of cells that are joined by facets, in the order of their first roots."""
    piece, cell_at = _join(len(forest), sharing.size, cells, facets)
    first_root = forest.leaves.root.copy()
    border = piece[cell_at[sharing.items]]
    while True:
        lowest = sharing.reduce(first_root[piece[cell_at]], np.minimum)[sharing.items]
        if not reductions.count(forest.comm, lowest < first_root[border]):
            break
        np.minimum.at(first_root, border, lowest)
    first_root = first_root[piece]
    starts = np.concatenate(forest.comm.allgather(first_root[first_root == forest.leaves.root]))
    return np.searchsorted(starts, first_root).astype(np.int32)


@kernel
def _join(cell_count: int, facet_count: int, cells: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Union-find: the lowest cell joined to each cell on this rank, and one cell at each facet."""
    piece, cell_at = np.arange(cell_count), np.full(facet_count, -1)
    for i in range(len(cells)):
        a, b = cells[i], cell_at[facets[i]]
        cell_at[facets[i]] = a
        if b >= 0:
            while piece[a] != a:
                piece[a] = a = piece[piece[a]]
            while piece[b] != b:
                piece[b] = b = piece[piece[b]]
            piece[max(a, b)] = min(a, b)
    for cell in range(cell_count):
        piece[cell] = piece[piece[cell]]
    return piece, cell_at
