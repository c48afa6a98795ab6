"""The bodies of a mesh: its parts that are not joined to each other. Every function is collective."""

import numpy as np

from parfem.fem.pairing import PairedSpace
from parfem.fem.space import Space
from parfem.mesh.joints import title_of_solid
from parfem.mesh.roots.adjacency import lowest_joined
from parfem.parallel import reductions
from parfem.parallel.scatter import largest_around


def body_count(space: Space) -> int:
    return int(reductions.largest(space.comm, space.forest.leaves.body)) + 1


def body_of_free_nodes(space: Space) -> np.ndarray:
    """`(free nodes,)`. A master of a hanging node may lie on other ranks' cells only, so the ranks compare."""
    around = largest_around(space.size, space.cell_nodes, space.forest.leaves.body)
    return space.sharing.reduce(around, np.maximum)[: space.free.size]


def assembly_of_leaves(space: Space) -> np.ndarray:
    """Bodies that are in contact form one assembly. Those are numbered from 0."""
    body = space.forest.leaves.body
    if not isinstance(space, PairedSpace):
        return body
    pairs = np.column_stack([body[space.cells], space.across(body[space.cells] + 1.0) - 1]).astype(np.int32)
    pairs = np.concatenate(space.comm.allgather(np.unique(pairs[pairs[:, 1] >= 0], axis=0)))
    return np.unique(lowest_joined(body_count(space), *pairs.T), return_inverse=True)[1][body]


def solids_among(space: Space, flagged: np.ndarray) -> list[str]:
    """The titles of the solids that have any of the `flagged` leaves, if the mesh has several."""
    sets = space.forest.sets
    labels = reductions.combine(space.comm, np.bincount(space.forest.cell_labels[flagged], minlength=len(sets.members)))
    titles = (title_of_solid(name) for (name, _), used in zip(sets.sets, sets.members[labels > 0].any(axis=0)) if used)
    return list(filter(None, titles))
