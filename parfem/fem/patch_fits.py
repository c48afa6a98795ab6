"""The compiled loops of least-squares fits on the patches of cells around vertices.

A patch has the rows [M | b] of its normal equations, in coordinates about its vertex. A fit uses the first `terms`
monomials of: 1, the coordinates, their mixed products, their squares. `of_terms` is `fixed(terms)`.
"""

import numpy as np

from parfem.parallel.compiled import Axes, kernel


@kernel
def _monomials(
    result: np.ndarray, row: int, x: np.ndarray, origin: np.ndarray, cell: int, point: int, corner: int, of_terms: Axes
) -> None:
    terms, dim = len(of_terms), x.shape[2]
    result[row, 0] = 1.0
    for i in range(min(dim, terms - 1)):
        result[row, 1 + i] = x[cell, point, i] - origin[cell, corner, i]
    if terms > 1 + dim:
        term = 1 + dim
        for i in range(dim):
            for j in range(i):
                result[row, term] = result[row, 1 + i] * result[row, 1 + j]
                term += 1
        for i in range(terms - term):
            result[row, term + i] = result[row, 1 + i] ** 2


@kernel
def add_equations(
    equations: np.ndarray,
    patches: np.ndarray,
    vertices: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    of_terms: Axes,
    of_components: Axes,
    of_points: Axes,
) -> None:
    terms, width, points = len(of_terms), len(of_terms) + len(of_components), len(of_points)
    rows, flat = np.empty((points, width)), equations.reshape(-1)
    for cell in range(len(x)):
        for q in range(points):
            for c in range(len(of_components)):
                rows[q, terms + c] = values[cell, q, c]
        for corner in range(vertices.shape[1]):
            if patches[cell, corner] >= 0:
                start = np.uint64(patches[cell, corner] * terms * width)
                for q in range(points):
                    _monomials(rows, q, x, vertices, cell, q, corner, of_terms)
                for i in range(terms):
                    for j in range(i, width):  # M is symmetric, and `solve` mirrors it
                        total = 0.0
                        for q in range(points):
                            total += weights[cell, q] * rows[q, i] * rows[q, j]
                        flat[start + np.uint64(i * width + j)] += total


@kernel
def solve(equations: np.ndarray) -> np.ndarray:
    """Turn each [M | b] into [. | M^-1 b] by Gauss-Jordan elimination, and flag those whose points determine a fit."""
    patches, terms, width = equations.shape
    solved, diagonal = np.ones(patches, np.bool_), np.empty(terms)
    for patch in range(patches):
        rows = equations[patch]
        for i in range(terms):
            diagonal[i] = rows[i, i]
            for j in range(i):
                rows[i, j] = rows[j, i]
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
def add_fits(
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
    monomials = np.empty((1, terms))
    for cell in range(len(x)):
        for a in range(nodes.shape[1]):
            node = np.uint32(nodes[cell, a])
            # Its own entity's patches are the same from all of its cells.
            for corner in range(weights.shape[1] if sums[node, components] < 1 else 0):
                patch, weight = patches[cell, corner], weights[a, corner]
                if patch >= 0 and (weight == 1 or sums[node, components] < 1):
                    _monomials(monomials, 0, x, x, cell, a, corner, of_terms)
                    for c in range(components):
                        value = 0.0
                        for i in range(terms):
                            value += monomials[0, i] * fits[np.uint32(patch), i, terms + c]
                        sums[node, c] += weight * value
                    sums[node, components] += weight


@kernel
def fits_at(patches: np.ndarray, fits: np.ndarray, vertices: np.ndarray, x: np.ndarray, of_terms: Axes) -> np.ndarray:
    """The values `(cells, points, corners)` of the first polynomial of each corner's patch."""
    terms = len(of_terms)
    values, monomials = np.zeros((len(x), x.shape[1], vertices.shape[1])), np.empty((1, terms))
    for cell in range(len(x)):
        for q in range(x.shape[1]):
            for corner in range(vertices.shape[1]):
                _monomials(monomials, 0, x, vertices, cell, q, corner, of_terms)
                for i in range(terms):
                    values[cell, q, corner] += monomials[0, i] * fits[patches[cell, corner], i, terms]
    return values
