"""The other ranks' leaves that touch this rank's, if only at a point."""

import numpy as np

from parfem.mesh.forest import Forest
from parfem.parallel.exchange import Route, expand_ranges
from parfem.parallel.sharing import Sharing


class Ghosts:
    """The other ranks' leaves that touch this rank's, in the forest's order. Collective.

    It may hold a few leaves that are merely near.
    """

    def __init__(self, forest: Forest) -> None:
        vertices, interfaces = forest.vertices, forest.interfaces
        cells, corners = np.nonzero(vertices.sharing.shared[vertices.of_leaves])
        contacts = [
            (vertices.sharing, cells, vertices.of_leaves[cells, corners]),
            (interfaces.sharing, interfaces.coarse_leaves, interfaces.coarse_numbers),
            (interfaces.sharing, *interfaces.touched_by(np.ones(len(forest), bool))),
        ]
        stride = max(len(forest), 1)
        pairs = np.unique(np.concatenate([_rank_and_leaf(*contact, stride) for contact in contacts]))
        self._mirrors = pairs % stride
        self._route = Route(forest.comm, np.bincount(pairs // stride, minlength=forest.comm.size))
        self.leaves = forest.leaves.map(self.values)

    def __len__(self) -> int:
        return len(self.leaves)

    @property
    def ranks(self) -> np.ndarray:
        """The rank that owns each ghost."""
        return self._route.senders

    def values(self, values: np.ndarray) -> np.ndarray:
        """The ghosts' rows of `values (leaves, ...)`. Collective."""
        return self._route.send(values[self._mirrors])


def _rank_and_leaf(sharing: Sharing, cells: np.ndarray, items: np.ndarray, stride: int) -> np.ndarray:
    """`rank * stride + leaf` for every other rank that shares the item of each of the `cells`."""
    counts = np.bincount(sharing.items, minlength=sharing.size)
    ranks = sharing.ranks[np.argsort(sharing.items, kind="stable")]
    sharers = ranks[expand_ranges((np.cumsum(counts) - counts)[items], counts[items])]
    return sharers * stride + np.repeat(cells, counts[items])
