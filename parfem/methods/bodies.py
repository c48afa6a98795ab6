"""The bodies of a mesh: its parts that are not joined to each other. Both functions are collective."""

import numpy as np

from parfem.fem.space import Space
from parfem.parallel import reductions
from parfem.parallel.scatter import largest_around


def body_count(space: Space) -> int:
    return int(reductions.largest(space.comm, space.forest.leaves.body)) + 1


def body_of_free_nodes(space: Space) -> np.ndarray:
    """`(free nodes,)`. A master of a hanging node may lie on other ranks' cells only, so the ranks compare."""
    around = largest_around(space.size, space.cell_nodes, space.forest.leaves.body)
    return space.sharing.reduce(around, np.maximum)[: space.free.size]
