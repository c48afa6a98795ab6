"""Continuous fields recovered from discontinuous ones, such as gradients.

Each function takes `sample(batch)`, which gives values `(cells, points, components)`, and returns values at the nodes
of `target`. That is `space` itself, or a space of its degree on a `separated` forest, to recover each region alone.
"""

import math
from collections.abc import Callable

import numpy as np

from parfem.fem.batch import Batch, cell_batches, node_batches
from parfem.fem.space import Space
from parfem.mesh.sets import EXTERIOR
from parfem.mesh.shapes import node_tables_of
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows

Sample = Callable[[Batch], np.ndarray]
Axes = tuple[int, ...]
# A node's sources are weighted this far apart, so that each counts only where there is no better one.
_LESSER = 1e-20


def nodal_mean(space: Space, target: Space, sample: Sample, components: int) -> np.ndarray:
    """The plain mean, at each node, of its cells' values there. Collective."""
    sums = np.zeros((target.size, components + 1))
    node_points = node_batches(space)
    with collective(space.comm):
        for batch in node_points:
            _add_samples(sums, target, batch, sample(batch), 1.0)
    return _means(target, sums)


def patch_recovery(space: Space, target: Space, sample: Sample, components: int) -> np.ndarray:
    """Zienkiewicz and Zhu's superconvergent patch recovery. Collective.

    Around each inner vertex, a polynomial of the space's degree is fitted to the values at the superconvergent points.
    A node takes the mean of the polynomials of its own entity's inner vertices; if there are none, of its cells' inner
    vertices; and if there are none either, of its cells' own values.
    """
    terms = math.comb(space.dim + space.degree, space.degree)
    inner = _inner_vertices(space, target)
    patch_of = np.where(inner, np.cumsum(inner) - 1, -1).astype(np.int32)
    patches = patch_of[_corner_nodes(target)]
    # Each patch has the rows [M | b] of its normal equations, in coordinates about its vertex.
    equations = np.zeros((np.count_nonzero(inner), terms, terms + components))
    superconvergent = cell_batches(space, 2 * space.degree - 2)
    with collective(space.comm):
        for batch in superconvergent:
            vertices = np.ascontiguousarray(batch.geometry[:, : len(batch.shape.corners)])
            values = np.ascontiguousarray(sample(batch))
            _add_equations(equations, patches[batch.cells], vertices, batch.x, values, fixed(terms), fixed(components))
    target.sharing.renumbered(patch_of, len(equations)).reduce(equations)
    patches = np.where(np.append(_solve(equations), False)[patches], patches, -1)

    sums = np.zeros((target.size, components + 1))
    for batch in node_batches(space):
        nodes = np.ascontiguousarray(target.cell_nodes[batch.cells, : batch.size[1]])
        weights = np.where(batch.shape.incidence[: batch.size[1]], 1.0, _LESSER)
        _add_fits(sums, nodes, patches[batch.cells], equations, batch.x, weights, fixed(terms), fixed(components))
    lone_points = node_batches(space, np.flatnonzero((patches < 0).all(axis=1)))
    with collective(space.comm):
        for batch in lone_points:
            _add_samples(sums, target, batch, sample(batch), _LESSER**2)
    return _means(target, sums)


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


