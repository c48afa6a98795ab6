"""Triangles that share their vertices, and how to make do with fewer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parfem.mesh.roots.adjacency import lowest_joined

_CREASE = 0.77  # the cosine between two triangles
_BINS = 2**20  # along the longest side, for welding
_FINEST_GRID, _COARSEST_GRID = 1500, 20
_FINER_ON_OUTLINES = 3


@dataclass(frozen=True)
class Skin:
    """`vertex_rows` and `triangle_rows` are the rows of its vertices and triangles in the arrays it was made of."""

    points: np.ndarray  # (vertices, 3)
    triangles: np.ndarray  # (triangles, 3)
    vertex_rows: np.ndarray
    triangle_rows: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, triangles: np.ndarray) -> Skin:
        """Without the points that no triangle uses."""
        used = np.zeros(len(points), bool)
        used[triangles] = True
        return cls(points[used], (np.cumsum(used) - 1)[triangles], np.flatnonzero(used), np.arange(len(triangles)))

    @classmethod
    def welded(cls, corners: np.ndarray, groups: np.ndarray | None = None) -> Skin:
        """Of triangles with `corners (triangles, 3, 3)`. Only those in one of the `groups` share vertices."""
        x = corners.reshape(-1, 3)
        # The odd offset keeps round coordinates off the bins' borders.
        keys = ((x - x.min(axis=0)) * (_BINS / np.ptp(x, axis=0).max()) + 0.4321).astype(np.int64)
        keys = keys @ (2 * _BINS) ** np.arange(3)
        if groups is not None:
            keys = np.unique(keys, return_inverse=True)[1] + len(x) * np.repeat(groups, 3)
        _, first, vertices = np.unique(keys, return_index=True, return_inverse=True)
        return cls(x[first], vertices.reshape(-1, 3), first, np.arange(len(corners)))

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each edge's ends `(edges, 2)`, and the first and last triangle that have it. On a rim those are one."""
        ends = np.stack([self.triangles, np.roll(self.triangles, 1, axis=1)], axis=2).reshape(-1, 2)
        keys = np.minimum(*ends.T) * len(self.points) + np.maximum(*ends.T)
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        return ends[order[starts]], order[starts] // 3, order[np.append(starts[1:], len(keys)) - 1] // 3

    def rims(self) -> np.ndarray:
        ends, first, last = self.edges()
        return ends[first == last]

    def creases(self) -> np.ndarray:
        ends, first, last = self.edges()
        return ends[self._is_folded(first, last)]

    def _is_folded(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        a, b, c = self.points[self.triangles].swapaxes(0, 1) / np.ptp(self.points, axis=0).max()
        normals = np.cross(b - a, c - a)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        return (abs((normals[first] * normals[last]).sum(axis=1)) < _CREASE) & (first != last)

    def thinned(self, most: int) -> Skin:
        """With about the `most` triangles, or itself if it has no more. The vertices left are some of its own.

        Vertices merge within the bins of a grid, and only along edges, so the sides of a thin wall or slit stay apart.
        Those on rims and creases merge among themselves, on a finer grid.
        """
        if len(self.triangles) <= most:
            return self
        ends, first, last = self.edges()
        is_outline, on_outline = (first == last) | self._is_folded(first, last), np.zeros(len(self.points), bool)
        on_outline[ends[is_outline]] = True
        ends = ends[is_outline | ~on_outline[ends].any(axis=1)]
        x = (self.points - self.points.min(axis=0)) / np.ptp(self.points, axis=0).max()
        x *= np.where(on_outline, _FINER_ON_OUTLINES, 1)[:, None]
        grid = float(_FINEST_GRID)
        while True:
            bins = (x * grid + 0.4321).astype(np.int64) @ _BINS ** np.arange(3)
            clusters = lowest_joined(len(x), *ends[bins[ends[:, 0]] == bins[ends[:, 1]]].T)
            a, b, c = clusters[self.triangles].T
            kept = np.flatnonzero((a != b) & (b != c) & (c != a))
            if len(kept) <= most or grid < _COARSEST_GRID:
                break
            grid *= np.clip((most / len(kept)) ** 0.5, 0.4, 0.85)
        fewer = Skin.of(self.points, _most_central(x, clusters)[self.triangles[kept]])
        return Skin(fewer.points, fewer.triangles, self.vertex_rows[fewer.vertex_rows], self.triangle_rows[kept])


def _most_central(x: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """For each point, the one of its cluster that is nearest to the cluster's mean."""
    means = (
        np.column_stack([np.bincount(clusters, axis)[clusters] for axis in x.T]) / np.bincount(clusters)[clusters, None]
    )
    order = np.lexsort((((x - means) ** 2).sum(axis=1), clusters))
    return order[np.searchsorted(clusters[order], clusters)]
