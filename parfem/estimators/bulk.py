"""The errors of a cracking body in the cells that are coarser than the crack's. Both functions are collective."""

from dataclasses import replace

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.zz import zz
from parfem.fem.batch import Batch, by_cell
from parfem.methods.fracture.solution import FractureSolution
from parfem.methods.solution import Solution
from parfem.parallel import reductions


def bulk(solution: Solution) -> Estimate:
    """The recovery estimate of the energy norm."""
    assert isinstance(solution, FractureSolution)
    return Estimate.of_squares(solution.space.comm, zz(solution).indicators ** 2 * ~solution.band.fine)


def breaking_load(solution: Solution) -> Estimate:
    """The error in the load that drives the crack: the energy product of the recovered errors of u and of its dual.

    Under a prescribed motion the force is too high by the error in the stiffness too.
    """
    assert isinstance(solution, FractureSolution)
    comm, target, dual = solution.space.comm, solution.region_space, solution.dual()
    if reductions.count(comm, solution.boundary.prescribed != 0):
        dual = replace(dual, values=dual.values + solution.u.values / solution.energy)
    both = [(each, each.recovered_gradient()) for each in (solution, replace(solution, u=dual))]

    def product(batch: Batch) -> np.ndarray:
        first, second = (batch.interpolate(smooth[batch.nodes_in(target)]) - of.gradient(batch) for of, smooth in both)
        return batch.integrate(first * solution.problem.model.flux(second, solution.material(batch)))

    parts = by_cell(solution.space, 2, product, np.flatnonzero(~solution.band.fine))
    excess, total = reductions.total(comm, parts), solution.t * reductions.total(comm, abs(parts))
    extras = {"goal": solution.t, "excess": excess, "excess_bound": total / solution.t}
    return Estimate(np.sqrt(total * solution.t * abs(parts)), total, reference=solution.t, extras=extras)
