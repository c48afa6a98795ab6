"""Problems on vertex patches, across hanging nodes and ranks.

The patch of a free vertex is the support of its hat function, which reaches past the vertex's own leaves wherever a
hanging node depends on it. A *part* is one leaf in one patch. Each rank forms the parts of its leaves, and the owner of
the vertex assembles and solves the patch. That happens in rounds, which bounds the memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parfem.estimators.local.dense import solve_groups
from parfem.fem.space import Space
from parfem.parallel import reductions
from parfem.parallel.exchange import Route, expand_ranges

_NUMBERS_IN_A_ROUND = 1 << 20


@dataclass(frozen=True)
class Parts:
    """Part i is leaf `cells[i]` in the patch of vertex `patches[i]`, whose hat is `hats[i]` at the leaf's corners."""

    cells: np.ndarray
    hats: np.ndarray
    patches: np.ndarray
    route: Route

    def solve(self, names: np.ndarray, matrices: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The values `(parts, n)` that the patches give the unknowns, as `solve_groups` does. Collective."""
        patches = self.route.send(self.patches)
        members = np.argsort(patches, kind="stable")
        starts = np.append(np.flatnonzero(np.diff(patches[members], prepend=-1)), len(patches))
        values = solve_groups(starts, members, *map(self.route.send, (names, matrices, loads)))
        return self.route.reversed().send(values)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each part, the sum of `values (parts,)` over its patch. Collective."""
        patches = np.unique(self.route.send(self.patches), return_inverse=True)[1]
        return self.route.reversed().send(np.bincount(patches, self.route.send(values)).astype(float)[patches])


def patch_rounds(space: Space, unknowns: int) -> Iterator[Parts]:
    """All parts of a space of degree 1, where each has up to this many `unknowns`. Collective, round by round."""
    comm, free = space.comm, space.free
    cells, patches, hats = _parts(space)
    per_patch = reductions.count(comm, len(cells)) / free.total
    in_a_round = max(1, int(_NUMBERS_IN_A_ROUND / (per_patch * unknowns**2)))
    offsets = reductions.offsets(comm, free.owned)
    owners = np.searchsorted(offsets, patches, side="right") - 1
    rounds = (patches - offsets[owners]) // in_a_round
    order = np.argsort(rounds, kind="stable")
    counts = np.bincount(rounds, minlength=-(-np.diff(offsets).max() // in_a_round))
    for rows in np.split(order, np.cumsum(counts)[:-1]):
        yield Parts(cells[rows], hats[rows], patches[rows], Route(comm, np.bincount(owners[rows], minlength=comm.size)))


def _parts(space: Space) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The leaf, the vertex's global number and the hat of each part, sorted by vertex and so by owner."""
    masters, nodes = space.constraints.below_identity(), space.cell_nodes.ravel()
    counts = np.diff(masters.starts)[nodes]
    entries = expand_ranges(masters.starts[nodes], counts)
    cells, corners = np.divmod(np.repeat(np.arange(len(nodes)), counts), space.cell_nodes.shape[1])
    stride = max(len(space.forest), 1)
    pairs, parts = np.unique(space.free.numbers[masters.columns[entries]] * stride + cells, return_inverse=True)
    hats = np.zeros((len(pairs), space.cell_nodes.shape[1]))
    hats[parts, corners] = masters.weights[entries]
    return pairs % stride, pairs // stride, hats
