"""Box meshes, built in parallel."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from parfem.mesh.forest import Forest
from parfem.mesh.keys import scramble
from parfem.mesh.limits import require_room
from parfem.mesh.roots.first_forest import plant
from parfem.mesh.sets.table import SetTable
from parfem.mesh.shapes import SHAPES, Shape
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective


def box(
    comm: MPI.Intracomm,
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    shape: str,
    remove: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Forest:
    """A grid of `cells` bricks, less those whose centres `x (bricks, dim)` satisfy `remove(x)`. Collective.

    A brick is cut into simplices around its main diagonal. The sides are the sets xmin, xmax, ymin and so on.
    """
    if shape not in SHAPES:
        raise InputError(f'unknown shape "{shape}"; choose from {", ".join(SHAPES)}')
    cell = SHAPES[shape]
    if not len(lower) == len(upper) == len(cells) == cell.dim:
        raise InputError(f"a box of {shape} cells needs {cell.dim} numbers in each of lower, upper and cells")
    if min(cells) < 1 or not all(low < high for low, high in zip(lower, upper)):
        raise InputError("a box needs lower < upper and at least one cell in each direction")
    pattern = _cells_of_brick(cell)
    bricks = math.prod(cells)
    require_room(comm, bricks * len(pattern))

    def position(index: np.ndarray) -> np.ndarray:
        fraction = index / np.array(cells)
        return (1 - fraction) * lower + fraction * upper

    origins = _bisection_order(cells, np.arange(bricks * comm.rank // comm.size, bricks * (comm.rank + 1) // comm.size))
    if remove is not None:
        with collective(comm):
            origins = origins[~np.broadcast_to(remove(position(origins + 0.5)), len(origins)).astype(bool)]
        if not reductions.count(comm, len(origins)):
            raise InputError("`remove` takes away every cell of the box; it must be false somewhere")
    corners = (origins[:, None, None] + pattern).reshape(-1, *pattern.shape[1:])
    keys = scramble(corners @ np.cumprod([1, *np.add(cells[:-1], 1)]))

    # A label has one bit for each side of the box.
    sides = ((corners == 0) + 2 * (corners == cells)) @ (4 ** np.arange(cell.dim))
    labels = np.column_stack([np.bitwise_and.reduce(sides[:, entity], axis=1) for entity in cell.entities])
    names = tuple((axis + end, cell.dim - 1) for axis in "xyz"[: cell.dim] for end in ("min", "max"))
    sets = SetTable(names, (np.arange(1 << len(names))[:, None] >> np.arange(len(names)) & 1).astype(bool))
    return plant(
        comm, (cell,), sets, np.zeros(len(corners), np.int8), keys, position(corners), labels.astype(np.uint16)
    )


def _cells_of_brick(shape: Shape) -> np.ndarray:
    """The corners `(cells, corners, dim)` of the cells of the unit brick."""
    if not shape.simplex:
        return shape.corners.astype(np.int64)[None]
    steps = np.eye(shape.dim, dtype=np.int64)
    return np.array([np.cumsum([0 * steps[0], *order], axis=0) for order in itertools.permutations(steps)])


def _bisection_order(cells: Sequence[int], numbers: np.ndarray) -> np.ndarray:
    """The grid indices of the bricks with these `numbers`, when the grid is ordered by halving its longest side."""
    numbers, rows = numbers.copy(), np.arange(len(numbers))
    origin, size = np.zeros((len(numbers), len(cells)), np.int64), np.tile(np.array(cells, np.int64), (len(numbers), 1))
    while (size > 1).any():
        axis = size.argmax(axis=1)
        length = size[rows, axis]
        half = (length + 1) // 2
        in_first = size.prod(axis=1) // length * half
        second = numbers >= in_first
        numbers -= second * in_first
        origin[rows, axis] += second * half
        size[rows, axis] = np.where(second, length - half, half)
    return origin
