"""y += A x for isotropic elasticity or diffusion in 3D, without a matrix, on groups of cells that share one rule.

Each group's values are gathered, differentiated in the reference cell, turned into fluxes point by point, integrated
and scattered. Every array is flat, and but for x, y and the tables it is made of rows of `LANES` cells.

- `nodes` has a row for each node of each group.
- `factors` has `FACTORS` rows for each point of each group: J^-1, then lambda and mu times det J. For diffusion the
  conductivity is mu. A `step` of 0 gives all the points of a group the first one's rows.
- `slopes` has the rows [component][reference axis][point].
"""

from typing import Any

import numba
import numpy as np

from parfem.fem.lanes import LANES, combination, rows, store
from parfem.parallel.compiled import kernel

FACTORS = 11
Size = tuple[int, ...]
_ONE, _THREE, _SEVEN, _OF_FACTORS = (0,), (0,) * 3, (0,) * 7, (0,) * FACTORS
# The parts of a kernel are compiled into it, with their sizes as constants and no counting of references.
_part: Any = numba.njit(forceinline=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]


@_part
def _gather(x: np.ndarray, nodes: np.ndarray, group: int, values: np.ndarray, count: int, components: int) -> None:
    for k in range(count * LANES):
        first = np.uint64(nodes[np.uint64(group * count * LANES + k)]) * np.uint64(components)
        for c in range(components):
            values[np.uint64(c * count * LANES + k)] = x[first + np.uint64(c)]


@_part
def _scatter(y: np.ndarray, nodes: np.ndarray, group: int, values: np.ndarray, count: int, components: int) -> None:
    for k in range(count * LANES):
        first = np.uint64(nodes[np.uint64(group * count * LANES + k)]) * np.uint64(components)
        for c in range(components):
            y[first + np.uint64(c)] += values[np.uint64(c * count * LANES + k)]


@_part
def _along(
    matrix: np.ndarray, source: Any, target: Any, outer: int, inner: int, given: Size, made: int, add: bool
) -> None:
    """target[o, i, n] = sum_j matrix[i, j] source[o, j, n]. Each of the two is an array with its first row."""
    for o in range(outer):
        for n in range(inner):
            line = rows(source[0], source[1] + o * len(given) * inner + n, inner, given)
            for i in range(made):
                row, value = target[1] + (o * made + i) * inner + n, combination(matrix, i * len(given), line)
                store(target[0], row, value + rows(target[0], row, 1, _ONE)[0] if add else value)


@_part
def _in_space(j: Any, s: Any) -> Any:
    """g_i = sum_k s_k dxi_k/dx_i."""
    return (
        s[0] * j[0] + s[1] * j[3] + s[2] * j[6],
        s[0] * j[1] + s[1] * j[4] + s[2] * j[7],
        s[0] * j[2] + s[1] * j[5] + s[2] * j[8],
    )


@_part
def _store_in_reference(slopes: np.ndarray, row: int, stride: int, j: Any, fx: Any, fy: Any, fz: Any) -> None:
    """s_k = sum_i f_i dxi_k/dx_i."""
    store(slopes, row, fx * j[0] + fy * j[1] + fz * j[2])
    store(slopes, row + stride, fx * j[3] + fy * j[4] + fz * j[5])
    store(slopes, row + 2 * stride, fx * j[6] + fy * j[7] + fz * j[8])


@_part
def _fluxes(
    slopes: np.ndarray, factors: np.ndarray, group: int, step: int, weights: np.ndarray, points: int, components: int
) -> None:
    """Replace the slopes by the weighted fluxes: mu g, or lambda tr(g) I + mu (g + g^T)."""
    for q in range(points):
        j = rows(factors, FACTORS * (group * (points if step else 1) + q * step), 1, _OF_FACTORS)
        mu, u = combination(weights, q, (j[10],)), _in_space(j, rows(slopes, q, points, _THREE))
        if components == 1:
            _store_in_reference(slopes, q, points, j, mu * u[0], mu * u[1], mu * u[2])
            continue
        v = _in_space(j, rows(slopes, 3 * points + q, points, _THREE))
        w = _in_space(j, rows(slopes, 6 * points + q, points, _THREE))
        swelling, twice = combination(weights, q, (j[9],)) * (u[0] + v[1] + w[2]), mu + mu
        xy, yz, xz = mu * (u[1] + v[0]), mu * (v[2] + w[1]), mu * (u[2] + w[0])
        _store_in_reference(slopes, q, points, j, twice * u[0] + swelling, xy, xz)
        _store_in_reference(slopes, 3 * points + q, points, j, xy, twice * v[1] + swelling, yz)
        _store_in_reference(slopes, 6 * points + q, points, j, xz, yz, twice * w[2] + swelling)


