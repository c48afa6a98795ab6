"""How large a solution is, and how much of that is rounding. Every function is collective."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parfem.fem.batch import by_cell, cell_batches, stiffness_order
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.kept import kept

if TYPE_CHECKING:
    from parfem.methods.solution import Solution

_ROUNDING = 1e-12  # of the solution's largest value
_ROUNDING_OF_EXPANSION = 2e-7  # there the stress is a difference, in which the linear solver's error shows
_SPOILS_ENERGY = 1e7  # times that rounding's norm, as the energy is a difference of squares
_SAMPLED_CELLS = 2000  # an order of magnitude is all that is needed


class Rounding(NamedTuple):
    """The energy `norm` and the largest `flux` of a field that differs from node to node by a rounding."""

    norm: float
    flux: float


@kept
def rounding(solution: Solution) -> Rounding:
    space, cells = solution.space, len(solution.space.forest)
    size = _relative_rounding(solution) * reductions.largest(space.comm, abs(solution.u.values))
    energy, flux, some = 0.0, 0.0, np.arange(0, cells, max(1, cells // _SAMPLED_CELLS))
    with collective(space.comm):
        for batch in cell_batches(space, 1, some):
            moduli, slopes = solution.modulus(batch)[:, 0], size / batch.diameters
            energy += batch.integrate((moduli * slopes**2)[:, None]).sum() * cells / len(some)
            # What a solver leaves is smooth, so only the last bits grow as the first cells are refined.
            smoothness = np.maximum(
                0.5 ** space.forest.leaves.level[batch.cells], _ROUNDING / _relative_rounding(solution)
            )
            flux = max(flux, (moduli * slopes * smoothness).max())
    return Rounding(math.sqrt(reductions.total(space.comm, energy)), reductions.largest(space.comm, flux))


def rounding_of_matrix(solution: Solution) -> float:
    """The energy that the last bits of the matrix would give the largest motion, were they all of one sign."""
    return float(np.finfo(float).eps) * (rounding(solution).norm / _relative_rounding(solution)) ** 2


def _relative_rounding(solution: Solution) -> float:
    problem = solution.problem
    return _ROUNDING_OF_EXPANSION if problem.kinematics.thermal or problem.is_assembly else _ROUNDING


def energy_norm(solution: Solution) -> float:
    """The root of B(u, u), unless springs, expansion or the rounding of a large offset have a part in that."""
    is_plain = not solution.boundary.elastic and not solution.problem.kinematics.thermal
    if is_plain and not solution.energy < (_SPOILS_ENERGY * rounding(solution).norm) ** 2:
        return math.sqrt(max(solution.energy, 0))
    return math.sqrt(max(energy_in_cells(solution), 0))


def norm_or_rounding(solution: Solution) -> float:
    return max(solution.norm, rounding(solution).norm)


@kept
def energy_in_cells(solution: Solution) -> float:
    """The integral of the gradient, as the law sees it, times the flux."""
    space, order = solution.space, stiffness_order(solution.space, solution.problem.materials.variable)
    energies = by_cell(space, order, lambda batch: batch.integrate(solution.gradient(batch) * solution.flux(batch)))
    return reductions.total(space.comm, energies)


@kept
def spread(solution: Solution) -> float:
    """How far the solution's values lie apart."""
    comm = solution.space.comm
    return math.hypot(*(reductions.largest(comm, u) - reductions.smallest(comm, u) for u in solution.u.values.T))
