"""Moving boundary nodes onto their surfaces while every cell stays valid.

    1. The nodes jump to their surfaces.
    2. Cells that this squeezes push their other nodes away: inner nodes move freely, and boundary nodes slide.
    3. Where that is not enough, nodes go back part of the way to where they were, which always ends well.

Each step treats all cells at once, so the result does not depend on their order or on the ranks.
"""

import numpy as np

from parfem.mesh.curved import jacobians
from parfem.mesh.curved.lattice import Freedom, Lattice
from parfem.mesh.shapes import Shape

# A Jacobian may fall to the first fraction of its earlier value. Once its cell is nearly flat, only to the second.
_LEAST_FRACTION, _LEAST_FRACTION_WHEN_FLAT = 0.1, 0.7
_FLAT = 1e-3  # det J over the cell's size to the power dim
# Pushing aims this fraction of the way from the least Jacobian allowed back to the earlier one. The descendants
# of a squeezed cell are slivers.
_MARGIN = 0.7
_ROUNDS, _PUSHES_IN_A_ROUND = 10, 8
_LONGEST_PUSH = 0.05  # of the cell's size
_LAYERS = 3  # of cells around a squeezed one that may make room for it
_STEPS_BACK = 8
_TINY = 1e-200


def bend(lattice: Lattice, start: np.ndarray, nodes: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move the free `nodes` from the valid places `start (free nodes, dim)` to `target`.

    Returns the places of all free nodes, and flags of those that had to go back.
    """
    x, driven = start.copy(), np.zeros(len(start), bool)
    x[nodes], driven[nodes] = target, True
    _follow_rims(lattice, start, x, driven)
    cells = _Cells(lattice, start, x)
    if lattice.anywhere(cells.squeezed):
        patch, free = lattice.around(cells.squeezed, _LAYERS)
        x[free] = _pushed(_Cells(patch, start[free], x[free]))
        cells.move_to(x)
    return _gone_back(cells, x)


def _gone_back(cells: "_Cells", wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places `wanted`, with the nodes of spoilt cells as far back as it takes, and flags of those."""
    lattice, start, x, fraction = cells.lattice, cells.start, wanted.copy(), np.ones(len(wanted))
    while lattice.anywhere(cells.room < 0):
        patch, free = lattice.around(cells.room < 0, _LAYERS)
        near = _Cells(patch, start[free], x[free])
        while patch.anywhere(near.room < 0):
            back = free[patch.shaping(near.room < 0)]
            fraction[back] = np.maximum(fraction[back] - 1 / _STEPS_BACK, 0)
            x[back] = start[back] + fraction[back, None] * (wanted[back] - start[back])
            near.move_to(x[free])
        cells.move_to(x)
    return x, fraction < 1


def _follow_rims(lattice: Lattice, start: np.ndarray, x: np.ndarray, driven: np.ndarray) -> None:
    """Let the centres of edges, faces and cells that are not `driven` follow their rims, transfinitely."""
    for kind, shape in enumerate(lattice.shapes):
        count = len(shape.nodes(lattice.degree))
        for dim in range(1, shape.entity_dims[count - 1] + 1):
            shift = lattice.expand(x - start)
            nodes = lattice.cell_nodes[(lattice.kind == kind) & shift.any(axis=1)[lattice.cell_nodes].any(axis=1)]
            sums = np.zeros((len(shift), shape.dim + 1))
            for entity in np.flatnonzero(shape.entity_dims == dim):
                depth = dim - shape.entity_dims
                weights = np.where(shape.closure[entity] & (depth > 0), -((-0.5) ** np.abs(depth)), 0)
                sums[nodes[:, entity]] = np.column_stack(
                    [weights[:count] @ shift[nodes[:, :count]], np.ones(len(nodes))]
                )
            sums[len(x) :] = 0
            sums = lattice.accumulate(sums)
            follows = (sums[:, -1] > 0) & ~driven
            x[follows] = start[follows] + sums[follows, :-1] / sums[follows, -1:]


class _Cells:
    """Watches the cells as their nodes move. A cell's `room` is 1 at the start, and 0 when it may lose no more."""

    def __init__(self, lattice: Lattice, start: np.ndarray, x: np.ndarray) -> None:
        self.lattice, self.room = lattice, np.ones(len(lattice.kind))
        self.x = self.start = lattice.expand(start)
        self.move_to(x)

    @property
    def squeezed(self) -> np.ndarray:
        return self.room < 0.8 * _MARGIN

    def rooms(self, shape: Shape, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The room of each coefficient of det J, its derivative by that coefficient, and the cells' sizes."""
        before, now = (jacobians.coefficients(shape, self.lattice.degree, x[nodes]) for x in (self.start, self.x))
        sign, sizes = np.sign(before.sum(axis=1, keepdims=True)), _sizes(self.start[nodes])
        size = abs(before) + _TINY
        allowed_loss = size - np.clip(
            _FLAT * sizes[:, None] ** shape.dim, _LEAST_FRACTION * size, _LEAST_FRACTION_WHEN_FLAT * size
        )
        return 1 + sign * (now - before) / allowed_loss, sign / allowed_loss, sizes

    def move_to(self, free_places: np.ndarray) -> None:
        x = self.lattice.expand(free_places)
        moved, self.x = (x != self.x).any(axis=1), x
        for shape, cells, nodes in self.lattice.by_shape(moved[self.lattice.cell_nodes].any(axis=1)):
            self.room[cells] = self.rooms(shape, nodes)[0].min(axis=1)


def _sizes(x: np.ndarray) -> np.ndarray:
    """A typical edge length of cells with the nodes `x (cells, nodes, dim)`."""
    return 2 * np.sqrt(x.var(axis=1).sum(axis=1))


def _pushed(cells: _Cells) -> np.ndarray:
    """The free nodes' places after pushing. Sliding nodes move in their tangents, and then back onto their surfaces."""
    lattice = cells.lattice
    x, freedom = cells.x[: lattice.hanging.width].copy(), lattice.freedom()[: lattice.hanging.width]
    for _ in range(_ROUNDS):
        mobility, before = _Mobility(cells), x.copy()
        for _ in range(_PUSHES_IN_A_ROUND):
            x += _push(cells, mobility) * (freedom != Freedom.PINNED)[:, None]
            cells.move_to(x)
        slid = np.flatnonzero((x != before).any(axis=1) & (freedom == Freedom.SLIDES))
        x[slid] = lattice.nearest(slid, x[slid])
        cells.move_to(x)
        if not lattice.anywhere(cells.squeezed):
            break
    return x


def _push(cells: _Cells, mobility: "_Mobility") -> np.ndarray:
    """Each cell short of room asks for the shortest move that would give it enough.

    Each free node takes the mean of the moves that are asked of it, weighted by their lengths.
    """
    lattice = cells.lattice
    weighted, weights = np.zeros_like(cells.x), np.zeros(len(cells.x))
    for shape, _, nodes in lattice.by_shape(cells.room < 0.9 * _MARGIN):
        rooms, rates, sizes = cells.rooms(shape, nodes)
        lack = np.maximum(_MARGIN - rooms, 0)
        slopes = jacobians.slopes(shape, lattice.degree, cells.x[nodes], lack * rates)
        way = np.einsum("caij,caj->cai", mobility.of(nodes), slopes)
        enough = (lack**2).sum(axis=1) / np.maximum((way * slopes).sum(axis=(1, 2)), _TINY)
        longest = _LONGEST_PUSH * sizes / np.maximum(np.linalg.norm(way, axis=2).max(axis=1), _TINY)
        moves = np.minimum(enough, longest)[:, None, None] * way
        lengths = np.linalg.norm(moves, axis=2)
        np.add.at(weighted, nodes, moves * lengths[..., None])
        np.add.at(weights, nodes, lengths)
    return lattice.accumulate(weighted) / (lattice.accumulate(weights, signed=False)[:, None] + _TINY)


class _Mobility:
    """The projection of each node's moves onto the directions that it is free to take, found when first needed."""

    def __init__(self, cells: _Cells) -> None:
        self.lattice, self.x, freedom = cells.lattice, cells.x, cells.lattice.freedom()
        self.unknown = freedom == Freedom.SLIDES
        self.matrices = np.eye(self.x.shape[1]) * (freedom == Freedom.FREE)[:, None, None]
        self.step = 1e-6 * self.lattice.extent

    def of(self, nodes: np.ndarray) -> np.ndarray:
        """`(cells, nodes, dim, dim)`. The derivative of the nearest point on a surface projects onto its tangents."""
        new, dim = np.unique(nodes[self.unknown[nodes]]), self.x.shape[1]
        offsets = self.step * np.eye(dim + 1, dim)
        near = self.lattice.nearest(np.repeat(new, dim + 1), (self.x[new, None] + offsets).reshape(-1, dim))
        near = near.reshape(len(new), dim + 1, dim)
        derivatives = np.clip((near[:, :-1] - near[:, -1:]) / self.step, -1, 1)
        self.matrices[new], self.unknown[new] = derivatives.swapaxes(1, 2) @ derivatives, False
        return self.matrices[nodes]
