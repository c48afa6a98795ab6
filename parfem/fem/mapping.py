"""The compiled loops behind a `Batch`. Tables have a first axis over views; `axes` is `fixed(dim)`."""

import numpy as np

from parfem.parallel.compiled import kernel

Axes = tuple[int, ...]
# With few components, one large matrix product beats the loops although most of its factors are zero.
_MOST_FOR_ONE_PRODUCT = 6


@kernel
def invert_jacobians(
    derivatives: np.ndarray, views: np.ndarray, geometry: np.ndarray, affine: bool, axes: Axes
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse and determinant of J_ik = sum_a x_ai dN_a/dxi_k."""
    dim, points = len(axes), 1 if affine else derivatives.shape[1]
    inverse, determinant = np.empty((len(views), points, dim, dim)), np.empty((len(views), points))
    j = np.empty((dim, dim))
    for cell in range(len(views)):
        for q in range(points):
            for i in range(dim):
                for k in range(dim):
                    j[i, k] = 0.0
            for a in range(geometry.shape[1]):
                for i in range(dim):
                    # Relative coordinates keep their digits in a tiny cell far from the origin.
                    x = geometry[cell, a, i] - geometry[cell, 0, i]
                    for k in range(dim):
                        j[i, k] += x * derivatives[views[cell], q, a, k]
            for k in range(dim):
                for i in range(dim):
                    if dim == 2:
                        inverse[cell, q, k, i] = j[1 - i, 1 - k] if i == k else -j[1 - i, 1 - k]
                    else:
                        i1, i2, k1, k2 = (i + 1) % 3, (i + 2) % 3, (k + 1) % 3, (k + 2) % 3
                        inverse[cell, q, k, i] = j[i1, k1] * j[i2, k2] - j[i1, k2] * j[i2, k1]
            det = 0.0
            for k in range(dim):
                det += j[0, k] * inverse[cell, q, k, 0]
            determinant[cell, q] = det
            for k in range(dim):
                for i in range(dim):
                    inverse[cell, q, k, i] /= det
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
        return _interpolate(basis, views, nodal)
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
def gradients(
    derivatives: np.ndarray, views: np.ndarray, inverse: np.ndarray, nodal: np.ndarray, axes: Axes
) -> np.ndarray:
    """du/dx_i = sum_k (sum_a u_a dN_a/dxi_k) dxi_k/dx_i."""
    dim, points = len(axes), derivatives.shape[1]
    result = np.empty((len(views), points, nodal.shape[2], dim))
    for cell in range(len(views)):
        view = views[cell]
        for q in range(points):
            at = min(q, inverse.shape[1] - 1)
            for c in range(nodal.shape[2]):
                first = second = third = 0.0
                for a in range(derivatives.shape[2]):
                    first += nodal[cell, a, c] * derivatives[view, q, a, 0]
                    second += nodal[cell, a, c] * derivatives[view, q, a, 1]
                    if dim == 3:
                        third += nodal[cell, a, c] * derivatives[view, q, a, 2]
                for i in range(dim):
                    value = first * inverse[cell, at, 0, i] + second * inverse[cell, at, 1, i]
                    result[cell, q, c, i] = value + third * inverse[cell, at, 2, i] if dim == 3 else value
    return result


@kernel
def moments(basis: np.ndarray, views: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """b_a = sum_q w_q N_a f."""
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
