"""Moving values between spaces on the same leaves, and the lumped L2 projection."""

from collections.abc import Callable

import numpy as np

from parfem.fem.batch import Batch, Order, cell_batches
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.combination import Combination
from parfem.mesh.shapes import stack_padded
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows


class Embedding:
    """Takes the fields of a `source` space into a `target` space on the same leaves, which holds them all."""

    def __init__(self, source: Space, target: Space) -> None:
        self.source = source
        self._map = None if source is target else interpolation(source, target)

    def expand(self, free_values: np.ndarray) -> np.ndarray:
        """The values at all the target's nodes, from those at the source's free nodes. Not collective."""
        values = self.source.expand(free_values)
        return values if self._map is None else self._map @ values

    def accumulate(self, loads: np.ndarray) -> np.ndarray:
        """The totals at the source's free nodes of all ranks' `loads` on the target's nodes. Collective."""
        return self.source.accumulate(loads if self._map is None else self._map.transposed @ loads)


def interpolation(source: Space, target: Space) -> Combination:
    """From all the source's nodes to those of the target's that lie on this rank's leaves. Not collective."""
    forest = target.forest
    tables = stack_padded(
        [shape.tabulate(source.degree, shape.nodes(target.degree))[0] for shape in forest.shapes], (0,)
    )
    cells, nodes = target.one_use()
    rows = target.cell_nodes[cells, nodes]
    columns, weights = np.zeros((target.size, tables.shape[2]), np.int32), np.zeros((target.size, tables.shape[2]))
    columns[rows], weights[rows] = source.cell_nodes[cells], tables[forest.leaves.kind[cells], nodes]
    return Combination.of_table(columns, weights, source.size)


def lumped_projection(
    space: Space, target: Space, order: Order, sample: Callable[[Batch], np.ndarray], components: int
) -> Field:
    """The field with the values (N_a, f) / (N_a, 1), where f is `sample(batch)` and N_a is of degree 1. Collective.

    The result is in `target`, which is `space` or a space of its degree on a `separated` forest.
    """
    sums = np.zeros((target.size, components + 1))
    with collective(space.comm):
        for batch in cell_batches(space, order):
            values = np.concatenate([sample(batch), np.ones((*batch.size, 1))], axis=2)
            add_rows(sums, batch.nodes_in(target), batch.moments(values))
    linear = linear_part(target)
    totals = linear.accumulate(sums)
    return Field(target, linear.expand(totals[:, :-1] / totals[:, -1:]))


def linear_part(space: Space) -> Embedding:
    """The fields of degree 1 within a space. Their lumped masses are positive, unlike those of degree 2. Collective."""
    return Embedding(space if space.degree == 1 else Space(space.forest, 1), space)
