"""The recovery estimator of Zienkiewicz and Zhu."""

import numpy as np

from parfem.estimators.contact import unmet_pressures
from parfem.estimators.estimate import Estimate
from parfem.fem.batch import Batch, by_cell
from parfem.methods.solution import Solution


def zz(solution: Solution) -> Estimate:
    """The error by Zienkiewicz and Zhu's recovery of the gradient. Collective.

    The square of a cell's indicator is the energy in it of the recovered gradient less the computed one.
    """
    space, recovered, target = solution.space, solution.recovered_gradient(), solution.region_space

    def square(batch: Batch) -> np.ndarray:
        smooth = batch.interpolate(recovered.take(batch.nodes_in(target), axis=0))
        return solution.energy_of(smooth - solution.gradient(batch), batch)

    return Estimate.of_squares(space.comm, by_cell(space, 2 * space.degree, square) + unmet_pressures(solution))
