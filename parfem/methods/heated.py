"""A solid whose temperature is computed on each of its meshes."""

from collections.abc import Sequence
from dataclasses import replace

from parfem.fem.field import Field
from parfem.mesh.forest import Forest
from parfem.methods.galerkin import Galerkin
from parfem.methods.method import Method, Starts, Wrapper
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.parallel.errors import about
from parfem.solvers.linear import Tolerance

# A thermal stress is a small difference of large strains, so it shows what the heat's solver has left.
_RTOL = 1e-10


class Heated(Wrapper):
    """`heat` is a problem of diffusion, from the case of that `name`. At the `reference` nothing has expanded."""

    def __init__(self, method: Method, heat: Problem, reference: float, name: object) -> None:
        super().__init__(method)
        self.heat, self._reference, self._name = Galerkin(heat, method.degree), reference, name
        self.heat.stopwatch = method.stopwatch

    def check(self, forest: Forest) -> None:
        super().check(forest)
        self.heat.keep_space(self.space_on(forest))
        with about(self._name):
            self.heat.check(forest)

    def solve_each(
        self, problems: Sequence[Problem], forest: Forest, starts: Starts, t: float, tolerance: Tolerance
    ) -> list[Solution]:
        self.heat.keep_space(self.space_on(forest))
        with about(self._name):
            heat = self.heat.solve(forest, None, t, Tolerance(_RTOL))
        rise = Field(heat.space, heat.u.values - self._reference)
        solutions = self.method.solve_each([_warmed(each, rise) for each in problems], forest, starts, t, tolerance)
        for solution in solutions:
            solution.heat = heat
        return solutions


def _warmed(problem: Problem, rise: Field) -> Problem:
    thermal = problem.kinematics.thermal and replace(problem.kinematics.thermal, temperature=rise)
    return replace(problem, kinematics=replace(problem.kinematics, thermal=thermal))
