"""Sparse maps that give each node as a weighted sum of other nodes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from parfem.parallel.compiled import kernel


@dataclass(frozen=True)
class Combination:
    """A matrix P in compressed rows, with `width` columns. It acts alike on every component of a field."""

    starts: np.ndarray  # int64 (rows + 1,)
    columns: np.ndarray  # int32
    weights: np.ndarray
    width: int

    @classmethod
    def of_table(cls, columns: np.ndarray, weights: np.ndarray, width: int) -> Combination:
        """From padded tables `(rows, k)`, leaving out the entries of weight zero."""
        used = weights != 0
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
        return cls(starts, columns[used].astype(np.int32), weights[used], width)

    @classmethod
    def of_matrix(cls, matrix: scipy.sparse.csr_matrix) -> Combination:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data, matrix.shape[1])

    def below_identity(self) -> Combination:
        """The map that keeps the `width` nodes it is given, and appends this map's rows."""
        return Combination(
            np.concatenate([np.arange(self.width), self.width + self.starts]),
            np.concatenate([np.arange(self.width, dtype=np.int32), self.columns]),
            np.concatenate([np.ones(self.width), self.weights]),
            self.width,
        )

    @classmethod
    def empty(cls, width: int) -> Combination:
        return cls(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0), width)

    def rows(self, chosen: np.ndarray) -> Combination:
        """The map with these rows alone, which must be in rising order."""
        counts, kept = np.diff(self.starts), np.zeros(len(self), bool)
        kept[chosen] = True
        entries = np.repeat(kept, counts)
        starts = np.concatenate([[0], np.cumsum(counts[chosen])])
        return Combination(starts, self.columns[entries], self.weights[entries], self.width)

    def as_matrix(self) -> scipy.sparse.csr_matrix:
        return scipy.sparse.csr_matrix((self.weights, self.columns, self.starts), (len(self), self.width))

    def after(self, first: Combination, rows: int) -> Combination:
        """The first `rows` of this map applied to the result of another."""
        return Combination.of_matrix(self.as_matrix()[:rows] @ first.as_matrix())

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        """P times `values (width, ...)`."""
        flat = np.ascontiguousarray(values, float).reshape(len(values), math.prod(values.shape[1:]))
        return _apply(self.starts, self.columns, self.weights, flat).reshape(len(self), *values.shape[1:])

    @cached_property
    def transposed(self) -> Combination:
        starts, columns, weights = _transpose(self.starts, self.columns, self.weights, self.width)
        return Combination(starts, columns, weights, len(self))


@kernel
def _apply(starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.zeros((len(starts) - 1, values.shape[1]))
    for row in range(len(result)):
        for entry in range(starts[row], starts[row + 1]):
            for c in range(values.shape[1]):
                result[row, c] += weights[entry] * values[columns[entry], c]
    return result


@kernel
def _transpose(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cursor = np.zeros(width + 2, np.int64)
    for column in columns:
        cursor[column + 2] += 1
    cursor = np.cumsum(cursor)
    rows, moved = np.empty_like(columns), np.empty_like(weights)
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            place = cursor[columns[entry] + 1]
            rows[place], moved[place] = row, weights[entry]
            cursor[columns[entry] + 1] += 1
    return cursor[:-1], rows, moved
