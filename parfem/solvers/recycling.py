"""Many loads on one matrix, each from what the solves before have found.

The method is Fischer's, in "Projection techniques for iterative solution of Ax = b with successive right-hand sides".
A load that is a combination of earlier ones needs next to no iterations.
"""

import math
from dataclasses import replace

import numpy as np

from parfem.solvers.linear import LinearSolver, Tolerance

_NEW = 1e-12  # of a correction's energy: the least that is more than rounding


class Recycling:
    """Collective."""

    def __init__(self, solver: LinearSolver) -> None:
        self._solver, self._dot = solver, solver.nodes.dot
        self._found: list[np.ndarray] = []  # the corrections so far, orthonormal in the energy

    def solve(
        self,
        load: np.ndarray,
        prescribed: np.ndarray,
        guess: np.ndarray | None,
        tolerance: Tolerance,
        datum: np.ndarray | None,
    ) -> tuple[np.ndarray, int]:
        """As `LinearSolver.solve`."""
        solver = self._solver
        start = solver.constraints.imposed(prescribed, datum if guess is None else guess)
        residual = load - solver.times(start)
        amounts = [self._dot(direction, residual) for direction in self._found]
        foreseen = start + sum(amount * direction for amount, direction in zip(amounts, self._found))
        change = math.hypot(*amounts)
        if tolerance.energy:  # the reduction is of the whole change, and not of what is left of it
            tolerance = replace(tolerance, energy=max(tolerance.energy, tolerance.reduction * change))
        solution, iterations = solver.solve(load, prescribed, foreseen, tolerance, datum)
        self._keep(solver.constraints.unheld_part(solution - foreseen), change)
        return solution, iterations

    def _keep(self, correction: np.ndarray, foreseen: float) -> None:
        image = self._solver.times(correction)
        amounts = [self._dot(direction, image) for direction in self._found]
        whole = self._dot(correction, image)
        if (new := whole - sum(amount**2 for amount in amounts)) > _NEW * foreseen**2 + math.sqrt(_NEW) * whole:
            self._found.append((correction - sum(a * d for a, d in zip(amounts, self._found))) / math.sqrt(new))
