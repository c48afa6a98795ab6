"""Finite element fields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.space import Space
from parfem.mesh.transfer import Transfer
from parfem.parallel.errors import collective


@dataclass(frozen=True)
class Field:
    """A function on a `space`: its `values (nodes, components)` at all of this rank's nodes, the hanging ones too."""

    space: Space
    values: np.ndarray

    @classmethod
    def interpolating(cls, space: Space, function: Callable[[np.ndarray], np.ndarray]) -> Field:
        """The field with the values `function(x)` at the free nodes `x (nodes, dim)`. Collective."""
        x = space.coordinates[: space.free.size]
        with collective(space.comm):
            values = np.asarray(function(x), float)
        return cls(space, space.expand(values[:, None] if values.ndim == 1 else values))

    @property
    def cell_values(self) -> np.ndarray:
        """The values at each leaf's nodes, `(leaves, nodes, components)`."""
        return self.values.take(self.space.cell_nodes, axis=0)

    def of_cells(self, batch: Batch) -> np.ndarray:
        """The values `(cells, nodes, components)` that a batch's gradients come from."""
        return self.values.take(batch.nodes_in(self.space), axis=0)

    def at(self, batch: Batch) -> np.ndarray:
        """The values at a batch's points, `(cells, points, components)`."""
        return batch.interpolate(self.values.take(batch.nodes_in(self.space), axis=0))

    def gradient(self, batch: Batch) -> np.ndarray:
        """The gradient at a batch's points, `(cells, points, components, dim)`."""
        return batch.differentiate(self.of_cells(batch))

    def transferred(self, transfer: Transfer, space: Space) -> Field:
        """This field in a space of the same degree on the forest that `transfer` leads to. Collective."""
        return Field(space, space.from_cells(transfer.node_values(self.cell_values, self.space.degree)))
