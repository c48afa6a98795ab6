"""Cells with the nodes of their maps, as bending sees them: a whole mesh, a rank's leaves, or a patch of either."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from parfem.mesh.combination import Combination
from parfem.mesh.shapes import Shape

if TYPE_CHECKING:
    from parfem.parallel.numbering import Numbering

_CELLS_AT_ONCE = 4096
_ON_SURFACE = 1e-10  # of the part's diagonal


class Freedom(IntEnum):
    PINNED = 0
    SLIDES = 1
    FREE = 2


@dataclass(frozen=True)
class Lattice:
    """The free nodes come first. With a `numbering` of those over ranks, `freedom` and the methods are collective."""

    shapes: tuple[Shape, ...]
    degree: int
    extent: float  # the diagonal of the whole part
    kind: np.ndarray  # (cells,)
    cell_nodes: np.ndarray  # (cells, nodes of a cell)
    hanging: Combination  # the hanging nodes from the free ones
    nearest: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from nodes and places, the nearest on their surfaces
    freedom: Callable[[], np.ndarray]  # of every node
    numbering: Numbering | None = None

    @property
    def size(self) -> int:
        return self.hanging.width + len(self.hanging)

    def gaps(self, nodes: np.ndarray, x: np.ndarray, feet: np.ndarray | None = None) -> np.ndarray:
        """How far `x` is from the surfaces of the `nodes`, or from those `feet`; 0 within rounding. Not collective."""
        distances = np.linalg.norm((self.nearest(nodes, x) if feet is None else feet) - x, axis=1)
        return distances * (distances > _ON_SURFACE * self.extent)

    def by_shape(self, flagged: np.ndarray) -> Iterator[tuple[Shape, np.ndarray, np.ndarray]]:
        """Each shape with its flagged cells and their nodes, in parts of bounded size. Not collective."""
        for kind, shape in enumerate(self.shapes):
            cells = np.flatnonzero(flagged & (self.kind == kind))
            for start in range(0, len(cells), _CELLS_AT_ONCE):
                part = cells[start : start + _CELLS_AT_ONCE]
                yield shape, part, self.cell_nodes[part, : len(shape.nodes(self.degree))]

    def expand(self, free_values: np.ndarray) -> np.ndarray:
        """Values at all nodes from those at the free ones. Not collective."""
        return np.concatenate([free_values, self.hanging @ free_values]) if len(self.hanging) else free_values.copy()

    def accumulate(self, values: np.ndarray, signed: bool = True) -> np.ndarray:
        """The totals at the free nodes of values at all nodes, with the masters' weights or with their sizes."""
        totals, handed_on = np.split(values.astype(float), [self.hanging.width])
        if len(self.hanging):
            masters = self.hanging.transposed
            totals += (masters if signed else replace(masters, weights=abs(masters.weights))) @ handed_on
        if self.numbering is None:
            return totals
        # Ranks add in different orders, and their copies of a node must not drift apart.
        return self.numbering.spread(self.numbering.sharing.reduce(totals)[: self.numbering.owned])

    def anywhere(self, flags: np.ndarray) -> bool:
        return bool(flags.any() if self.numbering is None else self.numbering.comm.allreduce(int(flags.any())))

    def shaping(self, flagged: np.ndarray) -> np.ndarray:
        """Flags of the free nodes whose places shape the `flagged` cells of any rank."""
        return self.accumulate(np.bincount(self.cell_nodes[flagged].ravel(), minlength=self.size), signed=False) > 0

    def around(self, flagged: np.ndarray, layers: int) -> tuple[Lattice, np.ndarray]:
        """The patch of the `flagged` cells and these many layers about them, and its free nodes' numbers here."""
        for _ in range(layers):
            flagged = (self.expand(self.shaping(flagged).astype(float)) != 0)[self.cell_nodes].any(axis=1) | flagged
        is_free = self.shaping(flagged)
        free, used = np.flatnonzero(is_free), np.unique(self.cell_nodes[flagged])
        nodes = np.concatenate([free, used[used >= len(is_free)]])
        renumber = np.zeros(self.size, np.int32)
        renumber[nodes] = np.arange(len(nodes))
        rows = self.hanging.rows(nodes[len(free) :] - len(is_free))
        freedom = self.freedom()[nodes]
        return replace(
            self,
            kind=self.kind[flagged],
            cell_nodes=renumber[self.cell_nodes[flagged]],
            hanging=replace(rows, columns=renumber[rows.columns], width=len(free)),
            nearest=lambda chosen, x: self.nearest(nodes[chosen], x),
            freedom=lambda: freedom,
            numbering=self.numbering and self.numbering.restricted(is_free),
        ), free
