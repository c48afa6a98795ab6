"""Continuous fields recovered from discontinuous ones, such as gradients.

The recovered values are at the nodes of a `target`. That is the field's `space` itself, or a space of its degree on a
`separated` forest, to recover each region alone.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from parfem.fem import patch_fits
from parfem.fem.batch import Batch, cell_batches, node_batches
from parfem.fem.space import Space
from parfem.mesh.sets.table import EXTERIOR
from parfem.mesh.shapes import TETRAHEDRON, node_tables_of
from parfem.parallel.compiled import fixed
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows

Sample = Callable[[Batch], np.ndarray]
# A node's sources are weighted this far apart, so that each counts only where there is no better one.
_LESSER = 1e-20
# Extrapolating from inner patches reads a fillet's stress 5% low. A well filled patch at the surface is better.
_FEWEST_TO_ONE_SIDE = 8


def patch_recovery(space: Space, target: Space, sample: Sample, components: int) -> np.ndarray:
    """Zienkiewicz and Zhu's patch recovery of `sample(batch)`, which is `(cells, points, components)`. Collective.

    Around each vertex with a patch, a polynomial of the space's degree is fitted to the values at the superconvergent
    points. A node takes the mean of the polynomials of its own entity's vertices; if there are none, of its cells'
    vertices; and if there are none either, of its cells' own values.
    """
    terms = math.comb(space.dim + space.degree, space.degree)
    fitted = _fitted_vertices(space, target)
    patch_of = np.where(fitted, np.cumsum(fitted) - 1, -1).astype(np.int32)
    patches = patch_of[_corner_nodes(target)]
    equations = np.zeros((np.count_nonzero(fitted), terms, terms + components))
    superconvergent = cell_batches(space, 2 * space.degree - 2)
    with collective(space.comm):
        for batch in superconvergent:
            _add_equations(equations, patches[batch.cells], batch, np.ones(batch.size), sample(batch))
    target.sharing.renumbered(patch_of, len(equations)).reduce(equations)
    patches = np.where(np.append(patch_fits.solve(equations), False)[patches], patches, -1)

    sums = np.zeros((target.size, components + 1))
    for batch in node_batches(space):
        nodes = np.ascontiguousarray(target.cell_nodes[batch.cells, : batch.size[1]])
        weights = np.where(batch.shape.incidence[: batch.size[1]], 1.0, _LESSER)
        patch_fits.add_fits(
            sums, nodes, patches[batch.cells], equations, batch.x, weights, fixed(terms), fixed(components)
        )
    lone_points = node_batches(space, np.flatnonzero((patches < 0).all(axis=1)))
    with collective(space.comm):
        for batch in lone_points:
            _add_samples(sums, target, batch, sample(batch), _LESSER**2)
    return _means(target, sums)


def recovery_weights(space: Space, target: Space, batches: Sequence[Batch], terms: int) -> list[np.ndarray]:
    """The least-squares fit of `terms` monomials over each vertex's whole patch, as a linear map. Collective.

    The fit of f has the value of the integral of w f at its vertex. The result has, for each of the `batches`, w times
    the points' weights: `(cells, points, corners)`. One term gives the mean. The spaces have degree 1.
    """
    equations = np.zeros((target.size, terms, terms + 1))
    exact_for_products = cell_batches(space, lambda shape: (0 if terms == 1 else 2) + 3 * (not shape.simplex))
    with collective(space.comm):
        for batch in exact_for_products:
            _add_equations(equations, batch.nodes_in(target), batch, batch.weights, np.zeros((*batch.size, 1)))
    target.sharing.reduce(equations)
    # The value at the vertex is e_0 . M^-1 b, so w has the coefficients M^-1 e_0.
    equations[:, 0, terms], volumes = 1, equations[:, 0, 0].copy()
    too_thin = np.flatnonzero(~patch_fits.solve(equations) & (volumes > 0))
    equations[too_thin, :, terms] = np.eye(terms)[0] / volumes[too_thin, None]
    return [
        batch.weights[..., None]
        * patch_fits.fits_at(batch.nodes_in(target), equations, _vertices(batch), batch.x, fixed(terms))
        for batch in batches
    ]


def _vertices(batch: Batch) -> np.ndarray:
    return np.ascontiguousarray(batch.geometry[:, : len(batch.shape.corners)])


def _add_equations(
    equations: np.ndarray, patches: np.ndarray, batch: Batch, weights: np.ndarray, values: np.ndarray
) -> None:
    sizes = fixed(equations.shape[1]), fixed(values.shape[2]), fixed(batch.size[1])
    patch_fits.add_equations(
        equations, patches, _vertices(batch), batch.x, weights, np.ascontiguousarray(values), *sizes
    )


def _add_samples(sums: np.ndarray, target: Space, batch: Batch, values: np.ndarray, weight: float) -> None:
    weighted = weight * np.concatenate([values, np.ones((*batch.size, 1))], axis=2)
    add_rows(sums, target.cell_nodes[batch.cells, : batch.size[1]], weighted)


def _means(target: Space, sums: np.ndarray) -> np.ndarray:
    sums = target.sharing.reduce(sums)[: target.free.size]
    return target.expand(sums[:, :-1] / sums[:, -1:])


def _corner_nodes(space: Space) -> np.ndarray:
    corners = node_tables_of(space.forest.shapes, 1).entities
    if len(corners) == 1:
        return space.cell_nodes[:, : corners.shape[1]]
    return np.take_along_axis(space.cell_nodes, corners[space.forest.leaves.kind], axis=1)


def _fitted_vertices(space: Space, target: Space) -> np.ndarray:
    """Flags of the nodes of `target` that are vertices with a patch. Collective.

    Those are surrounded by cells of one region, or on quadratic tetrahedra have enough cells to one side.
    """
    forest = space.forest
    vertices, target_vertices = _corner_nodes(space), _corner_nodes(target)
    partial = np.arange(space.size) >= space.free.size
    if space.degree == 2:
        # A vertex in the middle of a coarse leaf's edge or face is free, but fine leaves cover only part of its patch.
        partial[space.cell_nodes[forest.tables.entity_dims[forest.leaves.kind[:, None], space.node_entities] > 0]] = (
            True
        )
        space.sharing.reduce(partial, np.logical_or)
    outer = space.largest_of_labels(forest.sets.labels_in([EXTERIOR], [forest.dim - 1]), False)
    if target is not space:
        # A vertex between regions is several nodes of the target, with different keys.
        low, high = np.full(space.size, np.iinfo(np.int64).max), np.zeros(space.size, np.int64)
        np.minimum.at(low, vertices, target.keys[target_vertices, 0])
        np.maximum.at(high, vertices, target.keys[target_vertices, 0])
        outer |= space.sharing.reduce(low, np.minimum) != space.sharing.reduce(high, np.maximum)
    outer = outer[vertices]
    if space.degree == 2 and forest.shapes == (TETRAHEDRON,):
        cells = target.sharing.reduce(np.bincount(target_vertices.ravel(), minlength=target.size))
        outer &= cells[target_vertices] < _FEWEST_TO_ONE_SIDE
    fitted = np.zeros(target.size, bool)
    fitted[target_vertices] = ~outer & ~partial[vertices]
    return target.sharing.reduce(fitted, np.logical_or)
