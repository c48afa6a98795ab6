"""Weakened bodies that press on each other. Everything is collective."""

from dataclasses import replace

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.methods.contact.assembly import Assembly
from parfem.methods.contact.equilibrium import equilibrium
from parfem.methods.fracture.body import ROUGHLY, WeakenedBody
from parfem.methods.fracture.cells import Cells
from parfem.methods.linearised import Linearised
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import NumericalError
from parfem.parallel.stopwatch import Stopwatch
from parfem.solvers.linear import Tolerance


class PressedBody(WeakenedBody):
    """Each step is one increment of its friction."""

    is_proportional = False

    def __init__(self, problem: Problem, boundary: AppliedConditions, cells: Cells) -> None:
        super().__init__(problem, boundary, cells)
        self._linearised = Linearised(problem, boundary, Stopwatch(), Tolerance(), is_cracking=True)

    def begin(self, boundary: AppliedConditions, start: State) -> None:
        super().begin(boundary, start)
        self._assembly = Assembly(self.problem, boundary, (), start)
        self._assembly.begin(self._assembly.points.gaps(boundary.t))
        self._linearised.linear_iterations = 0

    def _take_matrix(self) -> None:
        """Newton's method does, with the contacts'."""

    def motion(self, guess: np.ndarray, scale: float, tolerance: Tolerance) -> np.ndarray:
        u = self.boundary.constraints.imposed(scale * self.boundary.prescribed, scale * guess)
        wanted = replace(tolerance, energy=scale * (tolerance.energy or 0))
        found = equilibrium(self._linearised, self._assembly, self.matrix, scale * self.load, u, wanted)
        if found is None:
            raise NumericalError("the contact does not settle")
        self.iterations = self._linearised.linear_iterations
        return found / scale

    def response(self, force: np.ndarray) -> np.ndarray:
        return self._linearised.response(force, ROUGHLY)

    def complete(self, solution: Solution, residual: np.ndarray) -> dict[str, np.ndarray]:
        u = solution.u.values[: self.space.free.size]
        self._assembly.complete(solution, residual + self._assembly.forces(u))
        self._assembly.accept(u)
        return self._assembly.state().nodal

    def destroy(self) -> None:
        self._linearised.destroy()
