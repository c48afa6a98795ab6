"""From the ranks' shares to PETSc's distributed matrices and vectors. Every function is collective."""

import itertools

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.mesh.combination import Combination
from parfem.parallel import reductions
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import InputError, NumericalError
from parfem.parallel.numbering import Numbering

_ENTRIES_AT_ONCE = 1 << 15


def require_index_room(count: int, what: str) -> None:
    if count > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{count:,} {what} are too many for this PETSc; use one built with --with-64-bit-indices")


def require_room_for(nodes: Numbering, share: BlockMatrix) -> None:
    require_index_room(nodes.total * share.blocks.shape[1], "unknowns")
    require_index_room(int(reductions.largest(nodes.comm, share.blocks.size)), "matrix entries on one rank")


def vector(nodes: Numbering, values: np.ndarray) -> PETSc.Vec:
    """A vector with a copy of the owned rows of `values (nodes, components)`."""
    components = values.shape[1]
    size = (nodes.owned * components, nodes.total * components)
    return PETSc.Vec().createWithArray(values[: nodes.owned].flatten(), size, components, nodes.comm)


def finite_norm(load: PETSc.Vec) -> float:
    """The norm of a right side, which is refused if it has overflowed."""
    size = float(load.norm())
    if not np.isfinite(size):
        raise NumericalError("the loads or the stiffness overflow; choose units that bring them nearer to 1")
    return size


def empty_matrix(nodes: Numbering, share: BlockMatrix, storage: str = "aij") -> PETSc.Mat:
    """A square matrix with room for the shares' pattern.

    The `storage` is "aij" for plain rows, "baij" for blocks, or "sbaij" for the blocks of the upper triangle alone.
    """
    size = share.blocks.shape[1]
    require_room_for(nodes, share)
    # Summing the ranks' counts is too generous on the partition's border only.
    counts = _count_by_owner(share.starts, share.columns, nodes.owners, nodes.numbers, storage == "sbaij")
    counts = np.minimum(nodes.sharing.reduce(counts)[: nodes.owned], [nodes.owned, nodes.total - nodes.owned])
    if storage == "aij":
        counts = np.repeat(counts * size, size, axis=0)
    create = {"aij": PETSc.Mat.createAIJ, "baij": PETSc.Mat.createBAIJ, "sbaij": PETSc.Mat.createSBAIJ}[storage]
    layout, room = ((nodes.owned * size, nodes.total * size),) * 2, tuple(counts.T.astype(PETSc.IntType, order="C"))
    matrix = create(PETSc.Mat(), layout, size, nnz=room, comm=nodes.comm)
    # Preallocation sets this only where there are rows, and assembly hangs if the ranks disagree.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    return matrix


def fill(matrix: PETSc.Mat, nodes: Numbering, share: BlockMatrix, is_fixed: np.ndarray) -> PETSc.Mat:
    """Make `matrix` the sum of the shares. Where `is_fixed (nodes, components)`, only the diagonal is kept."""
    if matrix.assembled:
        matrix.zeroEntries()
    size, any_fixed, upper = share.blocks.shape[1], is_fixed.any(axis=1), "sbaij" in matrix.getType()
    insert = matrix.setValuesIJV if size == 1 else matrix.setValuesBlockedIJV
    numbers = nodes.numbers.astype(PETSc.IntType)
    cuts = np.unique([0, *np.searchsorted(share.starts, np.arange(0, share.starts[-1], _ENTRIES_AT_ONCE)), len(share)])
    for first, last in itertools.pairwise(cuts):
        rows = _global_rows(
            share.starts, share.columns, share.blocks, first, last, numbers, upper, is_fixed, any_fixed, fixed(size)
        )
        insert(*rows, PETSc.InsertMode.ADD, numbers[first:last])
    matrix.assemble()
    return matrix


def attach_modes(matrix: PETSc.Mat, modes: np.ndarray) -> None:
    """Tell algebraic multigrid the motions without energy, given at this rank's rows as `(rows, modes)`."""
    basis: list[PETSc.Vec] = []
    for mode in modes.T:
        column = matrix.createVecRight()
        column.array[:] = mode
        for earlier in basis:
            column.axpy(-column.dot(earlier), earlier)
        column.normalize()
        basis.append(column)
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=basis, comm=matrix.comm))


def interpolation(p: Combination, fine: Numbering, coarse: Numbering, is_fixed: np.ndarray) -> PETSc.Mat:
    """P for every component, without the columns where `is_fixed (coarse nodes, components)`."""
    size = is_fixed.shape[1]
    starts, columns, weights = _by_component(p.starts[: fine.owned + 1], p.columns, p.weights, coarse.numbers, is_fixed)
    layout = ((fine.owned * size, fine.total * size), (coarse.owned * size, coarse.total * size))
    rows = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), weights)
    return PETSc.Mat().createAIJ(layout, csr=rows, comm=fine.comm)


@kernel
def _count_by_owner(
    starts: np.ndarray, columns: np.ndarray, owners: np.ndarray, numbers: np.ndarray, upper: bool
) -> np.ndarray:
    """For each row, how many stored columns have the row's owner, and how many have another."""
    counts = np.empty((len(owners), 2), np.int64)
    for row in range(len(owners)):
        same = stored = 0
        least = numbers[row] if upper else 0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint32(columns[entry])
            stored += numbers[column] >= least
            same += (numbers[column] >= least) & (owners[column] == owners[row])
        counts[row, 0], counts[row, 1] = same, stored - same
    return counts


@kernel
def _global_rows(
    starts: np.ndarray,
    columns: np.ndarray,
    blocks: np.ndarray,
    first: int,
    last: int,
    numbers: np.ndarray,
    upper: bool,
    is_fixed: np.ndarray,
    any_fixed: np.ndarray,
    components: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some rows as PETSc takes them: with global columns, and with the fixed unknowns uncoupled."""
    size, room = len(components), starts[last] - starts[first]
    new_starts, new_columns = np.zeros(last - first + 1, numbers.dtype), np.empty(room, numbers.dtype)
    values, count = np.empty((room, size, size)), np.uint64(0)
    for row in range(first, last):
        least = numbers[row] if upper else 0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint32(columns[entry])
            if numbers[column] >= least:
                new_columns[count] = numbers[column]
                for i in range(size):
                    for j in range(size):
                        values[count, i, j] = blocks[entry, i, j]
                if any_fixed[row] or any_fixed[column]:
                    for i in range(size):
                        for j in range(size):
                            if (is_fixed[row, i] or is_fixed[column, j]) and (row != column or i != j):
                                values[count, i, j] = 0.0
                count += np.uint64(1)
        new_starts[row - first + 1] = count
    return new_starts, new_columns[:count], values[:count].reshape(-1)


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
