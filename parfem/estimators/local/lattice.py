"""A reference cell, refined uniformly."""

from functools import cache, cached_property

import numpy as np

from parfem.mesh.shapes import Shape


class Lattice:
    """The `cells (cells, corners)` of `levels` refinements, in the forest's order, as numbers of their nodes."""

    def __init__(self, shape: Shape, levels: int) -> None:
        self.shape, self.corners = shape, len(shape.corners)
        in_parent = shape.tabulate(1, shape.centres[shape.children])[0]
        x = shape.corners[None]
        for _ in range(levels):
            x = (in_parent @ x[:, None]).reshape(-1, self.corners, shape.dim)
        points, first, numbers = np.unique(x.reshape(-1, shape.dim), axis=0, return_index=True, return_inverse=True)
        self.cells = numbers.reshape(-1, self.corners)
        self.witnesses = np.divmod(first, self.corners)  # a cell at each node, and its corner there
        self.hats = shape.tabulate(1, points)[0]  # the whole cell's shape functions, (nodes, corners)
        self.entities = shape.entity_at(points)

        # A node that hangs takes the value of the lattice with one level less: `from_coarser (nodes, nodes)`.
        families = self.cells.reshape(-1, len(in_parent), self.corners)
        child, corner = np.nonzero(in_parent.max(axis=2) == 1)
        parents = np.empty((len(families), self.corners), int)
        parents[:, in_parent[child, corner].argmax(axis=1)] = families[:, child, corner]
        self.from_coarser = np.zeros((len(points), len(points)))
        self.from_coarser[families[..., None], parents[:, None, None]] = in_parent

    @cached_property
    def rim_means(self) -> np.ndarray:
        """The mean of each node's hat over the whole cell's facets."""
        shape, on_facets = self.shape, self.cells[:, [self.shape.entities[facet] for facet in self.shape.facets]]
        on_rim = shape.closure[shape.facets][:, self.entities[on_facets]].all(axis=-1).any(axis=0)
        counts = np.bincount(on_facets[on_rim].ravel(), minlength=len(self))
        return counts / counts.sum()

    def __len__(self) -> int:
        return len(self.hats)


lattice_of = cache(Lattice)
