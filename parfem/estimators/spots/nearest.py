"""Distances to points that are spread over the ranks."""

import numpy as np
from mpi4py import MPI

from parfem.parallel import reductions

_MOST_POINTS = 50_000  # on all ranks
_FEW_PAIRS = 20_000  # comparing them all is quicker than importing a tree


def gathered(comm: MPI.Intracomm, rows: np.ndarray, dim: int, spacing: np.ndarray) -> np.ndarray:
    """All ranks' `rows`, which begin with a point; of those in a box of the side `spacing`, only the first. Collective.

    The boxes grow until they are few.
    """
    rows = np.column_stack([rows, 2.0 ** np.floor(np.log2(spacing))])
    while reductions.count(comm, len(rows := _first_in_each_box(rows, dim))) > _MOST_POINTS + 8 * comm.size:
        rows[:, -1] = np.maximum(rows[:, -1], 2 * reductions.smallest(comm, rows[:, -1]))
    return _first_in_each_box(np.concatenate(comm.allgather(rows)), dim)[:, :-1]


def _first_in_each_box(rows: np.ndarray, dim: int) -> np.ndarray:
    rows = rows[np.lexsort(rows.T[::-1])]
    # Meshes have nodes at round fractions of a box, where rounding would choose the side, but not at this one.
    boxes = np.column_stack([np.floor(rows[:, :dim] / rows[:, -1:] + 1 / np.e), rows[:, -1]])
    return rows[np.sort(np.unique(boxes, axis=0, return_index=True)[1])]


def nearest(points: np.ndarray, x: np.ndarray, reach: float = np.inf, skip: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """From each of `x`: the distance to the nearest of the `points`, and its row; or infinity and their count.

    That many nearer ones may be skipped.
    """
    if len(points) <= skip or not len(x):
        return np.full(len(x), np.inf), np.full(len(x), len(points))
    if len(points) * len(x) > _FEW_PAIRS:
        from scipy.spatial import cKDTree

        distances, rows = cKDTree(points).query(x, [1 + skip], distance_upper_bound=reach)
        return distances[:, 0], rows[:, 0]
    apart = np.linalg.norm(x[:, None] - points, axis=2)
    rows = np.argsort(apart, axis=1, kind="stable")[:, skip]
    distances = apart[np.arange(len(x)), rows]
    return np.where(distances < reach, distances, np.inf), np.where(distances < reach, rows, len(points))
