"""Solving with the smart element."""

from __future__ import annotations

import warnings

from parfem.fem.batch import by_cell, stiffness_order
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.methods.datum import datum
from parfem.methods.galerkin import linear_system, rigid_modes
from parfem.methods.method import Method
from parfem.methods.problem import Problem
from parfem.methods.smart.eshelby import effective_ratio
from parfem.methods.smart.solution import SmartSolution
from parfem.methods.smart.stiffness import SmartStiffness
from parfem.methods.state import State
from parfem.models.solid import Solid
from parfem.parallel import reductions
from parfem.parallel.errors import InputError
from parfem.solvers.linear import Tolerance
from parfem.solvers.matrix_free import MatrixFreeSolver

# The fit turns unstable near a Poisson's ratio of 0.49. Above this one the mean is as accurate, and converges sooner.
_MOST_FOR_FIT = 0.45


class Smart(Method):
    """Find u with (eps(v), C (eps(u) + S (recovered strain - eps(u)))) = L(v) for all v, where S is Eshelby's tensor.

    `recovery` is "fit", "mean", or None for the fit where it is stable.
    """

    def __init__(self, problem: Problem, degree: int = 1, recovery: str | None = None) -> None:
        if degree != 1:
            raise InputError(f"physics.degree: the smart method does not support degree {degree}; use degree 1")
        if recovery not in (None, "fit", "mean"):
            raise InputError(f'physics.recovery: "{recovery}" is unknown; choose fit or mean')
        super().__init__(problem, degree)
        self.recovery, self._warned = recovery, False

    def check(self, forest: Forest) -> None:
        super().check(forest)
        self._recovery_on(self.space_on(forest), 1.0)

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> SmartSolution:
        boundary, guess = self._opening(forest, start, t)
        problem, space = self.problem, boundary.space
        with self.stopwatch("assemble"):
            stiffness = SmartStiffness(problem, space, t, self._recovery_on(space, t))
            plain, load = linear_system(problem, boundary)
        with self.stopwatch("solve"):
            with MatrixFreeSolver(
                space, stiffness.times, plain, boundary.constraints, lambda: rigid_modes(problem, boundary)
            ) as solver:
                values, iterations = solver.solve(load, boundary.prescribed, guess, tolerance, datum(problem, boundary))
            u, forces = Field(space, space.expand(values)), stiffness.times(values)
            reactions = boundary.reactions(forces - load, u, problem.flux_of(u, t))
            found = problem, boundary, u, space.free.dot(values, forces), reactions, iterations
            return SmartSolution(*found, target=stiffness.target, recovered_strain=stiffness.recovered_strain(u.values))

    def _recovery_on(self, space: Space, t: float) -> str:
        if self.recovery == "mean":
            return "mean"
        model, materials = self.problem.model, self.problem.materials
        assert isinstance(model, Solid)
        order = stiffness_order(space, materials.variable)
        ratios = by_cell(space, order, lambda batch: effective_ratio(model, materials.at(batch, t)).max(axis=1))
        nu = reductions.largest(space.comm, ratios)
        if nu > _MOST_FOR_FIT and self.recovery == "fit" and not self._warned:
            self._warned = True
            warnings.warn(
                f'physics.recovery: "fit" turns unstable near nu = 0.5, and nu is {nu:g} here; '
                'use recovery = "mean", which stays stable',
                stacklevel=1,
            )
        return self.recovery or ("mean" if nu > _MOST_FOR_FIT else "fit")
