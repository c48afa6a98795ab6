"""Spreading the leaves evenly over the ranks, by cutting the forest's order."""

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.transfer import Move, Transfer
from parfem.parallel import reductions
from parfem.parallel.exchange import Route


def rebalance(forest: Forest, weights: np.ndarray | None = None) -> tuple[Forest, Transfer]:
    """Give every rank the same fraction of the positive `weights (leaves,)`, which default to 1. Collective."""
    comm = forest.comm
    if comm.size == 1:
        return forest, Transfer()
    weights = np.ones(len(forest)) if weights is None else np.asarray(weights, float)
    running = np.cumsum(weights)
    starts = np.cumsum([0.0, *comm.allgather(running[-1] if len(running) else 0.0)])
    middles = starts[comm.rank] + running - weights / 2
    return move(forest, np.minimum(middles * (comm.size / starts[-1]), comm.size - 1).astype(np.int64))


def move(forest: Forest, ranks: np.ndarray) -> tuple[Forest, Transfer]:
    """Send each leaf to its entry of `ranks`, which must not decrease along the forest's order. Collective."""
    if not reductions.count(forest.comm, ranks != forest.comm.rank):
        return forest, Transfer()
    route = Route(forest.comm, np.bincount(ranks, minlength=forest.comm.size))
    return forest.with_leaves(forest.leaves.map(route.send)), Transfer((Move(route),))


def imbalance(forest: Forest, weights: np.ndarray | None = None) -> float:
    """The largest rank's weight over the mean. Collective."""
    weight = len(forest) if weights is None else float(np.sum(weights))
    return reductions.largest(forest.comm, weight) * forest.comm.size / reductions.total(forest.comm, weight)
