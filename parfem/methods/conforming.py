"""Solving on the conforming closure of a forest of triangles."""

from __future__ import annotations

from parfem.fem.space import Space
from parfem.mesh.closure import Closure
from parfem.mesh.forest import Forest
from parfem.methods.method import Method, Wrapper
from parfem.methods.solution import Solution
from parfem.methods.state import State, degree_of
from parfem.solvers.linear import Tolerance


class OnClosure(Wrapper):
    """Any `method` without history, on the closure of each forest. States stay on the leaves, which alone adapt."""

    def __init__(self, method: Method) -> None:
        super().__init__(method)
        self._closure: Closure | None = None

    def _closure_of(self, forest: Forest) -> Closure:
        if self._closure is None or self._closure.forest is not forest:
            with self.stopwatch("space"):
                self._closure = Closure(forest)
        return self._closure

    def space_on(self, forest: Forest) -> Space:
        return self.method.space_on(self._closure_of(forest).conforming)

    def check(self, forest: Forest) -> None:
        self.method.check(self._closure_of(forest).conforming)

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> Solution:
        closure = self._closure_of(forest)
        if start is not None:
            start = State({name: closure.on_cells(values, degree_of(values)) for name, values in start.nodal.items()})
        solution = self.method.solve(closure.conforming, start, t, tolerance)
        solution.subdivides, solution.values_on_leaves = (forest, closure.leaf_of), closure.on_leaves
        solution.extras["cells"] = closure.conforming.cell_count
        return solution
