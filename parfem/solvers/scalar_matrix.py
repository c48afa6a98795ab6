"""PETSc's matrix of a scalar problem, made around our own arrays.

Inserting single numbers costs PETSc as much as several iterations. So the few entries on the partition's border are
summed here, and the others are copied in one pass.
"""

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.parallel.compiled import kernel
from parfem.parallel.exchange import Route, expand_ranges
from parfem.parallel.numbering import Numbering
from parfem.solvers.matrices import require_room_for

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


def scalar_matrix(nodes: Numbering, share: BlockMatrix, is_fixed: np.ndarray) -> PETSc.Mat:
    """What `fill` makes of an `empty_matrix`. Collective."""
    require_room_for(nodes, share)
    comm, owned, is_fixed = nodes.comm, nodes.owned, np.ascontiguousarray(is_fixed[:, 0])
    # Columns are sorted, with the owned ones first, so a row's last tells whether it reaches another rank.
    on_border, filled = nodes.sharing.shared, np.flatnonzero(np.diff(share.starts))
    on_border[filled] |= share.columns[share.starts[filled + 1] - 1] >= owned
    inside, outside = _border_rows(nodes, share, is_fixed, np.flatnonzero(on_border))
    inside = _merged((share.starts, share.columns, share.blocks.reshape(-1)), inside, on_border[:owned], is_fixed)
    layout = ((owned, nodes.total),) * 2
    matrix = PETSc.Mat().createAIJWithArrays(layout, inside if comm.size == 1 else (inside, outside), comm=comm)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, True)
    return matrix


def _border_rows(nodes: Numbering, share: BlockMatrix, is_fixed: np.ndarray, border: np.ndarray) -> tuple[Rows, Rows]:
    """The complete owned rows among the `border`: their owned columns by local number, and the others by global."""
    border = border[np.argsort(nodes.owners[border], kind="stable")]
    lengths = np.diff(share.starts)[border]
    rows, entries = np.repeat(border, lengths), expand_ranges(share.starts[border], lengths)
    columns = share.columns[entries]
    values = np.where((is_fixed[rows] | is_fixed[columns]) & (rows != columns), 0, share.blocks.reshape(-1)[entries])
    route = Route(nodes.comm, np.bincount(nodes.owners[rows], minlength=nodes.comm.size))
    first = nodes.numbers[0] if nodes.owned else 0
    places = (route.send(nodes.numbers[rows]) - first) * nodes.total + route.send(nodes.numbers[columns])
    places, of_entry = np.unique(places, return_inverse=True)
    values = np.bincount(of_entry, route.send(values), len(places)).astype(float)
    rows, columns = np.divmod(places, nodes.total)
    is_owned = (first <= columns) & (columns < first + nodes.owned)

    def compressed(kept: np.ndarray, shift: int) -> Rows:
        starts = np.searchsorted(rows[kept], np.arange(nodes.owned + 1))
        return starts.astype(PETSc.IntType), (columns[kept] - shift).astype(PETSc.IntType), values[kept]

    return compressed(is_owned, first), compressed(~is_owned, 0)


@kernel
def _merged(share: Rows, border: Rows, on_border: np.ndarray, is_fixed: np.ndarray) -> Rows:
    """The `border`'s rows where they are flagged, and else the share's with the fixed unknowns uncoupled."""
    room = share[0][len(on_border)] + len(border[1])
    starts, columns, values = np.zeros_like(border[0]), np.empty(room, border[1].dtype), np.empty(room)
    count = np.uint64(0)
    for row in range(len(on_border)):
        if on_border[row]:
            for entry in range(np.uint64(border[0][row]), np.uint64(border[0][row + 1])):
                columns[count], values[count] = border[1][entry], border[2][entry]
                count += np.uint64(1)
        else:
            for entry in range(np.uint64(share[0][row]), np.uint64(share[0][row + 1])):
                columns[count] = column = np.uint32(share[1][entry])
                values[count] = 0.0 if (is_fixed[row] | is_fixed[column]) & (row != column) else share[2][entry]
                count += np.uint64(1)
        starts[row + 1] = count
    return starts, columns[:count], values[:count]
