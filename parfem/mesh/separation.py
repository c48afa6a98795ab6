"""Cutting a forest apart between groups of leaves."""

from dataclasses import replace

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.keys import PRIME, scramble
from parfem.mesh.leaves import PATH_BITS


def separated(forest: Forest, groups: np.ndarray) -> Forest:
    """The same leaves, with no point shared between different integer `groups (leaves,)`. Not collective.

    A space on it is discontinuous between the groups. Adding one offset to all of a leaf's keys keeps them linear.
    """
    offsets = scramble(-1 - groups.astype(np.int64))[:, None]
    return forest.with_leaves(replace(forest.leaves, keys=(forest.leaves.keys + offsets) % PRIME))


def separated_subtrees(forest: Forest, ancestors: np.ndarray, height: int) -> Forest:
    """The same leaves in trees that do not touch, whose roots are their ancestors `height` levels up. Not collective.

    `ancestors (leaves,)` numbers those in the forest's order, over all ranks.
    """
    leaves = forest.leaves
    dropped = forest.dim * (leaves.level.astype(np.int64) - height)
    path = (leaves.path & ((1 << (PATH_BITS - dropped)) - 1)) << dropped
    replanted = replace(leaves, root=ancestors, level=np.full_like(leaves.level, height), path=path)
    return separated(forest.with_leaves(replanted), ancestors)
