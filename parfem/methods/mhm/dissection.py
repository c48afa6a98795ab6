"""A direct solver for many symmetric systems with one pattern: nested dissection, with dense fronts.

The pattern is analysed once. Every step of the factorisation is then one array operation over all the systems.
"""

from typing import NamedTuple

import numpy as np

from parfem.parallel.compiled import kernel

_MOST_NODES_UNSPLIT = 27


class _Front(NamedTuple):
    """A dense matrix over the unknowns that it eliminates, its `own`, and then the later ones on its `border`."""

    own: slice
    border: np.ndarray
    elements: np.ndarray  # those that it sums, if it has no children
    element_places: np.ndarray  # (elements, unknowns of an element)
    child_places: list[np.ndarray]  # for each child, where its border lies in this front


class Dissection:
    """Analyses elements with `nodes (elements, nodes)`, which fill the integer `boxes (elements, dim)` of a grid.

    `numbers` gives each node its place in the order of elimination, in which all other arrays have the nodes.
    """

    def __init__(self, nodes: np.ndarray, boxes: np.ndarray, components: int) -> None:
        self._nodes, self._boxes, self._components = nodes, boxes, components
        self._uses = np.bincount(nodes.ravel())
        self.numbers = np.full(len(self._uses), -1)
        self._fronts: list[_Front] = []
        self._eliminated = 0
        self._analyse(np.arange(len(nodes)))
        self._fronts = [front._replace(border=self._unknowns(self.numbers[front.border])) for front in self._fronts]

    @property
    def workspace(self) -> int:
        """About how many numbers the factors of one system take while they are made."""
        sizes = np.array([(front.own.stop - front.own.start, len(front.border)) for front in self._fronts])
        return int(sizes.prod(axis=1).sum() + 4 * sizes.sum(axis=1).max() ** 2)

    def _unknowns(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes[..., None] * self._components + np.arange(self._components)).reshape(
            *nodes.shape[:-1], nodes.shape[-1] * self._components
        )

    def _analyse(self, elements: np.ndarray) -> np.ndarray:
        """Append the fronts of these elements, children first, and return the nodes on their border."""
        nodes, uses = np.unique(self._nodes[elements], return_counts=True)
        boxes, borders = self._boxes[elements], []
        extents = np.ptp(boxes, axis=0)
        if len(nodes) > _MOST_NODES_UNSPLIT and extents.any():
            along = boxes[:, extents.argmax()]
            low = along <= along.min() + extents.max() // 2
            borders, elements = [self._analyse(elements[low]), self._analyse(elements[~low])], elements[:0]
        inside = uses == self._uses[nodes]
        own, border = nodes[inside & (self.numbers[nodes] < 0)], nodes[~inside]
        first, self._eliminated = self._eliminated, self._eliminated + len(own)
        self.numbers[own] = np.arange(first, self._eliminated)
        places = np.empty(len(self.numbers), np.int64)
        places[np.concatenate([own, border])] = np.arange(len(own) + len(border))
        self._fronts.append(
            _Front(
                slice(first * self._components, self._eliminated * self._components),
                border,
                elements,
                self._unknowns(places[self._nodes[elements]]),
                [self._unknowns(places[of_child]) for of_child in borders],
            )
        )
        return border

    def solve(self, matrices: np.ndarray, loads: np.ndarray) -> None:
        """Replace `loads (systems, unknowns, loads)` by the solutions for `matrices (systems, elements, n, n)`.

        Pivoting stays within a front, which is enough for a positive block beside a negative one.
        """
        updates: list[np.ndarray] = []
        multipliers, only = [], np.zeros(1, np.int64)
        for front in self._fronts:
            own = front.own.stop - front.own.start
            dense = np.zeros((len(loads), own + len(front.border), own + len(front.border)))
            _add_matrices(dense, matrices, front.elements, front.element_places)
            for places in reversed(front.child_places):
                _add_matrices(dense, updates.pop()[:, None], only, places[None])
            inverse = _inverse(dense[:, :own, :own])
            multiplier = inverse @ dense[:, :own, own:]
            update = dense[:, own:, :own] @ multiplier
            updates.append(np.subtract(dense[:, own:, own:], update, out=update))
            _subtract_rows(loads, front.border, multiplier.swapaxes(1, 2) @ loads[:, front.own])
            loads[:, front.own] = inverse @ loads[:, front.own]
            multipliers.append(multiplier)
        for front in reversed(self._fronts):
            loads[:, front.own] -= multipliers.pop() @ loads.take(front.border, axis=1)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Scaling by the diagonal makes the pivoting independent of the units of displacement and pressure."""
    scale = 1 / np.sqrt(abs(np.einsum("cii->ci", matrices)))
    scales = scale[:, :, None] * scale[:, None, :]
    return np.linalg.inv(matrices * scales) * scales


@kernel
def _add_matrices(fronts: np.ndarray, matrices: np.ndarray, chosen: np.ndarray, places: np.ndarray) -> None:
    for system in range(len(fronts)):
        for k in range(len(chosen)):
            matrix, at = matrices[system, chosen[k]], places[k]
            for i in range(len(at)):
                target, source = fronts[system, at[i]], matrix[i]
                for j in range(np.uint64(len(at))):
                    target[np.uint64(at[j])] += source[j]


@kernel
def _subtract_rows(loads: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    for system in range(len(loads)):
        for i in range(len(rows)):
            target, source = loads[system, rows[i]], values[system, i]
            for j in range(len(source)):
                target[j] -= source[j]
