"""Sizes that grow no faster than a given rate with the distance from where they are small."""

import math
from collections.abc import Callable

import numpy as np


def graded(sources: np.ndarray, growth: float) -> Callable[[float, float, float], float]:
    """The least of h + growth |x - c| over the `sources (sources, 4)`, each a place c and its size h."""
    if not len(sources):
        return lambda *_: math.inf
    # Of like sizes within a cell's length of each other, the least stands for all.
    sources = sources[np.argsort(sources[:, 3], kind="stable")]
    spacing = 2.0 ** np.floor(np.log2(sources[:, 3:]))
    sources = sources[np.unique(np.hstack([np.floor(sources[:, :3] / spacing), spacing]), axis=0, return_index=True)[1]]
    origin = sources[0, :3]
    centres, sizes = sources[:, :3] - origin, sources[:, 3].copy()
    table = growth**2 * np.column_stack([-2 * centres, np.ones(len(sizes)), (centres**2).sum(axis=1)])

    def size_at(*place: float) -> float:
        x = place - origin
        return float((sizes + np.sqrt(abs(table @ [*x, x @ x, 1]))).min())

    return size_at
