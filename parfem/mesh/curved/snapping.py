"""Keeping the boundary nodes of a forest on its true shape. Collective, except for `mean_jacobians`.

A leaf's `gap` says whether it needs that: it is infinite in a new leaf, and positive where a node had to stay behind.
Hanging nodes lie on their coarse neighbour, and reach the true shape when that is refined.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from parfem.mesh.curved import jacobians
from parfem.mesh.curved.bending import bend
from parfem.mesh.curved.lattice import Freedom, Lattice
from parfem.mesh.curved.surfaces import Surface
from parfem.mesh.forest import Forest
from parfem.mesh.measures import diagonal
from parfem.mesh.shapes import node_tables_of, stack_padded
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective

_CORNER_TOLERANCE = 0.02
# Merging may leave a Jacobian this fraction of its leaf's earlier mean.
_LEAST_FRACTION_AFTER_MERGING = 0.02


def with_surface(forest: Forest, surface: Surface) -> Forest:
    """The forest with `surface` as part of its true shape. `curved` then moves the nodes."""
    leaves = forest.leaves
    corners = node_tables_of(forest.shapes, 1).entities[leaves.kind]
    on = forest.sets.labels_in(surface.on, [forest.dim - 1])[np.take_along_axis(leaves.labels, corners, axis=1)]
    gap = reductions.largest(
        forest.comm, surface.distance(np.take_along_axis(leaves.geometry, corners[..., None], axis=1)[on])
    )
    if gap > _CORNER_TOLERANCE * surface.radius:
        raise InputError(f"a vertex of the set lies {gap:.3g} off this surface; check its center, axis and radius")
    return replace(forest, surfaces=(*forest.surfaces, surface))


def curved(forest: Forest, order: int) -> Forest:
    """The forest with leaves of this order, and with all its boundary nodes on its true shape."""
    if not forest.follows_curves:
        return forest
    tables = [shape.tabulate(forest.geometry_degree, shape.nodes(order))[0] for shape in forest.shapes]
    geometry = stack_padded(tables, (0,))[forest.leaves.kind] @ forest.leaves.geometry
    forest = forest.with_leaves(replace(forest.leaves, geometry=geometry, gap=np.full(len(forest), np.inf, np.float32)))
    snap(forest)
    return forest


def snap(forest: Forest) -> None:
    """Move the nodes of the leaves with a gap onto the true shape, in place, while their forest is being made."""
    forest, leaves = forest.uncut, forest.leaves
    if not forest.follows_curves or not reductions.count(forest.comm, np.isinf(leaves.gap)):
        return
    guided, nodes = _GuidedNodes(forest), forest.geometry_nodes()
    lattice = guided.lattice()
    start, free = nodes.free_from_cells(leaves.geometry), nodes.free
    on_curve = guided.guides.curved[guided.labels[: free.size]]
    chosen = np.flatnonzero(on_curve & guided.nodes_of(leaves.gap > 0)[: free.size])
    with collective(forest.comm):
        target = lattice.nearest(chosen, start[chosen])
    target = np.where(lattice.gaps(chosen, start[chosen], target)[:, None] > 0, target, start[chosen])
    x, went_back = bend(lattice, start, chosen, target)
    x, gaps = free.spread(x[: free.owned]), np.zeros(nodes.size)
    behind = np.flatnonzero(went_back & on_curve)
    gaps[behind] = lattice.gaps(behind, x[behind])
    leaves.geometry[:] = nodes.expand(x)[nodes.cell_nodes]
    leaves.gap[:] = gaps[nodes.cell_nodes].max(axis=1, initial=0)


def shape_gap(forest: Forest) -> float:
    """The largest distance from a free node to its surface."""
    return reductions.largest(forest.comm, forest.leaves.gap)


def mean_jacobians(forest: Forest) -> np.ndarray:
    """The mean of det J in each leaf, with its sign. Not collective."""
    means = np.zeros(len(forest))
    for shape, cells in forest.by_shape():
        x = forest.leaves.geometry[cells, : len(shape.nodes(forest.geometry_degree))]
        means[cells] = jacobians.coefficients(shape, forest.geometry_degree, x).mean(axis=1)
    return means


def conform(forest: Forest, earlier_jacobians: np.ndarray) -> np.ndarray:
    """Put the hanging nodes of a forest just merged on their coarse neighbours, in place. Flag the spoilt leaves."""
    nodes, geometry, spoilt = forest.geometry_nodes(), forest.leaves.geometry, np.zeros(len(forest), bool)
    geometry[:] = nodes.from_cells(geometry)[nodes.cell_nodes]
    for shape, cells in forest.by_shape():
        x = geometry[cells, : len(shape.nodes(nodes.degree))]
        fractions = jacobians.coefficients(shape, nodes.degree, x) / earlier_jacobians[cells, None]
        spoilt[cells] = fractions.min(axis=1) < _LEAST_FRACTION_AFTER_MERGING
    return spoilt


class _GuidedNodes:
    """The nodes of a forest's maps, with what each must lie on."""

    def __init__(self, forest: Forest) -> None:
        self.forest, self.nodes, self.guides = forest, forest.geometry_nodes(), forest.guides
        self.cell_nodes = self.nodes.cell_nodes
        self.entities = node_tables_of(forest.shapes, forest.geometry_degree).entities[forest.leaves.kind]
        self.labels = self._largest(np.take_along_axis(forest.leaves.labels, self.entities, axis=1))

    def lattice(self) -> Lattice:
        forest, nodes = self.forest, self.nodes
        cells = forest.leaves.kind, self.cell_nodes, nodes.constraints
        return Lattice(
            forest.shapes, nodes.degree, diagonal(forest), *cells, self.nearest, cache(self.freedom), nodes.free
        )

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """At each node, the largest over the ranks of `values (leaves, nodes)`, on which a rank's leaves agree."""
        result = np.zeros(self.nodes.size, values.dtype)
        result[self.cell_nodes] = values
        return self.nodes.sharing.reduce(result, np.maximum)

    def nodes_of(self, flagged: np.ndarray) -> np.ndarray:
        """Flags of the nodes that any rank flags, by `(leaves,)` or by `(leaves, nodes)`."""
        flags = np.zeros(self.nodes.size, bool)
        flags[self.cell_nodes[flagged]] = True
        return self.nodes.sharing.reduce(flags, np.logical_or)

    def nearest(self, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.guides.nearest(self.labels[nodes], x)

    def freedom(self) -> np.ndarray:
        """No node may leave a set or a region, or move the rim of one."""
        forest, labels = self.forest, self.forest.leaves.labels
        regions = np.broadcast_to(forest.cell_labels[:, None], self.cell_nodes.shape)
        between_regions = self.nodes_of(self._largest(regions)[self.cell_nodes] != regions)
        on_rim, own_labels = np.zeros(self.cell_nodes.shape, bool), self.labels[self.cell_nodes]
        for shape, cells in forest.by_shape():
            for facet in shape.facets:
                rows = cells[labels[cells, facet] > 0]
                on_rim[rows] |= shape.closure[facet][self.entities[rows]] & (
                    own_labels[rows] != labels[rows, facet, None]
                )
        on_rim = self.nodes_of(on_rim)
        slides = self.guides.guided[self.labels] & (self.guides.on_edge[self.labels] | ~on_rim)
        in_a_set = forest.sets.labels_in([name for name, _ in forest.sets.sets], range(forest.dim))[self.labels]
        return np.select([slides, ~in_a_set & ~between_regions], [Freedom.SLIDES, Freedom.FREE], Freedom.PINNED)
