"""Batches: a few thousand cells of one shape, seen at the points of one rule.

All integration and evaluation runs batch by batch, which keeps the arrays in cache and the memory small.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from parfem.fem import mapping
from parfem.fem.rules import (
    Rule,
    cell_rule,
    dense_facet_rule,
    facet_corner_rule,
    facet_rule,
    node_rule,
    single_node_rule,
    view_corner_weights,
)
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.mesh.sides import whole_views
from parfem.parallel.compiled import fixed
from parfem.parallel.errors import NumericalError, collective

Order = int | Callable[[Shape], int]
_NUMBERS_IN_A_BATCH = 1 << 18


class Batch:
    """The leaves `cells` at the points of `rule`. `rows` are their places in the list that the batch was cut from."""

    def __init__(
        self,
        space: Space,
        rule: Rule,
        cells: np.ndarray,
        views: np.ndarray | None = None,
        rows: np.ndarray | None = None,
    ) -> None:
        self.space, self.rule, self.cells, self.shape, self.dim = space, rule, cells, rule.shape, rule.shape.dim
        self.views = np.zeros(len(cells), np.int32) if views is None else views.astype(np.int32)
        self.tabled = self.views if rule.stride == 1 else self.views // rule.stride  # their rows in the rule's tables
        self.rows = cells if rows is None else rows
        self.map_degree, self.size = map_degree(space), (len(cells), len(rule.weights))

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def nodes(self) -> np.ndarray:
        """`(cells, nodes)`."""
        return self._nodes_in(self.space)

    def nodes_in(self, space: Space) -> np.ndarray:
        """The cells' nodes in any space on the same leaves."""
        return self.nodes if space is self.space else self._nodes_in(space)

    def _nodes_in(self, space: Space) -> np.ndarray:
        count = self.rule.basis(space.degree)[0].shape[2]
        return np.ascontiguousarray(space.cell_nodes.take(self.cells, axis=0)[:, :count])

    @cached_property
    def geometry(self) -> np.ndarray:
        """The nodes of the cells' maps, `(cells, nodes, dim)`. The corners come first."""
        if self.space.curved_places is not None:
            return self.space.curved_places.take(self.nodes, axis=0)
        return np.ascontiguousarray(
            self.space.forest.leaves.geometry.take(self.cells, axis=0)[:, : len(self.shape.corners)]
        )

    @cached_property
    def x(self) -> np.ndarray:
        """The points, `(cells, points, dim)`."""
        return mapping.interpolate(self.rule.basis(self.map_degree)[0], self.tabled, self.geometry)

    @property
    def x_inside(self) -> np.ndarray:
        """The points moved a hair into their cells, so that data with a jump at a facet is read on the right side."""
        return self.x if self.rule.interior else self.x + 1e-12 * (self.geometry.mean(axis=1, keepdims=True) - self.x)

    @property
    def x_flush(self) -> np.ndarray:
        """The points without rounding across a facet that lies along the axes, so that `x >= 1` holds on x = 1."""
        nodes = self.geometry
        nearest = np.take_along_axis(nodes, abs(nodes - self.x[:, :1]).argmin(axis=1)[:, None], axis=1)
        return np.where(abs(self.x - nearest) <= 1e-14 * abs(nodes).max(axis=(1, 2), keepdims=True), nearest, self.x)

    @cached_property
    def _jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        affine = self.shape.simplex and self.map_degree == 1
        derivatives = self.rule.basis(self.map_degree)[1]
        slopes = mapping.reference_slopes(derivatives[:1, :1] if affine else derivatives, self.tabled, self.geometry)
        inverse, determinant = mapping.inverted(slopes, fixed(self.dim))
        if not affine and self.rule.interior and (determinant * determinant[:, :1] <= 0).any():
            centre = self.geometry[(determinant * determinant[:, :1] <= 0).any(axis=1)][0].mean(axis=0)
            raise NumericalError(f"the cell near {np.round(centre, 9).tolist()} is turned inside out; mesh finer there")
        return inverse, abs(determinant)

    @property
    def inverse_jacobians(self) -> np.ndarray:
        """d(reference)/dx, `(cells, points, dim, dim)`, with one point only where the map is affine."""
        return self._jacobians[0]

    @cached_property
    def _area_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        return mapping.facet_normals(self.rule.normals, self.tabled, *self._jacobians, fixed(self.dim))

    @cached_property
    def mesh_weights(self) -> np.ndarray:
        """The measure, of cell or facet, that each point stands for, `(cells, points)`."""
        return (self._jacobians if self.rule.normals is None else self._area_vectors)[1] * self.rule.weights

    @cached_property
    def weights(self) -> np.ndarray:
        """The same in the body."""
        return self.in_body(self.mesh_weights)

    def in_body(self, densities: np.ndarray) -> np.ndarray:
        """`densities (cells, points, ...)` per unit of the mesh's measure. A revolved forest stands for a ring."""
        if not self.space.forest.is_revolved:
            return densities
        return densities * (2 * np.pi * abs(self.x[..., 0])).reshape(*self.size, *[1] * (densities.ndim - 2))

    @property
    def normals(self) -> np.ndarray:
        """Outward unit normals of a batch of facets, `(cells, points, dim)`."""
        return np.broadcast_to(self._area_vectors[0], (*self.size, self.dim))

    @property
    def basis(self) -> np.ndarray:
        """The shape functions, `(cells, points, nodes)`."""
        table = self.rule.basis(self.space.degree)[0]
        return np.broadcast_to(table, (len(self), *table.shape[1:])) if len(table) == 1 else table[self.tabled]

    @cached_property
    def basis_gradients(self) -> np.ndarray:
        """`(cells, points, nodes, dim)`."""
        derivatives = self.rule.basis(self.space.degree)[1]
        return mapping.basis_gradients(derivatives, self.tabled, self.inverse_jacobians, fixed(self.dim))

    @property
    def diameters(self) -> np.ndarray:
        """The longest distance between two corners of each cell, `(cells,)`."""
        return mapping.diameters(self.geometry, len(self.shape.corners))

    @property
    def facet_diameters(self) -> np.ndarray:
        """The longest distance between two corners of each facet of a batch of facets, `(cells,)`."""
        table = view_corner_weights(self.shape)
        corners = mapping.interpolate(table, self.views, self.geometry)
        return mapping.diameters(corners, corners.shape[1])

    def interpolate(self, nodal: np.ndarray) -> np.ndarray:
        """Values `(cells, points, ...)` of the polynomials given by `nodal (cells, nodes, ...)`."""
        values = mapping.interpolate(self.rule.basis(self.space.degree)[0], self.tabled, _flat(nodal))
        return values.reshape(*self.size, *nodal.shape[2:])

    def differentiate(self, nodal: np.ndarray) -> np.ndarray:
        """Gradients `(cells, points, ..., dim)` of the polynomials given by `nodal (cells, nodes, ...)`."""
        slopes = mapping.reference_slopes(self.rule.basis(self.space.degree)[1], self.tabled, _flat(nodal))
        gradients = mapping.gradients(slopes, self.inverse_jacobians, fixed(self.dim))
        return gradients.reshape(*self.size, *nodal.shape[2:], self.dim)

    def fit(self, values: np.ndarray) -> np.ndarray:
        """The polynomials `(cells, nodes, ...)` nearest to `values (cells, points, ...)`. Needs a rule of order 2 p."""
        table = self.rule.fit(self.space.degree)
        return mapping.interpolate(table[None], self.tabled, _flat(values)).reshape(len(self), -1, *values.shape[2:])

    def divergence(self, flux: np.ndarray) -> np.ndarray:
        """div of the `fit` of `flux (cells, points, ..., dim)`."""
        derivatives, fit = self.rule.basis(self.space.degree)[1][0], self.rule.fit(self.space.degree)
        slopes = np.einsum("ap,qak->pqk", fit, derivatives).reshape(self.size[1], -1)
        rows = np.moveaxis(flux - flux[:, :1], 1, -1).reshape(-1, self.size[1]) @ slopes
        rows = rows.reshape(len(self), -1, self.dim, self.size[1], self.dim)
        return mapping.divergences(rows, self.inverse_jacobians, fixed(self.dim)).reshape(flux.shape[:-1])

    def in_plane(self, flux: np.ndarray) -> np.ndarray:
        """A flux or gradient without the third row and column that a 2D solid's may have."""
        return flux[..., :2, :2] if flux.shape[-1] > self.dim else flux

    def through_facets(self, flux: np.ndarray) -> np.ndarray:
        """The traction or outward flux `(cells, points, components)` on a batch of facets."""
        return np.einsum("cqij,cqj->cqi", self.in_plane(flux), self.normals)

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """The integral `(cells,)` over each cell or facet of the sum of the components of `values (cells, points,
        ...)`.
        """
        return np.einsum("cq,cqk->c", self.weights, _flat(values))

    def moments(self, values: np.ndarray) -> np.ndarray:
        """The integrals `(cells, nodes, ...)` of `values (cells, points, ...)` times each shape function."""
        result = mapping.moments(self.rule.basis(self.space.degree)[0], self.tabled, self.weights, _flat(values))
        return result.reshape(*result.shape[:2], *values.shape[2:])

    def products(self, tests: np.ndarray, trials: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The integrals `(cells, tests, trials, i, j)` of functions `(cells, points, functions)` times `blocks`."""
        return np.einsum("cqa,cqb,cqij->cabij", tests * self.weights[..., None], trials, blocks)

    def gradient_moments(self, flux: np.ndarray) -> np.ndarray:
        """The integrals `(cells, nodes, components)` of `flux (cells, points, components, dim)` dot each gradient."""
        return mapping.gradient_moments(self.basis_gradients, self.weights, np.ascontiguousarray(flux), fixed(self.dim))


def _flat(values: np.ndarray) -> np.ndarray:
    return np.require(values, float, ["C", "W"]).reshape(*values.shape[:2], -1)


def map_degree(space: Space) -> int:
    """The degree of the cells' maps: isoparametric on a curved forest, else 1."""
    return min(space.degree, space.forest.geometry_degree)


def stiffness_order(space: Space, variable: bool = False) -> Callable[[Shape], int]:
    """The order of rule that products of two gradients need, with a coefficient that may be `variable` in a cell."""
    more = 2 * variable + 2 * space.forest.is_revolved
    return lambda shape: (2 * space.degree - 3 + map_degree(space) if shape.simplex else 2 * space.degree) + more


def batches(
    space: Space, rule_of: Callable[[Shape], Rule], cells: np.ndarray | None = None, views: np.ndarray | None = None
) -> Iterator[Batch]:
    """Batches over the leaves `cells`, or all. Not collective."""
    cells = np.arange(len(space.forest)) if cells is None else cells
    for kind, shape in enumerate(space.forest.shapes):
        rule, rows = rule_of(shape), np.flatnonzero(space.forest.leaves.kind[cells] == kind)
        nodes = len(shape.nodes(space.degree))
        numbers = nodes * max(len(rule.weights), nodes * shape.dim)
        size = max(64 if len(rule.weights) < 1000 else 1, _NUMBERS_IN_A_BATCH // numbers)
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            yield Batch(space, rule, cells[part], None if views is None else views[part], part)


def cell_batches(space: Space, order: Order, cells: np.ndarray | None = None) -> Iterator[Batch]:
    """This rank's `cells`, or all, a few thousand at a time, at the points of a rule exact to the degree `order`.

    A batch has its `cells` and their `diameters`, the points `x (cells, points, dim)`, and `integrate(values)`, which
    gives a number for each cell.
    """
    return batches(space, lambda shape: cell_rule(shape, order(shape) if callable(order) else order), cells)


def by_cell(
    space: Space, order: Order, function: Callable[[Batch], np.ndarray], cells: np.ndarray | None = None
) -> np.ndarray:
    """`(leaves,)`, from a `function` that gives a number for each cell of a batch, and may fail. Collective."""
    values = np.zeros(len(space.forest))
    with collective(space.comm):
        for batch in cell_batches(space, order, cells):
            values[batch.cells] = function(batch)
    return values


def node_batches(space: Space, cells: np.ndarray | None = None) -> Iterator[Batch]:
    """Batches whose points are the cells' own nodes."""
    return batches(space, lambda shape: node_rule(shape, space.degree), cells)


def single_node_batches(space: Space, cells: np.ndarray, nodes: np.ndarray) -> Iterator[Batch]:
    """Batches with one point in each of the `cells`: its node of that number."""
    return batches(space, lambda shape: single_node_rule(shape, space.degree), cells, nodes)


def view_batches(space: Space, order: int, cells: np.ndarray, views: np.ndarray) -> Iterator[Batch]:
    """Batches for integrating over the given `facet_views` of the leaves `cells`."""
    return batches(space, lambda shape: facet_rule(shape, order), cells, views)


def facet_batches(space: Space, order: int, cells: np.ndarray, facets: np.ndarray) -> Iterator[Batch]:
    """Batches for integrating over the entities `facets` of the leaves `cells`."""
    return view_batches(space, order, cells, _whole_views(space, cells, facets))


def dense_facet_batches(space: Space, pieces: int, cells: np.ndarray, facets: np.ndarray) -> Iterator[Batch]:
    """The same by a `dense_facet_rule`."""
    return batches(space, lambda shape: dense_facet_rule(shape, pieces), cells, _whole_views(space, cells, facets))


def facet_corner_batches(space: Space, cells: np.ndarray, facets: np.ndarray) -> Iterator[Batch]:
    """Batches whose points are those facets' corners."""
    return batches(space, facet_corner_rule, cells, _whole_views(space, cells, facets))


def _whole_views(space: Space, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    return np.choose(space.forest.leaves.kind[cells], [whole_views(shape, facets) for shape in space.forest.shapes])