def _inner_vertices(space: Space, target: Space) -> np.ndarray:
    """Flags of the nodes of `target` that are vertices, surrounded by cells of one region, and do not hang.

    Collective.
    """
    forest = space.forest
    vertices, target_vertices = _corner_nodes(space), _corner_nodes(target)
    outer = space.largest_of_labels(forest.sets.labels_in([EXTERIOR], [forest.dim - 1]), False)
    outer[space.free.size :] = True
    if space.degree == 2:
        # A vertex in the middle of a coarse leaf's edge or face is free, but fine leaves cover only part of its patch.
        outer[space.cell_nodes[forest.tables.entity_dims[forest.leaves.kind[:, None], space.node_entities] > 0]] = True
        space.sharing.reduce(outer, np.logical_or)
    if target is not space:
        # A vertex between regions is several nodes of the target, with different keys.
        low, high = np.full(space.size, np.iinfo(np.int64).max), np.zeros(space.size, np.int64)
        np.minimum.at(low, vertices, target.keys[target_vertices, 0])
        np.maximum.at(high, vertices, target.keys[target_vertices, 0])
        outer |= space.sharing.reduce(low, np.minimum) != space.sharing.reduce(high, np.maximum)
    inner = np.zeros(target.size, bool)
    inner[target_vertices] = ~outer[vertices]
    return target.sharing.reduce(inner, np.logical_or)


@kernel
def _monomials(
    result: np.ndarray, x: np.ndarray, origin: np.ndarray, cell: int, point: int, corner: int, terms: int
) -> None:
    dim = x.shape[2]
    result[0] = 1.0
    for i in range(dim):
        result[1 + i] = x[cell, point, i] - origin[cell, corner, i]
    if terms > 1 + dim:
        term = 1 + dim
        for i in range(dim):
            for j in range(i + 1):
                result[term] = result[1 + i] * result[1 + j]
                term += 1


@kernel
def _add_equations(
    equations: np.ndarray,
    patches: np.ndarray,
    vertices: np.ndarray,
    x: np.ndarray,
    values: np.ndarray,
    of_terms: Axes,
    of_components: Axes,
) -> None:
    terms, width = len(of_terms), len(of_terms) + len(of_components)
    row, flat = np.empty(width), equations.reshape(-1)
    for cell in range(len(x)):
        for corner in range(vertices.shape[1]):
            if patches[cell, corner] >= 0:
                start = np.uint64(patches[cell, corner] * terms * width)
                for q in range(x.shape[1]):
                    _monomials(row, x, vertices, cell, q, corner, terms)
                    for c in range(len(of_components)):
                        row[terms + c] = values[cell, q, c]
                    for i in range(terms):
                        factor = row[i]
                        for j in range(width):
                            flat[start + np.uint64(i * width + j)] += factor * row[j]


@kernel
def _solve(equations: np.ndarray) -> np.ndarray:
    """Turn each [M | b] into [. | M^-1 b] by Gauss-Jordan elimination, and flag those whose points determine a fit."""
    patches, terms, width = equations.shape
    solved, diagonal = np.ones(patches, np.bool_), np.empty(terms)
    for patch in range(patches):
        rows = equations[patch]
        for i in range(terms):
            diagonal[i] = rows[i, i]
        for i in range(terms):
            pivot = rows[i, i]
            if not pivot > 1e-8 * diagonal[i]:
                solved[patch] = False
                break
            for j in range(i, width):
                rows[i, j] /= pivot
            for other in range(terms):
                factor = rows[other, i]
                if other != i:
                    for j in range(i, width):
                        rows[other, j] -= factor * rows[i, j]
    return solved


@kernel
def _add_fits(
    sums: np.ndarray,
    nodes: np.ndarray,
    patches: np.ndarray,
    fits: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray,
    of_terms: Axes,
    of_components: Axes,
) -> None:
    terms, components = len(of_terms), len(of_components)
    monomials = np.empty(terms)
    for cell in range(len(x)):
        for a in range(nodes.shape[1]):
            node = np.uint32(nodes[cell, a])
            for corner in range(weights.shape[1]):
                patch, weight = patches[cell, corner], weights[a, corner]
                if patch >= 0 and (weight == 1 or sums[node, components] < 1):
                    _monomials(monomials, x, x, cell, a, corner, terms)
                    for c in range(components):
                        value = 0.0
                        for i in range(terms):
                            value += monomials[i] * fits[np.uint32(patch), i, terms + c]
                        sums[node, c] += weight * value
                    sums[node, components] += weight
