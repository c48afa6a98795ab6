"""One adaptation of a forest: refine, coarsen, rebalance."""

import numpy as np

from parfem.mesh.coarsen import coarsen as merge
from parfem.mesh.curved.snapping import snap
from parfem.mesh.forest import Forest
from parfem.mesh.partition import rebalance
from parfem.mesh.refine import balanced, split
from parfem.mesh.transfer import Transfer
from parfem.parallel import reductions


def adapt(
    forest: Forest, refine: np.ndarray, coarsen: np.ndarray | None = None, weights: np.ndarray | None = None
) -> tuple[Forest, Transfer]:
    """The new forest, and the transfer that carries data to it. Collective.

    `refine` and `coarsen` flag this rank's leaves; refining and balance win over coarsening. `weights` are the leaves'
    costs, which children inherit. An optional argument is given on all ranks or on none.
    """
    if coarsen is not None:
        refine = balanced(forest, refine)
    forest, transfer = split(forest, refine) if reductions.count(forest.comm, refine) else (forest, Transfer())
    if coarsen is not None:
        forest, merged = merge(forest, transfer.cell_values(coarsen & ~refine))
        transfer = transfer.then(merged)
    forest, moved = rebalance(forest, None if weights is None else transfer.cell_values(weights))
    snap(forest)
    return forest, transfer.then(moved)


def refine_uniformly(forest: Forest, times: int = 1) -> Forest:
    """Split every leaf `times` times. Collective."""
    for _ in range(times):
        forest, _ = adapt(forest, np.ones(len(forest), bool))
    return forest
