"""From the ranks' shares to PETSc's distributed matrices and vectors. Every function is collective."""

import itertools

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.combination import Combination
from parfem.parallel import reductions
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import InputError
from parfem.parallel.numbering import Numbering

_ENTRIES_AT_ONCE = 1 << 15


def require_index_room(count: int, what: str) -> None:
    if count > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{count:,} {what} are too many for this PETSc; use one built with --with-64-bit-indices")


def vector(nodes: Numbering, values: np.ndarray) -> PETSc.Vec:
    """A vector with a copy of the owned rows of `values (nodes, components)`."""
    components = values.shape[1]
    size = (nodes.owned * components, nodes.total * components)
    return PETSc.Vec().createWithArray(values[: nodes.owned].flatten(), size, components, nodes.comm)


def empty_matrix(nodes: Numbering, share: BlockMatrix, blocked: bool) -> PETSc.Mat:
    """A square matrix with room for the shares' pattern, which stores blocks if it is `blocked`."""
    size = share.blocks.shape[1]
    require_index_room(nodes.total * size, "unknowns")
    require_index_room(int(reductions.largest(nodes.comm, share.blocks.size)), "matrix entries on one rank")
    # Summing the ranks' counts is too generous on the partition's border only.
    counts = nodes.sharing.reduce(_count_by_owner(share.starts, share.columns, nodes.owners))[: nodes.owned]
    counts = np.minimum(counts, [nodes.owned, nodes.total - nodes.owned]).astype(PETSc.IntType)
    layout = ((nodes.owned * size, nodes.total * size),) * 2
    if blocked and size > 1:
        matrix = PETSc.Mat().createBAIJ(layout, size, nnz=tuple(counts.T.copy()), comm=nodes.comm)
    else:
        matrix = PETSc.Mat().createAIJ(
            layout, size, nnz=tuple(np.repeat(counts * size, size, axis=0).T.copy()), comm=nodes.comm
        )
    # Preallocation sets this only where there are rows, and assembly hangs if the ranks disagree.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    numbers = PETSc.LGMap().create(nodes.numbers.astype(PETSc.IntType), size, nodes.comm)
    matrix.setLGMap(numbers, numbers)
    return matrix


def fill(matrix: PETSc.Mat, nodes: Numbering, share: BlockMatrix, is_fixed: np.ndarray) -> PETSc.Mat:
    """Make `matrix` the sum of the shares. Where `is_fixed (nodes, components)`, only the diagonal is kept."""
    if matrix.assembled:
        matrix.zeroEntries()
    size, any_fixed = share.blocks.shape[1], is_fixed.any(axis=1)
    insert = matrix.setValuesLocalIJV if size == 1 else matrix.setValuesBlockedLocalIJV
    cuts = np.unique([0, *np.searchsorted(share.starts, np.arange(0, share.starts[-1], _ENTRIES_AT_ONCE)), len(share)])
    for first, last in itertools.pairwise(cuts):
        starts = share.starts[first : last + 1] - share.starts[first]
        entries = slice(share.starts[first], share.starts[last])
        columns, blocks = share.columns[entries], share.blocks[entries].copy()
        _uncouple(first, starts, columns, blocks, is_fixed, any_fixed, fixed(size))
        rows = np.arange(first, last, dtype=PETSc.IntType)
        insert(
            starts.astype(PETSc.IntType),
            columns.astype(PETSc.IntType, copy=False),
            blocks.reshape(-1),
            PETSc.InsertMode.ADD,
            rows,
        )
    matrix.assemble()
    return matrix


def interpolation(p: Combination, fine: Numbering, coarse: Numbering, is_fixed: np.ndarray) -> PETSc.Mat:
    """P for every component, without the columns where `is_fixed (coarse nodes, components)`."""
    size = is_fixed.shape[1]
    starts, columns, weights = _by_component(p.starts[: fine.owned + 1], p.columns, p.weights, coarse.numbers, is_fixed)
    layout = ((fine.owned * size, fine.total * size), (coarse.owned * size, coarse.total * size))
    rows = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), weights)
    return PETSc.Mat().createAIJ(layout, csr=rows, comm=fine.comm)


@kernel
def _count_by_owner(starts: np.ndarray, columns: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """For each row, how many columns have the row's owner, and how many have another."""
    counts = np.empty((len(owners), 2), np.int64)
    for row in range(len(owners)):
        same = 0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            same += owners[np.uint32(columns[entry])] == owners[row]
        counts[row, 0], counts[row, 1] = same, starts[row + 1] - starts[row] - same
    return counts


@kernel
def _uncouple(
    first: int,
    starts: np.ndarray,
    columns: np.ndarray,
    blocks: np.ndarray,
    is_fixed: np.ndarray,
    any_fixed: np.ndarray,
    components: tuple[int, ...],
) -> None:
    for row in range(first, first + len(starts) - 1):
        for entry in range(np.uint64(starts[row - first]), np.uint64(starts[row - first + 1])):
            column = np.uint32(columns[entry])
            if any_fixed[row] or any_fixed[column]:
                for i in range(len(components)):
                    for j in range(len(components)):
                        if (is_fixed[row, i] or is_fixed[column, j]) and (row != column or i != j):
                            blocks[entry, i, j] = 0.0


@kernel
def _by_component(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, numbers: np.ndarray, is_fixed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = is_fixed.shape[1]
    new_starts = np.zeros((len(starts) - 1) * size + 1, np.int64)
    new_columns, new_weights = np.empty(starts[-1] * size, np.int64), np.empty(starts[-1] * size)
    count = 0
    for row in range(len(starts) - 1):
        for c in range(size):
            for entry in range(starts[row], starts[row + 1]):
                if not is_fixed[columns[entry], c]:
                    new_columns[count], new_weights[count] = numbers[columns[entry]] * size + c, weights[entry]
                    count += 1
            new_starts[row * size + c + 1] = count
    return new_starts, new_columns[:count], new_weights[:count]
