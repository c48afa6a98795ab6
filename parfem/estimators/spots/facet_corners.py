"""The facets around each vertex, seen through sums and extremes, so that hanging nodes and ranks need no care."""

from collections.abc import Callable

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import Batch, facet_corner_batches
from parfem.mesh.forest import Forest
from parfem.mesh.sides import facet_views
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows, largest_around


class FacetCorners:
    """One row for each corner of each of some facets. Every method is collective."""

    def __init__(self, boundary: AppliedConditions, forest: Forest, cells: np.ndarray, facets: np.ndarray) -> None:
        self.forest, self._batches = forest, list(facet_corner_batches(boundary.space, cells, facets))
        self.vertices = self.rows(self._vertices_of).astype(np.int32)
        self.labels = self.rows(lambda batch: boundary.labels(batch)[:, None]).astype(np.uint16)
        self.x = self.rows(lambda batch: batch.x, forest.dim)
        self.normals = self.rows(lambda batch: batch.normals, forest.dim)
        self.inward = self.rows(_towards_the_centre, forest.dim)

    def _vertices_of(self, batch: Batch) -> np.ndarray:
        corners = facet_views(batch.shape).reshape(-1, batch.size[1])[batch.views]
        return self.forest.vertices.of_leaves[batch.cells[:, None], corners]

    def rows(self, function: Callable[[Batch], np.ndarray], *shape: int) -> np.ndarray:
        """`(rows, *shape)`, from a function that gives `(facets, 1 or corners, *shape)`."""
        parts = [np.empty((0, *shape))]
        with collective(self.forest.comm):
            for batch in self._batches:
                parts.append(np.broadcast_to(function(batch), (*batch.size, *shape)).reshape(-1, *shape))
        return np.concatenate(parts)

    def any_at_vertices(self, chosen: np.ndarray) -> np.ndarray:
        """Flags of the vertices at which any rank has a `chosen` row."""
        counts = np.bincount(self.vertices[chosen], minlength=len(self.forest.vertices))
        return self.forest.vertices.sharing.reduce(counts > 0, np.logical_or)

    def largest_at_vertices(self, values: np.ndarray) -> np.ndarray:
        """Of all ranks' integer `values (rows,)`, or -1."""
        around = largest_around(len(self.forest.vertices), self.vertices[:, None], values, -1)
        return self.forest.vertices.sharing.reduce(around, np.maximum)

    def means_at_vertices(self, values: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of the `chosen` rows of `values (rows, k)`, or zero."""
        counted = np.column_stack([values, np.ones(len(values))])[chosen]
        sums = add_rows(np.zeros((len(self.forest.vertices), counted.shape[1])), self.vertices[chosen], counted)
        self.forest.vertices.sharing.reduce(sums)
        return sums[:, :-1] / np.maximum(sums[:, -1:], 1)

    def mean_normals(self, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Unit vectors at the vertices, or zero where the normals cancel."""
        means = self.means_at_vertices(self.normals, chosen)
        return means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-4)


def _towards_the_centre(batch: Batch) -> np.ndarray:
    """The unit tangent at each corner."""
    inward = batch.x.mean(axis=1, keepdims=True) - batch.x
    inward -= batch.normals * (inward * batch.normals).sum(axis=2, keepdims=True)
    return inward / np.linalg.norm(inward, axis=2, keepdims=True)
