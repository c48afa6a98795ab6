"""The method for fracture, and what it keeps while the mesh stays the same."""

from __future__ import annotations

from dataclasses import replace

from parfem.conditions.applied import AppliedConditions
from parfem.formulas import Expression
from parfem.mesh.forest import Forest
from parfem.methods.fracture.band import Band
from parfem.methods.fracture.body import WeakenedBody
from parfem.methods.fracture.cells import Cells
from parfem.methods.fracture.history import History
from parfem.methods.fracture.length import Lengths
from parfem.methods.fracture.limits import warn_of_limits
from parfem.methods.fracture.phase_field import Integrals
from parfem.methods.fracture.pressed import PressedBody
from parfem.methods.fracture.solution import FractureSolution
from parfem.methods.fracture.step import Settings, Step
from parfem.methods.method import HistoryMethod
from parfem.methods.path import Growth, names_load_factor, require_steady_body
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.fracture import SOFTENINGS
from parfem.parallel.errors import InputError


class FractureMethod(HistoryMethod):
    """A step has converged when a sweep changes the damage by less than `nonlinear_rtol` of the step's change."""

    def __init__(
        self,
        problem: Problem,
        degree: int = 1,
        length: float | None = None,
        softening: str = "linear",
        intact: Expression | None = None,
        cells_per_length: float = 2.0,
        nonlinear_rtol: float = 0.01,
        nonlinear_iterations: int = 300,
    ) -> None:
        super().__init__(problem, degree)
        require_steady_body(problem, "fracture")
        if problem.bolts:
            raise InputError("bolt: the fracture model does not take it; remove it, or give the fit a negative gap")
        self.length, self.cells_per_length, self.intact = length, cells_per_length, intact
        self._settings = Settings(SOFTENINGS[softening], nonlinear_rtol, nonlinear_iterations, self.stopwatch)
        self._on_mesh: tuple[Integrals, WeakenedBody] | None = None

    def check(self, forest: Forest) -> None:
        super().check(forest)
        self.lengths = Lengths(Cells(self.problem, self.space_on(forest), self.intact), self.cells_per_length)
        self._check_length()

    def _check_length(self) -> None:
        self.lengths.require_usable(self.length)

    def step(self, forest: Forest, start: State | None, t: float, growth: Growth, rtol: float | None) -> Solution:
        boundary, _ = self._opening(forest, start, t)
        with self.stopwatch("assemble"):
            integrals, body = self._kept_for(boundary)
            body.begin(boundary, start or State())
            step = Step(self._settings, integrals, body, History.of(start, boundary.space), growth, rtol)
        solution = step.taken()
        if growth is not None:
            solution.extras |= {
                "length": step.band.length,
                "cell_size": step.band.size,
                "bluntness": self.lengths.bluntness(step.band.length),
            }
        return solution

    def warn_of_limits(self, solution: Solution) -> None:
        assert isinstance(solution, FractureSolution)
        warn_of_limits(solution)

    def _kept_for(self, boundary: AppliedConditions) -> tuple[Integrals, WeakenedBody]:
        if self._on_mesh is not None:
            integrals, body = self._on_mesh
            if body.space is boundary.space and integrals.band.length == self.length:
                return self._on_mesh
            body.destroy()
            self._on_mesh = None
            del integrals, body
        assert self.length is not None
        band = Band(Cells(self.problem, boundary.space, self.intact), self.length, self.length / self.cells_per_length)
        kind = PressedBody if self.problem.is_assembly else WeakenedBody
        self._on_mesh = Integrals(band), kind(self.problem, boundary, band.cells)
        return self._on_mesh


class BreakingLoad(FractureMethod):
    """For `goal = "failure"`, whose steps shorten its `length`. If no load names t, all grow with it."""

    def check(self, forest: Forest) -> None:
        if not names_load_factor(self.problem, self.space_on(forest)):
            self.problem = replace(self.problem, loads=replace(self.problem.loads, grow_with_t=True))
        super().check(forest)

    def _check_length(self) -> None:
        self.length = self.length or self.lengths.first
        self.lengths.require_gradual(self.length)
