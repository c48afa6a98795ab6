"""The error of a cracking body, away from its cracks."""

from parfem.estimators.estimate import Estimate
from parfem.estimators.zz import zz
from parfem.methods.fracture.solution import FractureSolution
from parfem.methods.solution import Solution


def bulk(solution: Solution) -> Estimate:
    """The recovery estimate of the cells that are coarser than the crack's, the finest of a run. Collective."""
    assert isinstance(solution, FractureSolution)
    return Estimate.of_squares(solution.space.comm, zz(solution).indicators ** 2 * ~solution.band.fine)
