"""The compiled loops behind a `Batch`. Tables have a first axis over views; `axes` is `fixed(dim)`."""

import numpy as np

from parfem.parallel.compiled import Axes, fixed, kernel

# With few components, one large matrix product beats the loops although most of its factors are zero.
_MOST_FOR_ONE_PRODUCT = 6


def reference_slopes(derivatives: np.ndarray, views: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    """du/dxi_k = sum_a u_a dN_a/dxi_k, from `nodal (cells, nodes, components)` to `(cells, components, points, k)`."""
    points, nodes, dim = derivatives.shape[1:]
    rows = _relative(nodal, nodes)
    if len(derivatives) > 1:
        return _slopes_in_views(derivatives, views, rows, fixed(dim))
    return (rows.reshape(-1, nodes) @ derivatives[0].swapaxes(0, 1).reshape(nodes, -1)).reshape(
        *rows.shape[:2], points, dim
    )


@kernel
def _relative(nodal: np.ndarray, nodes: int) -> np.ndarray:
    """`(cells, components, nodes)`, less the first node's. That keeps the digits of a tiny cell far from the origin."""
    rows = np.empty((len(nodal), nodal.shape[2], nodes))
    for cell in range(len(nodal)):
        for c in range(nodal.shape[2]):
            for a in range(nodes):
                rows[cell, c, a] = nodal[cell, a, c] - nodal[cell, 0, c]
    return rows


@kernel
def _slopes_in_views(derivatives: np.ndarray, views: np.ndarray, rows: np.ndarray, axes: Axes) -> np.ndarray:
    slopes = np.empty((*rows.shape[:2], derivatives.shape[1], len(axes)))
    for cell in range(len(rows)):
        table = derivatives[views[cell]]
        for c in range(rows.shape[1]):
            for q in range(len(table)):
                first = second = third = 0.0
                for a in range(rows.shape[2]):
                    first += rows[cell, c, a] * table[q, a, 0]
                    second += rows[cell, c, a] * table[q, a, 1]
                    third += rows[cell, c, a] * table[q, a, len(axes) - 1]
                for k in range(len(axes)):
                    slopes[cell, c, q, k] = (first, second, third)[k]
    return slopes


@kernel
def inverted(j: np.ndarray, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """The inverses `(cells, points, dim, dim)` and determinants of J_ik, given as the map's `reference_slopes`."""
    dim, cells, points = len(axes), len(j), j.shape[2]
    inverse, determinant = np.empty((cells, points, dim, dim)), np.empty((cells, points))
    for cell in range(cells):
        for q in range(points):
            a, b, d, e = j[cell, 0, q, 0], j[cell, 0, q, 1], j[cell, 1, q, 0], j[cell, 1, q, 1]
            c, f = (j[cell, 0, q, dim - 1], j[cell, 1, q, dim - 1]) if dim == 3 else (0.0, 0.0)
            g, h, m = (
                (j[cell, dim - 1, q, 0], j[cell, dim - 1, q, 1], j[cell, dim - 1, q, dim - 1])
                if dim == 3
                else (0.0, 0.0, 1.0)
            )
            cofactors = (
                (e * m - f * h, c * h - b * m, b * f - c * e),
                (f * g - d * m, a * m - c * g, c * d - a * f),
                (d * h - e * g, b * g - a * h, a * e - b * d),
            )
            determinant[cell, q] = det = a * cofactors[0][0] + b * cofactors[1][0] + c * cofactors[2][0]
            for k in range(dim):
                for i in range(dim):
                    inverse[cell, q, k, i] = cofactors[k][i] / det
    return inverse, determinant


@kernel
def facet_normals(
    reference: np.ndarray, views: np.ndarray, inverse: np.ndarray, determinant: np.ndarray, axes: Axes
) -> tuple[np.ndarray, np.ndarray]:
    """Nanson's formula, n ds = |det J| J^-T N: the unit normals, and the ratio of areas."""
    dim = len(axes)
    normals, areas = np.empty((*determinant.shape, dim)), np.empty_like(determinant)
    for cell in range(len(views)):
        for q in range(inverse.shape[1]):
            square = 0.0
            for i in range(dim):
                n = 0.0
                for k in range(dim):
                    n += inverse[cell, q, k, i] * reference[views[cell], k]
                normals[cell, q, i] = n
                square += n * n
            length = np.sqrt(square)
            areas[cell, q] = length * determinant[cell, q]
            for i in range(dim):
                normals[cell, q, i] /= length
    return normals, areas


@kernel
def basis_gradients(derivatives: np.ndarray, views: np.ndarray, inverse: np.ndarray, axes: Axes) -> np.ndarray:
    """dN_a/dx_i = sum_k dN_a/dxi_k dxi_k/dx_i."""
    dim, points, nodes = len(axes), derivatives.shape[1], derivatives.shape[2]
    result = np.empty((len(views), points, nodes, dim))
    for cell in range(len(views)):
        for q in range(points):
            at = min(q, inverse.shape[1] - 1)
            for a in range(nodes):
                for i in range(dim):
                    value = 0.0
                    for k in range(dim):
                        value += derivatives[views[cell], q, a, k] * inverse[cell, at, k, i]
                    result[cell, q, a, i] = value
    return result


def interpolate(basis: np.ndarray, views: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    """u = sum_a N_a u_a, from the first columns of `nodal (cells, nodes, components)`."""
    cells, (points, nodes), components = len(nodal), basis.shape[1:], nodal.shape[2]
    if len(basis) > 1 or components > _MOST_FOR_ONE_PRODUCT or nodal.shape[1] != nodes:
        return _interpolate(basis, views, nodal) if len(basis) > 1 else basis[0] @ nodal[:, :nodes]
    spread = (basis[0].T[:, None, :, None] * np.eye(components)[:, None]).reshape(nodes * components, -1)
    return (nodal.reshape(cells, nodes * components) @ spread).reshape(cells, points, components)


@kernel
def _interpolate(basis: np.ndarray, views: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    result = np.empty((len(views), basis.shape[1], nodal.shape[2]))
    for cell in range(len(views)):
        for q in range(basis.shape[1]):
            for c in range(nodal.shape[2]):
                value = 0.0
                for a in range(basis.shape[2]):
                    value += basis[views[cell], q, a] * nodal[cell, a, c]
                result[cell, q, c] = value
    return result


@kernel
def gradients(slopes: np.ndarray, inverse: np.ndarray, axes: Axes) -> np.ndarray:
    """du/dx_i = sum_k du/dxi_k dxi_k/dx_i, from the `reference_slopes`."""
    dim, (cells, components, points) = len(axes), slopes.shape[:3]
    result = np.empty((cells, points, components, dim))
    for cell in range(cells):
        for c in range(components):
            for q in range(points):
                at = min(q, inverse.shape[1] - 1)
                first, second, third = slopes[cell, c, q, 0], slopes[cell, c, q, 1], slopes[cell, c, q, dim - 1]
                for i in range(dim):
                    value = first * inverse[cell, at, 0, i] + second * inverse[cell, at, 1, i]
                    result[cell, q, c, i] = value + third * inverse[cell, at, dim - 1, i] if dim == 3 else value
    return result


@kernel
def divergences(slopes: np.ndarray, inverse: np.ndarray, axes: Axes) -> np.ndarray:
    """sum_ik dF_ci/dxi_k dxi_k/dx_i, from `slopes (cells, components, i, points, k)`."""
    cells, components, _, points, _ = slopes.shape
    result = np.empty((cells, points, components))
    for cell in range(cells):
        for c in range(components):
            for q in range(points):
                at, value = min(q, inverse.shape[1] - 1), 0.0
                for i in range(len(axes)):
                    for k in range(len(axes)):
                        value += slopes[cell, c, i, q, k] * inverse[cell, at, k, i]
                result[cell, q, c] = value
    return result


def moments(basis: np.ndarray, views: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """b_a = sum_q w_q N_a f."""
    if len(basis) > 1 or values.shape[2] > _MOST_FOR_ONE_PRODUCT:
        return _moments(basis, views, weights, values)
    cells, points, components = values.shape
    weighted = (weights[..., None] * values).reshape(cells, points * components)
    return (weighted @ np.kron(basis[0], np.eye(components))).reshape(cells, basis.shape[2], components)


@kernel
def _moments(basis: np.ndarray, views: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.zeros((len(views), basis.shape[2], values.shape[2]))
    for cell in range(len(views)):
        for q in range(basis.shape[1]):
            for c in range(values.shape[2]):
                weighted = weights[cell, q] * values[cell, q, c]
                for a in range(basis.shape[2]):
                    result[cell, a, c] += weighted * basis[views[cell], q, a]
    return result


@kernel
def gradient_moments(basis_gradients: np.ndarray, weights: np.ndarray, flux: np.ndarray, axes: Axes) -> np.ndarray:
    """b_ac = sum_q w_q F_ci dN_a/dx_i."""
    cells, points, nodes = basis_gradients.shape[:3]
    result = np.zeros((cells, nodes, flux.shape[2]))
    for cell in range(cells):
        for q in range(points):
            for a in range(nodes):
                for c in range(flux.shape[2]):
                    value = 0.0
                    for i in range(len(axes)):
                        value += flux[cell, q, c, i] * basis_gradients[cell, q, a, i]
                    result[cell, a, c] += weights[cell, q] * value
    return result


@kernel
def diameters(geometry: np.ndarray, corners: int) -> np.ndarray:
    longest = np.zeros(len(geometry))
    for cell in range(len(geometry)):
        for a in range(corners):
            for b in range(a):
                square = 0.0
                for i in range(geometry.shape[2]):
                    square += (geometry[cell, a, i] - geometry[cell, b, i]) ** 2
                longest[cell] = max(longest[cell], square)
    return np.sqrt(longest)
