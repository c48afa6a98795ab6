"""Reductions of rows into numbered bins, on one rank."""

import math
from collections.abc import Iterator

import numpy as np

from parfem.parallel.compiled import kernel


def add_rows(target: np.ndarray, bins: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Add `rows (*bins.shape, ...)` to `target[bins]` in place, and return the contiguous `target`."""
    width = math.prod(target.shape[1:])
    flat = np.ascontiguousarray(rows, float).reshape(bins.size, width)
    _add_rows(target.reshape(len(target), width), np.ascontiguousarray(bins, np.int32).ravel(), flat)
    return target


def rows_by_bin(bins: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each number that occurs in `bins (rows,)` and is not negative, with its rows in order."""
    rows = np.flatnonzero(bins >= 0)
    rows = rows[np.argsort(bins[rows], kind="stable")]
    for group in np.split(rows, np.flatnonzero(np.diff(bins[rows])) + 1) if len(rows) else ():
        yield int(bins[group[0]]), group


def largest_around(size: int, bins: np.ndarray, values: np.ndarray, empty: int = -128) -> np.ndarray:
    """For each of `size` bins, the largest of the `values (rows,)` whose row of `bins (rows, k)` names it."""
    result = np.full(size, empty, float if values.dtype.kind == "f" else np.int32)
    _largest_around(result, bins, values.astype(result.dtype))
    return result


@kernel
def _add_rows(target: np.ndarray, bins: np.ndarray, rows: np.ndarray) -> None:
    for i in range(len(bins)):
        for k in range(rows.shape[1]):
            target[bins[i], k] += rows[i, k]


@kernel
def _largest_around(result: np.ndarray, bins: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(bins)):
        for k in range(bins.shape[1]):
            result[bins[i, k]] = max(result[bins[i, k]], values[i])
