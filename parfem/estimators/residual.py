"""The explicit residual estimator."""

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.jumps import FacetResiduals
from parfem.fem.batch import cell_batches
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective


def residual(solution: Solution) -> Estimate:
    """The error from the size of the residuals. The indicator eta of a cell K with the facets F is:

        eta_K^2 = (h_K^2 ||r||_K^2 + sum_F h_F ||j||_F^2 / sides of F) / k

    h is a diameter over the degree.
    r and j are the residuals in the cell and on its facets, and k is the model's modulus; on a facet, the larger of
    its two cells'. The constant is 1, so this ranks cells well but overstates the error several times. With
    advection, h is cut to the length at which the norm's other terms take over, as Verfuerth does. Collective.
    """
    space, problem = solution.space, solution.problem
    squares, size, modulus, cut = np.ones((4, len(space.forest)))
    with collective(space.comm):
        for batch in cell_batches(space, 2 * space.degree + 2 * problem.source_varies):
            size[batch.cells] = batch.diameters / space.degree
            modulus[batch.cells] = solution.modulus(batch).mean(axis=1)
            squares[batch.cells] = batch.integrate(solution.residual(batch) ** 2)
            if (flow := solution.flow(batch)) is not None:
                h, (of_values, of_streamline) = size[batch.cells, None], flow.norm_weights
                others = (of_values * h**2 + of_streamline * flow.speed**2).mean(axis=1)
                cut[batch.cells] = np.sqrt(modulus[batch.cells] / np.maximum(modulus[batch.cells], others))
    facets = FacetResiduals(solution, 2 * space.degree)
    sides = facets.sides
    on_sides = facets.squared_norms() / facets.side_counts[sides.pieces] / facets.over_both_sides(modulus, np.maximum)
    on_facets = np.bincount(sides.cells, on_sides * facets.diameters / space.degree, len(size))
    return Estimate.of_squares(space.comm, (cut * size) ** 2 * squares / modulus + cut * on_facets)
