"""The mixed equations on one space together with their solver, kept for as many solves as the mesh lasts."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.methods.galerkin import rigid_modes
from parfem.methods.mixed.enclosure import Enclosures
from parfem.methods.mixed.system import MixedSystem
from parfem.parallel import reductions
from parfem.solvers.linear import is_balanced
from parfem.solvers.saddle import Pair, SaddleSolver

# From the norms of the load and of the guess's residual, and the guess's energy norm: the residual to stop at.
Target = Callable[[float, float, float], float]


class Equilibrium:
    """Call `load` before `solve`, and `destroy` at the end. Every method is collective."""

    def __init__(self, system: MixedSystem, boundary: AppliedConditions) -> None:
        self.system, self.boundary = system, boundary
        self._enclosures = Enclosures(system, boundary.constraints)
        problem = system.problem
        self._solver = SaddleSolver(system, boundary.constraints, lambda: rigid_modes(problem, boundary))
        self.precondition()

    def precondition(self) -> None:
        """Bring the preconditioner up to date with the system."""
        self._solver.precondition(*self.system.preconditioner())

    def load(self, boundary: AppliedConditions) -> None:
        """Take the loads and the prescribed values of the boundary's load factor."""
        self.boundary, self._forces = boundary, self.system.problem.load_vector(boundary)
        self._enclosures.require_kept_volume(boundary.prescribed)
        self._enclosures.require_no_swelling(boundary.t)
        self._load_norm: float | None = None

    def solve(self, guess: Pair | None, target: Target) -> tuple[Pair, int]:
        """The displacement and the pressure, and the number of iterations."""
        boundary, pressure_load = self.boundary, self.system.pressure_load(self.boundary.t)

        def residual_of(image: Pair) -> Pair:
            return self._forces - image[0], self._enclosures.solvable(pressure_load - image[1])

        at_rest = boundary.prescribed, np.zeros_like(pressure_load)
        if self._load_norm is None:
            self._load_norm = self._solver.norm(residual_of(self.system.times(*at_rest)))
        start = at_rest
        if guess is not None and self._load_norm != 0:
            start = boundary.constraints.imposed(boundary.prescribed, guess[0]), guess[1]
        image = self.system.times(*start)
        residual, size = residual_of(image), 0.0 if start is at_rest else math.sqrt(abs(self._energy(start, image)))
        change, iterations = self._solver.solve(residual, target(self._load_norm, self._solver.norm(residual), size))
        return (start[0] + change[0], self._enclosures.levelled(start[1] + change[1], boundary.t)), iterations

    def balanced(self, solution: Pair, rtol: float | None) -> tuple[Pair, int]:
        """The solution, improved if moving a very stiff part has hidden the real forces; and the further iterations."""
        free, iterations = self.system.space.free, 0
        for _ in range(2 if reductions.count(free.comm, self.boundary.prescribed != 0) else 0):
            if is_balanced(free, self.boundary.constraints, self.energy_and_residual(solution)[1], self._forces, rtol):
                break
            solution, more = self.solve(solution, lambda load, residual, _: max(1e-4 * residual, 1e-15 * load))
            iterations += more
        return solution, iterations

    def energy_and_residual(self, solution: Pair) -> tuple[float, np.ndarray]:
        """B([u, p], [u, p]), and the forces that the loads leave unbalanced, which are the reactions."""
        image = self.system.times(*solution)
        return self._energy(solution, image), image[0] - self._forces

    def _energy(self, pair: Pair, image: Pair) -> float:
        return self.system.space.free.dot(pair[0], image[0]) - self.system.pressure_space.free.dot(pair[1], image[1])

    def destroy(self) -> None:
        self._solver.destroy()
