"""One linear solve of the mixed method."""

from __future__ import annotations

from parfem.fem.field import Field
from parfem.mesh.forest import Forest
from parfem.methods.method import Method
from parfem.methods.mixed.equilibrium import Equilibrium, Target
from parfem.methods.mixed.solution import MixedSolution
from parfem.methods.mixed.system import MixedSystem
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import InputError
from parfem.solvers.linear import DEFAULT_RTOL, Tolerance

# The scaled residual understates the error's energy, by about this factor.
_RESIDUAL_PER_ERROR = 0.01


class Mixed(Method):
    """Displacement and pressure of equal degree, stabilised by orthogonal ("oss") or algebraic ("asgs") subscales.

    True errors are in the "stabilized" `norm`, or in the "plain" one, which leaves out tau ||grad p||^2.
    """

    def __init__(self, problem: Problem, degree: int = 1, stabilization: str = "oss", norm: str = "stabilized") -> None:
        super().__init__(problem, degree)
        if stabilization not in ("oss", "asgs"):
            raise InputError(
                f'physics.stabilization: "{stabilization}" does not go with the mixed method; choose oss or asgs'
            )
        if norm not in ("stabilized", "plain"):
            raise InputError(f'physics.norm: "{norm}" does not go with the mixed method; choose stabilized or plain')
        self.orthogonal, self.norm = stabilization == "oss", norm

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Solution:
        boundary, guess = self._opening(forest, start, t)
        problem, space = self.problem, boundary.space
        with self.stopwatch("assemble"):
            system = MixedSystem(problem, space, t, self.orthogonal)
            equilibrium, regions = Equilibrium(system, boundary), system.pressure_space
            equilibrium.load(boundary)
        with self.stopwatch("solve"):
            first = None if start is None or guess is None else (guess, regions.free_from_cells(start.nodal["p"]))
            tolerance = tolerance or Tolerance()
            pair, iterations = equilibrium.solve(first, _target(tolerance))
            pair, more = equilibrium.balanced(pair, tolerance.rtol)
            iterations += more
            energy, residual = equilibrium.energy_and_residual(pair)
            equilibrium.destroy()
            u, p = Field(space, space.expand(pair[0])), Field(regions, regions.expand(pair[1]))
            reactions, stabilized = boundary.reactions(residual, u), self.norm == "stabilized"
            return MixedSolution(
                problem, boundary, u, energy, reactions, iterations, p=p, norm_has_pressure_gradient=stabilized
            )


def _target(tolerance: Tolerance) -> Target:
    if tolerance.by_energy:
        return lambda load, *_: max(_RESIDUAL_PER_ERROR * (tolerance.energy or 0), 1e-12 * load)
    return lambda load, *_: (tolerance.rtol or DEFAULT_RTOL) * load
