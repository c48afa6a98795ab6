"""The ancestors of one rank's leaves, derived from the leaves alone."""

from dataclasses import dataclass

import numpy as np

from parfem.mesh.keys import parent_keys
from parfem.mesh.leaves import PATH_BITS, Leaves, deepest_level
from parfem.mesh.shapes import Tables
from parfem.parallel.compiled import kernel


@dataclass(frozen=True)
class Ancestors:
    """Every cell above this rank's leaves, once."""

    kind: np.ndarray
    level: np.ndarray
    keys: np.ndarray  # (ancestors, corners, 2)
    parent_of_leaf: np.ndarray  # (leaves,): -1 for a root
    at_ends: np.ndarray  # flags of those above the first or last leaf: no others can have leaves on another rank


def find_ancestors(leaves: Leaves, tables: Tables) -> Ancestors:
    """Not collective."""
    dim = leaves.geometry.shape[-1]
    parent_of_leaf, first_leaf, level, last = _walk(leaves.root, leaves.level, leaves.path, dim, deepest_level(dim))
    kind = leaves.kind[first_leaf]
    # Below each ancestor, the next entry with the same first leaf is its child, or else that leaf is.
    height = leaves.level[first_leaf] - level
    child = (leaves.path[first_leaf] >> (PATH_BITS - dim * (level.astype(np.int64) + 1))) & ((1 << dim) - 1)
    keys = np.empty((len(level), *leaves.keys.shape[1:]), np.int64)
    for step in range(1, height.max(initial=0) + 1):
        rows = np.flatnonzero(height == step)
        below = leaves.keys[first_leaf[rows]] if step == 1 else keys[rows + 1]
        keys[rows] = parent_keys(below, kind[rows], child[rows], tables.parent_corners)
    at_ends = first_leaf == 0
    at_ends[last] = True
    return Ancestors(kind, level, keys, parent_of_leaf, at_ends)


@kernel
def _walk(root: np.ndarray, level: np.ndarray, path: np.ndarray, dim: int, deepest: int) -> tuple[np.ndarray, ...]:
    """Visit the leaves in order, keeping the line of ancestors above the current one."""
    parent = np.full(len(root), -1, np.int32)
    room = len(root) // ((1 << dim) - 1) + 2 * deepest + 2
    first_leaf, levels = np.empty(room, np.int64), np.empty(room, np.int8)
    line = np.zeros(deepest + 1, np.int64)
    count = depth = 0
    for leaf in range(len(root)):
        if leaf > 0 and root[leaf] != root[leaf - 1]:
            depth = 0
        while depth > 0 and (path[leaf] ^ path[leaf - 1]) >> (PATH_BITS - dim * (depth - 1)) != 0:
            depth -= 1
        while depth < level[leaf]:
            line[depth], first_leaf[count], levels[count] = count, leaf, depth
            count += 1
            depth += 1
        if depth > 0:
            parent[leaf] = line[depth - 1]
    return parent, first_leaf[:count], levels[:count], line[:depth]
