"""Cutting a forest apart between groups of leaves."""

from dataclasses import replace

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.keys import PRIME, scramble


def separated(forest: Forest, groups: np.ndarray) -> Forest:
    """The same leaves, with no point shared between different integer `groups (leaves,)`. Not collective.

    A space on it is discontinuous between the groups. Adding one offset to all of a leaf's keys keeps them linear.
    """
    offsets = scramble(-1 - groups.astype(np.int64))[:, None]
    return forest.with_leaves(replace(forest.leaves, keys=(forest.leaves.keys + offsets) % PRIME))
