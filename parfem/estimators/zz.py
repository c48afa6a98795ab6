"""The recovery estimator of Zienkiewicz and Zhu."""

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.fem.batch import cell_batches
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective


def zz(solution: Solution) -> Estimate:
    """The error by Zienkiewicz and Zhu's recovery of the gradient. Collective.

    The square of a cell's indicator is the energy in it of the recovered gradient less the computed one.
    """
    space, recovered, target = solution.space, solution.recovered_gradient(), solution.region_space
    squares = np.zeros(len(space.forest))
    with collective(space.comm):
        for batch in cell_batches(space, 2 * space.degree):
            nodes = target.cell_nodes[batch.cells, : batch.nodes.shape[1]]
            difference = batch.interpolate(recovered.take(nodes, axis=0)) - solution.gradient(batch)
            squares[batch.cells] = solution.energy_of(difference, batch)
    return Estimate.of_squares(space.comm, squares)