@kernel
def on_tetrahedra(
    x: np.ndarray, y: np.ndarray, cells: Any, tables: Any, room: Any, components: Size, of_nodes: Size, of_slopes: Size
) -> None:
    """`tables` are the weights, the derivatives `(axes and points, nodes)` and their transpose."""
    (nodes, factors, step), (weights, forward, backward), (values, slopes, _) = cells, tables, room
    for group in range(len(nodes) // (len(of_nodes) * LANES)):
        _gather(x, nodes, group, values, len(of_nodes), len(components))
        _along(forward, (values, 0), (slopes, 0), len(components), 1, of_nodes, len(of_slopes), False)
        _fluxes(slopes, factors, group, step, weights, len(of_slopes) // 3, len(components))
        _along(backward, (slopes, 0), (values, 0), len(components), 1, of_slopes, len(of_nodes), False)
        _scatter(y, nodes, group, values, len(of_nodes), len(components))


@kernel
def on_hexahedra(
    x: np.ndarray, y: np.ndarray, cells: Any, tables: Any, room: Any, components: Size, of_nodes: Size, of_points: Size
) -> None:
    """By sum factorisation, with nodes and points counted along one axis, and z running fastest.

    `tables` are the weights; the values at the points of a line, and the derivative among those; and their transposes.
    """
    (nodes, factors, step) = cells
    (weights, to_points, derivative, to_nodes, integral) = tables
    (values, slopes, spare) = room
    n, m = len(of_nodes), len(of_points)
    for group in range(len(nodes) // (n * n * n * LANES)):
        _gather(x, nodes, group, values, n * n * n, len(components))
        for c in range(len(components)):
            _along(to_points, (values, c * n * n * n), (spare, 0), n * n, 1, of_nodes, m, False)
            _along(to_points, (spare, 0), (spare, m * m * m), n, m, of_nodes, m, False)
            _along(to_points, (spare, m * m * m), (spare, 0), 1, m * m, of_nodes, m, False)
            _along(derivative, (spare, 0), (slopes, 3 * c * m * m * m), 1, m * m, of_points, m, False)
            _along(derivative, (spare, 0), (slopes, (3 * c + 1) * m * m * m), m, m, of_points, m, False)
            _along(derivative, (spare, 0), (slopes, (3 * c + 2) * m * m * m), m * m, 1, of_points, m, False)
        _fluxes(slopes, factors, group, step, weights, m * m * m, len(components))
        for c in range(len(components)):
            _along(integral, (slopes, 3 * c * m * m * m), (spare, 0), 1, m * m, of_points, m, False)
            _along(integral, (slopes, (3 * c + 1) * m * m * m), (spare, 0), m, m, of_points, m, True)
            _along(integral, (slopes, (3 * c + 2) * m * m * m), (spare, 0), m * m, 1, of_points, m, True)
            _along(to_nodes, (spare, 0), (spare, m * m * m), 1, m * m, of_points, n, False)
            _along(to_nodes, (spare, m * m * m), (spare, 0), n, m, of_points, n, False)
            _along(to_nodes, (spare, 0), (values, c * n * n * n), n * n, 1, of_points, n, False)
        _scatter(y, nodes, group, values, n * n * n, len(components))


@kernel
def add_diagonal(
    y: np.ndarray, cells: Any, weights: np.ndarray, derivatives: np.ndarray, sums: np.ndarray, of_block: Size
) -> None:
    """Add each node's own block: mu |g|^2, times I for a solid, which also has (lambda + mu) g g^T.

    `derivatives` are `(nodes, points, axes)`, and `sums` is room for the blocks of one group.
    """
    (nodes, factors, step), points = cells, len(weights)
    count = len(derivatives) // (3 * points)
    for group in range(len(nodes) // (count * LANES)):
        sums[:] = 0
        for a in range(count):
            square, xx, yy, zz, xy, yz, xz = rows(sums, a, 0, _SEVEN)
            for q in range(points):
                j = rows(factors, FACTORS * (group * (points if step else 1) + q * step), 1, _OF_FACTORS)
                at = 3 * (a * points + q)
                gx = combination(derivatives, at, (j[0], j[3], j[6]))
                gy = combination(derivatives, at, (j[1], j[4], j[7]))
                gz = combination(derivatives, at, (j[2], j[5], j[8]))
                square = square + combination(weights, q, (j[10],)) * (gx * gx + gy * gy + gz * gz)
                if len(of_block) > 1:
                    both = combination(weights, q, (j[9] + j[10],))
                    xx, yy, zz = xx + both * gx * gx, yy + both * gy * gy, zz + both * gz * gz
                    xy, yz, xz = xy + both * gx * gy, yz + both * gy * gz, xz + both * gx * gz
            block = (xx + square, xy, xz, xy, yy + square, yz, xz, yz, zz + square)
            for entry in range(len(of_block)):
                store(sums, entry * count + a, block[entry])
        _scatter(y, nodes, group, sums, count, len(of_block))
