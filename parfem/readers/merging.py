"""Joining the nodes of a file that lie at one place."""

from dataclasses import replace

import numpy as np

from parfem.mesh.roots.adjacency import lowest_joined
from parfem.readers.raw_mesh import FAMILIES, RawMesh

# Nodes coincide within this fraction of the least distance between two corners of a cell at either of them. That allows
# for coordinates of few digits, and collapses no cell that is not collapsed already.
_OF_A_CELL = 1e-3
# Corners of one cell that are closer than this fraction of its size are at one place.
_COLLAPSED = 1e-9


def merged(raw: RawMesh, points: np.ndarray, dim: int) -> RawMesh:
    """The file with each of its nodes, which lie at `points`, replaced by the first one at that place."""
    cells = [(block.nodes, FAMILIES[block.family][1]) for block in raw.blocks if block.dimension == dim]
    lowest = first_at_each_place(points, cells)
    return replace(
        raw,
        blocks=[replace(block, nodes=lowest[block.nodes]) for block in raw.blocks],
        node_groups={name: [lowest[raw.nodes_of(name)]] for name in raw.node_groups},
    )


def first_at_each_place(points: np.ndarray, cells: list[tuple[np.ndarray, int]]) -> np.ndarray:
    """For each point. `cells` has blocks of nodes, each with its number of corners."""
    from scipy.spatial import cKDTree

    reach = _reaches(points, cells)
    used = np.flatnonzero(np.isfinite(reach))
    places, first, same = np.unique(points[used], axis=0, return_index=True, return_inverse=True)
    same, radii = same.ravel(), np.full(len(places), np.inf)
    np.minimum.at(radii, same, reach[used])
    # A chain of near neighbours leads through each cluster, and bounds the work if a cluster is large.
    distances, nearest = cKDTree(places).query(places, k=range(2, 10), distance_upper_bound=radii.max())
    rows, columns = np.nonzero(distances <= np.minimum(radii[:, None], np.append(radii, 0)[nearest]))
    keeper = used[first]
    return lowest_joined(
        len(points),
        np.concatenate([used, keeper[rows]]),
        np.concatenate([keeper[same], keeper[nearest[rows, columns]]]),
    )


def _reaches(points: np.ndarray, cells: list[tuple[np.ndarray, int]]) -> np.ndarray:
    """How far from each node another may be, or infinity if no cell uses it."""
    reach = np.full(len(points), np.inf)
    for nodes, corners in cells:
        pairs = np.transpose(np.triu_indices(corners, 1))
        lengths = np.array([np.linalg.norm(points[nodes[:, a]] - points[nodes[:, b]], axis=1) for a, b in pairs])
        shortest = np.where(lengths >= _COLLAPSED * lengths.max(axis=0), lengths, np.inf).min(axis=0)
        np.minimum.at(reach, nodes, _OF_A_CELL * shortest[:, None])
    return reach
