"""What the error of a computed temperature does to a solid. Every function is collective.

In a cell it is the error of the gradient times half the cell's size. The error that reaches all cells is the squared
relative one in the energy norm, times the range of temperatures. The solid holds either back by the stress E alpha dT.
"""

from typing import NamedTuple

import numpy as np

from parfem.estimators.cut_cells import cut_cell_errors
from parfem.estimators.erm import erm
from parfem.estimators.missed_data import missed_loads, missed_values
from parfem.estimators.zz import zz
from parfem.fem.batch import Batch, by_cell
from parfem.mesh.measures import cell_sizes
from parfem.methods.magnitudes import norm_or_rounding, spread
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.kept import kept


class TemperatureErrors(NamedTuple):
    """The error `local` to each cell; and each cell's part of the one that reaches all, over the range."""

    local: np.ndarray
    fractions: np.ndarray


@kept
def temperature_errors(heat: Solution) -> TemperatureErrors:
    squares = np.maximum(zz(heat).indicators, erm(heat).indicators) ** 2 + missed_values(heat) + cut_cell_errors(heat)
    conductances = by_cell(heat.space, 1, lambda batch: batch.integrate(heat.modulus(batch)))
    missed, parts = missed_loads(heat)
    local = np.sqrt(squares / conductances) * cell_sizes(heat.space.forest) / 2
    return TemperatureErrors(local, squares / (norm_or_rounding(heat) ** 2 or 1) + missed * parts)


@kept
def _per_degree(solution: Solution) -> np.ndarray:
    """`(2, cells)`: the stress that holds back one degree, and its energy."""
    thermal = solution.problem.kinematics.thermal
    assert thermal is not None

    def strain(batch: Batch) -> np.ndarray:
        return abs(thermal.factor * thermal.materials.at(batch, solution.t)["expansion"])

    stresses = by_cell(solution.space, 1, lambda batch: (solution.modulus(batch) * strain(batch)).max(axis=1))
    return np.stack([stresses, by_cell(solution.space, 1, lambda b: b.integrate(solution.modulus(b) * strain(b) ** 2))])


def _heat_of(solution: Solution) -> Solution | None:
    return solution.heat if solution.problem.kinematics.thermal else None


def held_back_errors(solution: Solution) -> np.ndarray | float:
    """Of the stress in each cell."""
    heat = _heat_of(solution)
    return 0.0 if heat is None else _per_degree(solution)[0] * temperature_errors(heat).local


def held_back_squares(solution: Solution) -> np.ndarray | float:
    """The same as squared errors in the energy norm."""
    heat = _heat_of(solution)
    return 0.0 if heat is None else solution.space.dim * _per_degree(solution)[1] * temperature_errors(heat).local ** 2


def heat_pollution(solution: Solution) -> np.ndarray:
    """Each cell's part of the relative error that the heat causes in all of the solid's numbers."""
    if (heat := _heat_of(solution)) is None:
        return np.zeros(len(solution.space.forest))
    held_back = spread(heat) * np.sqrt(reductions.total(solution.space.comm, _per_degree(solution)[1]))
    return max(held_back / (norm_or_rounding(solution) or 1), 1) * temperature_errors(heat).fractions
