"""One rank's share of a sparse matrix: the sum over its own cells, in its own numbering of the nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from parfem.fem.lanes import row_of_blocks
from parfem.mesh.combination import Combination
from parfem.parallel.compiled import Axes, fixed, kernel


@dataclass(frozen=True)
class BlockMatrix:
    """Compressed rows of dense blocks, with sorted columns. The global matrix is the sum of all ranks' shares.

    No method is collective.
    """

    starts: np.ndarray  # int64 (nodes + 1,)
    columns: np.ndarray  # int32 (entries,)
    blocks: np.ndarray  # (entries, row components, column components)

    @classmethod
    def of_diagonal(cls, blocks: np.ndarray) -> BlockMatrix:
        return cls(np.arange(len(blocks) + 1), np.arange(len(blocks), dtype=np.int32), blocks)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def _axes(self) -> tuple[Axes, Axes]:
        return fixed(self.blocks.shape[1]), fixed(self.blocks.shape[2])

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        """A times `values (nodes, column components)`."""
        if self.blocks.shape[1:] == (3, 3):
            return _multiply_in_3d(
                self.starts, self.columns, self.blocks, np.ascontiguousarray(values, self.blocks.dtype)
            )
        return _multiply(self.starts, self.columns, self.blocks, np.ascontiguousarray(values), *self._axes)

    def __add__(self, other: BlockMatrix) -> BlockMatrix:
        """Its pattern has both patterns, zeros too."""
        room = len(self.columns) + len(other.columns)
        starts, columns, blocks = (
            np.zeros_like(self.starts),
            np.empty(room, np.int32),
            np.empty((room, *self.blocks.shape[1:])),
        )
        _merge(
            (self.starts, self.columns, self.blocks),
            (other.starts, other.columns, other.blocks),
            (starts, columns, blocks),
        )
        return BlockMatrix(starts, columns[: starts[-1]], blocks[: starts[-1]])

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        """A^T times `values (nodes, row components)`."""
        return _multiply_transposed(self.starts, self.columns, self.blocks, np.ascontiguousarray(values), *self._axes)

    def diagonal(self) -> np.ndarray:
        """The diagonal blocks, `(nodes, row components, column components)`."""
        return _diagonal(self.starts, self.columns, self.blocks)

    def rounded(self, scale: float) -> BlockMatrix:
        """The matrix over `scale`, in single precision, for values in single precision."""
        blocks = np.multiply(self.blocks, 1 / scale, out=np.empty(self.blocks.shape, np.float32), casting="same_kind")
        return BlockMatrix(self.starts, self.columns, blocks)

    def diagonal_part(self) -> BlockMatrix:
        return BlockMatrix.of_diagonal(self.diagonal())

    def projected(self, p: Combination) -> BlockMatrix:
        """P^T A P."""
        r = p.transposed
        # Pages that are never written cost nothing, so the room is generous.
        room = int(1.5 * len(self.columns) * min(1.0, 3 * p.width / max(len(p), 1))) + 4096
        while True:
            result = BlockMatrix(
                np.zeros(p.width + 1, np.int64), np.empty(room, np.int32), np.empty((room, *self.blocks.shape[1:]))
            )
            if _project(
                (r.starts, r.columns, r.weights),
                (self.starts, self.columns, self.blocks),
                (p.starts, p.columns, p.weights),
                (result.starts, result.columns, result.blocks),
                *self._axes,
            ):
                return BlockMatrix(
                    result.starts, result.columns[: result.starts[-1]], result.blocks[: result.starts[-1]]
                )
            room *= 2


@kernel
def _multiply_in_3d(starts: np.ndarray, columns: np.ndarray, blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
    y = np.empty((len(starts) - 1, 3), blocks.dtype)
    for row in range(len(y)):
        y[row, 0], y[row, 1], y[row, 2] = row_of_blocks(blocks, columns, x, starts[row], starts[row + 1])
    return y


@kernel
def _multiply(
    starts: np.ndarray, columns: np.ndarray, blocks: np.ndarray, x: np.ndarray, height: Axes, width: Axes
) -> np.ndarray:
    y, zero = np.empty((len(starts) - 1, len(height)), blocks.dtype), np.zeros(1, blocks.dtype)[0]
    values, source = blocks.reshape(-1), x.reshape(-1)
    rows, columns_of_block = np.uint64(len(height)), np.uint64(len(width))
    for row in range(len(y)):
        # Separate sums stay in registers.
        first = second = third = zero
        for i in range(3, len(height)):
            y[row, i] = 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            block, column = entry * rows * columns_of_block, np.uint32(columns[entry]) * columns_of_block
            for j in range(columns_of_block):
                value = source[column + j]
                first += values[block + j] * value
                if len(height) > 1:
                    second += values[block + columns_of_block + j] * value
                if len(height) > 2:
                    third += values[block + columns_of_block + columns_of_block + j] * value
                for i in range(3, len(height)):
                    y[row, i] += blocks[entry, i, j] * value
        for i in range(min(len(height), 3)):
            y[row, i] = (first, second, third)[i]
    return y


@kernel
def _multiply_transposed(
    starts: np.ndarray, columns: np.ndarray, blocks: np.ndarray, x: np.ndarray, height: Axes, width: Axes
) -> np.ndarray:
    y = np.zeros((len(starts) - 1, len(width)))
    for row in range(len(y)):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            for j in range(len(width)):
                value = 0.0
                for i in range(len(height)):
                    value += blocks[entry, i, j] * x[row, i]
                y[np.uint32(columns[entry]), j] += value
    return y


@kernel
def _diagonal(starts: np.ndarray, columns: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    diagonal = np.zeros((len(starts) - 1, *blocks.shape[1:]))
    for row in range(len(diagonal)):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] == row:
                for i in range(blocks.shape[1]):
                    for j in range(blocks.shape[2]):
                        diagonal[row, i, j] = blocks[entry, i, j]
    return diagonal


Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def _merge(first: Rows, second: Rows, result: Rows) -> None:
    (a_starts, a_columns, a_blocks), (b_starts, b_columns, b_blocks), (starts, columns, blocks) = first, second, result
    a = b = count = 0
    for row in range(len(starts) - 1):
        while a < a_starts[row + 1] or b < b_starts[row + 1]:
            in_a, in_b = a < a_starts[row + 1], b < b_starts[row + 1]
            if in_a and in_b:
                in_a, in_b = a_columns[a] <= b_columns[b], b_columns[b] <= a_columns[a]
            columns[count] = a_columns[a] if in_a else b_columns[b]
            for i in range(blocks.shape[1]):
                for j in range(blocks.shape[2]):
                    blocks[count, i, j] = (a_blocks[a, i, j] if in_a else 0.0) + (b_blocks[b, i, j] if in_b else 0.0)
            a, b, count = a + in_a, b + in_b, count + 1
        starts[row + 1] = count


@kernel
def _project(left: Rows, matrix: Rows, right: Rows, result: Rows, height: Axes, width: Axes) -> bool:
    """Fill `result` with left * matrix * right, row by row. False if it has too little room.

    Unsigned indices spare the compiled code its test for negative ones.
    """
    (r_starts, r_columns, r_weights), (starts, columns, blocks), (p_starts, p_columns, p_weights) = left, matrix, right
    new_starts, new_columns, new_blocks = result
    size, area = len(new_starts) - 1, np.uint64(len(height) * len(width))
    values, new_values = blocks.reshape(-1), new_blocks.reshape(-1)
    # One row of left * matrix, with the list of its columns.
    middle, seen_in = np.zeros(len(starts) * np.int64(area)), np.full(len(starts), -1, np.int32)
    found = np.empty(len(starts), np.uint32)
    # One row of the result. Its columns are bits in a few words, and so come out sorted.
    sums, bits = np.zeros(size * np.int64(area)), np.zeros(size // 64 + 1, np.uint64)
    words, one, six = np.empty(len(bits) + 1, np.uint32), np.uint64(1), np.uint64(6)
    for row in range(size):
        count = used = np.uint64(0)
        for r in range(np.uint64(r_starts[row]), np.uint64(r_starts[row + 1])):
            source, weight = np.uint64(r_columns[r]), r_weights[r]
            for entry in range(np.uint64(starts[source]), np.uint64(starts[source + one])):
                found[count] = column = np.uint64(np.uint32(columns[entry]))
                count += np.uint64(seen_in[column] != row)
                seen_in[column] = row
                for k in range(area):
                    middle[column * area + k] += weight * values[entry * area + k]
        for i in range(count):
            source = np.uint64(found[i])
            for p in range(np.uint64(p_starts[source]), np.uint64(p_starts[source + one])):
                column = np.uint64(np.uint32(p_columns[p]))
                words[used] = column >> six
                used += np.uint64(bits[column >> six] == 0)
                bits[column >> six] |= one << (column & np.uint64(63))
                for k in range(area):
                    sums[column * area + k] += p_weights[p] * middle[source * area + k]
            for k in range(area):
                middle[source * area + k] = 0.0
        _sort(words, np.int64(used))
        place = np.uint64(new_starts[row])
        if place + np.uint64(64) * used > len(new_columns):
            return False
        for i in range(used):
            word, bits[words[i]] = bits[words[i]], 0
            while word:
                lowest = np.uint64(trailing_zeros(word))  # type: ignore[call-arg]
                new_columns[place] = column = (np.uint64(words[i]) << six) + lowest
                for k in range(area):
                    new_values[place * area + k], sums[column * area + k] = sums[column * area + k], 0.0
                word &= word - one
                place += one
        new_starts[row + 1] = place
    return True


@kernel
def _sort(items: np.ndarray, count: int) -> None:
    """Sort the first few items by insertion."""
    for i in range(1, count):
        item, place = items[i], i
        while place > 0 and items[place - 1] > item:
            items[place] = items[place - 1]
            place -= 1
        items[place] = item
