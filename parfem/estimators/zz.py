"""The recovery estimator of Zienkiewicz and Zhu."""

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.fem.batch import cell_batches
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective


def zz(solution: Solution) -> Estimate:
    """eta_K^2 is the energy in K of the recovered gradient less the computed one. Collective."""
    space, recovered, target = solution.space, solution.recovered_gradient(), solution.region_space
    squares = np.zeros(len(space.forest))
    batches = cell_batches(space, 2 * space.degree)
    with collective(space.comm):
        for batch in batches:
            nodes = target.cell_nodes[batch.cells, : batch.nodes.shape[1]]
            difference = batch.interpolate(recovered.take(nodes, axis=0)) - solution.gradient(batch)
            squares[batch.cells] = solution.energy_of(difference, batch)
    return Estimate.of_squares(space.comm, squares)
