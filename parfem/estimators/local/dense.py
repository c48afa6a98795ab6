"""Many small dense systems, in compiled loops."""

import numpy as np

from parfem.parallel.compiled import kernel

_LANES = 64


def quadratic_forms(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """v . A v for `matrices (systems, n, n)` and `vectors (systems, n)`."""
    return np.einsum("ca,ca->c", vectors, np.einsum("cab,cb->ca", matrices, vectors))


def solve_each(matrices: np.ndarray, loads: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Solve `matrices (systems, n, n)` for `loads (systems, n)`, leaving the unknowns flagged in `known` at zero."""
    rows = np.arange(len(loads) + 1)
    return solve_groups(rows, rows[:-1], np.where(known, -1, np.arange(loads.shape[1])), matrices, loads)


def solve_groups(
    starts: np.ndarray, members: np.ndarray, names: np.ndarray, matrices: np.ndarray, loads: np.ndarray
) -> np.ndarray:
    """Assemble and solve one system for each group of parts, `members[starts[g] : starts[g + 1]]`.

    A part has `matrices (parts, n, n)` and `loads (parts, n)` on unknowns with the `names (parts, n)`. The result has
    the values of those unknowns, and zero where the name is negative.
    """
    return _solve_groups(starts, members, *(np.ascontiguousarray(array) for array in (names, matrices, loads)))


@kernel
def _solve_groups(
    starts: np.ndarray, members: np.ndarray, names: np.ndarray, matrices: np.ndarray, loads: np.ndarray
) -> np.ndarray:
    width, result = names.shape[1], np.zeros(loads.shape)
    for group in range(len(starts) - 1):
        parts = members[starts[group] : starts[group + 1]]
        places, seen, size = np.empty((len(parts), width), np.int64), np.empty(len(parts) * width, np.int64), 0
        for p in range(len(parts)):
            earlier = size
            for i in range(width):
                name, place = names[parts[p], i], -1
                if name >= 0:
                    for other in range(earlier):
                        place = max(place, other if seen[other] == name else -1)
                    if place < 0:
                        place, seen[size] = size, name
                        size += 1
                places[p, i] = place
        system = np.zeros((size, size + 1))
        for p in range(len(parts)):
            for i in range(width):
                if places[p, i] >= 0:
                    system[places[p, i], size] += loads[parts[p], i]
                    for j in range(width):
                        if places[p, j] >= 0:
                            system[places[p, i], places[p, j]] += matrices[parts[p], i, j]
        values = _eliminate(system)
        for p in range(len(parts)):
            for i in range(width):
                if places[p, i] >= 0:
                    result[parts[p], i] = values[places[p, i]]
    return result


@kernel
def _eliminate(system: np.ndarray) -> np.ndarray:
    """Solve [A | b] with partial pivoting. Most entries are zero, and their rows are passed over."""
    size = len(system)
    end = np.uint64(size + 1)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        if best != k:
            for j in range(np.uint64(k), end):
                system[k, j], system[best, j] = system[best, j], system[k, j]
        for i in range(k + 1, size):
            if system[i, k] != 0:
                factor = system[i, k] / system[k, k]
                for j in range(np.uint64(k + 1), end):
                    system[i, j] -= factor * system[k, j]
    values = np.zeros(size)
    for k in range(size - 1, -1, -1):
        rest = system[k, size]
        for j in range(np.uint64(k + 1), np.uint64(size)):
            rest -= system[k, j] * values[j]
        values[k] = rest / system[k, k] if system[k, k] != 0 else 0.0
    return values


@kernel
def solution_energies(reference: np.ndarray, tangents: np.ndarray, loads: np.ndarray, known: np.ndarray) -> np.ndarray:
    """r . A^-1 r for each cell, where A_aibj = sum_kl tangents_ikjl reference_abkl is positive definite.

    `loads` and `known` are `(cells, functions, components)`. With A = L D L^T this is |D^-1/2 L^-1 r|^2, so r is one
    more row of the factorisation. The innermost loops run across cells, which the compiler turns into vector code.
    """
    cells, functions, components = loads.shape
    dim, size = reference.shape[2], functions * components
    energies = np.empty(cells)
    tangent = np.zeros((components * dim * components * dim, _LANES))
    lower, inverse = np.zeros((size + 1, size + 1, _LANES)), np.zeros((size + 1, _LANES))
    flat, entry = tangents.reshape(cells, len(tangent)), np.empty(_LANES)
    for first in range(0, cells, _LANES):
        lanes = min(_LANES, cells - first)
        for lane in range(lanes):
            for k in range(len(tangent)):
                tangent[k, lane] = flat[first + lane, k]
        for row in range(size + 1):
            a, i = row // components, row % components
            b = j = 0
            for column in range(row + 1):
                for lane in range(lanes):
                    entry[lane] = 0.0
                if row < size:
                    for k in range(dim):
                        place = np.uint64(((i * dim + k) * components + j) * dim)
                        x, y, z = reference[a, b, k, 0], reference[a, b, k, 1], reference[a, b, k, dim - 1] * (dim - 2)
                        second, last = place + np.uint64(1), place + np.uint64(dim - 1)
                        for lane in range(lanes):
                            entry[lane] += (
                                x * tangent[place, lane] + y * tangent[second, lane] + z * tangent[last, lane]
                            )
                elif column < size:
                    for lane in range(lanes):
                        entry[lane] = loads[first + lane, b, j]
                for k in range(column // 4):
                    for lane in range(lanes):
                        total = 0.0
                        for m in range(4):
                            total += lower[row, np.uint64(4 * k + m), lane] * lower[column, np.uint64(4 * k + m), lane]
                        entry[lane] -= total
                for k in range(np.uint64(column - column % 4), np.uint64(column)):
                    for lane in range(lanes):
                        entry[lane] -= lower[row, k, lane] * lower[column, k, lane]
                for lane in range(lanes if column < row else 0):
                    lower[row, column, lane] = entry[lane] * inverse[column, lane]
                b, j = (b + 1, 0) if j == components - 1 else (b, j + 1)
            if row == size:
                for lane in range(lanes):
                    energies[first + lane] = -entry[lane]
            else:
                for lane in range(lanes):
                    inverse[row, lane] = (not known[first + lane, a, i]) / np.sqrt(entry[lane])
    return energies
