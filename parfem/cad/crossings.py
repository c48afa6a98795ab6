"""Triangles that cut through each other, as the flat facets on the two sides of a thin curved wall can."""

import numpy as np

_MARGIN = 1e-9  # in barycentric coordinates: what only touches does not cross
_PAIRS_AT_ONCE = 1 << 17


def crossing_pairs(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The rows `(pairs, 2)` of `triangles (triangles, 3)` that are alike, or of which one pierces the other."""
    x = points[triangles]
    pairs = _pairs_within_reach(x)
    found = []
    for some in np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1):
        shared = triangles[some[:, 0], :, None] == triangles[some[:, 1], None]
        first, second = x[some[:, 0]], x[some[:, 1]]
        crosses = _pierces(first, second, shared.any(axis=2)) | _pierces(second, first, shared.any(axis=1))
        found.append(some[crosses | (shared.sum(axis=(1, 2)) == 3)])
    return np.concatenate(found)


def _pairs_within_reach(x: np.ndarray) -> np.ndarray:
    """Those whose bounding spheres and boxes meet. Triangles of about one size are searched together."""
    from scipy.spatial import cKDTree

    centres, low, high = x.mean(axis=1), x.min(axis=1), x.max(axis=1)
    radii = np.linalg.norm(x - centres[:, None], axis=2).max(axis=1)
    classes = np.floor(np.log2(radii + 1e-300))
    groups = [np.flatnonzero(classes == each) for each in np.unique(classes)]
    trees, found = [cKDTree(centres[rows]) for rows in groups], [np.empty((0, 2), int)]
    for number, (rows, tree) in enumerate(zip(groups, trees)):
        for others, other_tree in zip(groups[: number + 1], trees):
            reach = radii[rows].max() + radii[others].max()
            near = tree.sparse_distance_matrix(other_tree, reach, output_type="ndarray")
            a, b = rows[near["i"]], others[near["j"]]
            keep = (near["v"] <= radii[a] + radii[b]) & ((a < b) | (others is not rows))
            a, b = a[keep], b[keep]
            found.append(np.column_stack([a, b])[((low[a] <= high[b]) & (low[b] <= high[a])).all(axis=1)])
    return np.concatenate(found)


def _pierces(x: np.ndarray, other: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Whether an edge of each of `x (pairs, 3, 3)`, between corners that are not `shared`, goes through `other`."""
    spans = other[:, 1:] - other[:, :1]
    normals = np.cross(spans[:, 0], spans[:, 1])
    squares = (normals**2).sum(axis=1)
    heights = np.einsum("pci,pi->pc", x - other[:, :1], normals)
    # A corner within rounding of the plane is on neither side.
    sides = np.sign(heights) * (abs(heights) > _MARGIN * squares[:, None] ** 0.75) * ~shared
    rows, start = np.nonzero(sides * np.roll(sides, -1, axis=1) < 0)
    end = (start + 1) % 3
    fraction = heights[rows, start] / (heights[rows, start] - heights[rows, end])
    hit = x[rows, start] + fraction[:, None] * (x[rows, end] - x[rows, start]) - other[rows, 0]
    u = (np.cross(hit, spans[rows, 1]) * normals[rows]).sum(axis=1) / squares[rows]
    v = (np.cross(spans[rows, 0], hit) * normals[rows]).sum(axis=1) / squares[rows]
    return np.bincount(rows[(u > -_MARGIN) & (v > -_MARGIN) & (u + v < 1 + _MARGIN)], minlength=len(x)) > 0
