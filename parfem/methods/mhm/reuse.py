"""Keeping the responses of the leaves that an adaptation left alone, wherever they have moved."""

import numpy as np

from parfem.mesh.forest import Forest
from parfem.methods.mhm.local import Responses
from parfem.parallel.exchange import Route
from parfem.parallel.keytable import KeyTable

_PLACE = np.dtype([("root", np.int64), ("path", np.int64)])


def carry_over(before: Forest, old: Responses, forest: Forest, new: Responses) -> np.ndarray:
    """Fill the rows of `new` whose leaves are also leaves of the forest `before`, and return them. Collective."""
    comm = forest.comm
    firsts = comm.allgather(_places(forest, np.arange(min(len(forest), 1))))
    holders = np.flatnonzero([len(first) for first in firsts])
    ranks = holders[np.searchsorted(np.concatenate(firsts), _places(before, old.cells), side="right") - 1]

    table = KeyTable(len(new.cells))
    table.add(_names(forest, new.cells))
    asking = Route(comm, np.bincount(ranks, minlength=comm.size))
    rows = table.find(asking.send(_names(before, old.cells)))
    wanted, rows = asking.reversed().send(rows >= 0), rows[rows >= 0]
    route = Route(comm, np.bincount(ranks[wanted], minlength=comm.size))
    for source, target in zip(old.arrays, new.arrays):
        target[rows] = route.send(source[wanted])
    return rows


def _places(forest: Forest, cells: np.ndarray) -> np.ndarray:
    """Values that sort in the forest's order."""
    return np.column_stack([forest.leaves.root[cells], forest.leaves.path[cells]]).view(_PLACE).ravel()


def _names(forest: Forest, cells: np.ndarray) -> np.ndarray:
    leaves = forest.leaves
    return np.column_stack([leaves.root[cells] << 8 | leaves.level[cells], leaves.path[cells]])
