"""The method for elastic bodies that press on each other. Everything is collective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.mesh.forest import Forest
from parfem.methods.contact.assembly import Assembly
from parfem.methods.contact.checking import require_sound_assembly
from parfem.methods.contact.equilibrium import equilibrium
from parfem.methods.galerkin import stiffness_matrix
from parfem.methods.increments import Loading, Path
from parfem.methods.linearised import Linearised
from parfem.methods.magnitudes import energy_in_cells
from parfem.methods.method import Method
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import NumericalError
from parfem.solvers.linear import Tolerance

_LEFT_BY_STEPS = 0.5  # of the accuracy
_ON_THE_WAY = 0.01  # of the accuracy: what an increment that is not the last may leave of its change


@dataclass(kw_only=True)
class ContactSolution(Solution):
    again: State  # to do the step again on another mesh
    after: State

    @property
    def hardest_solve(self) -> int:
        return self.effort

    def state(self) -> State:
        return self.again

    def accepted_state(self) -> State:
        return self.after


class ElasticContact(Method):
    """Without friction the way to a load does not matter, once the bolts are tight."""

    def check(self, forest: Forest) -> None:
        super().check(forest)
        self.shanks = require_sound_assembly(self.problem, self.space_on(forest))

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> ContactSolution:
        start, tolerance = start or State(), tolerance or Tolerance()
        boundary, u = self._opening(forest, start, t)
        with Linearised(self.problem, boundary, self.stopwatch, tolerance) as body:
            with self.stopwatch("assemble"):
                path = ElasticPath(body, Assembly(self.problem, boundary, self.shanks, start), start, u, tolerance)
            path.go_to(t)
        with self.stopwatch("assemble"):
            return path.solution(start)

    def warn_of_limits(self, solution: Solution) -> None:
        assert solution.pressing is not None
        solution.pressing.warn_of_sliding()


class _Stage(NamedTuple):
    u: np.ndarray


class ElasticPath(Path[_Stage]):
    """Each of its legs is guessed from the mesh before: the fit, the dead loads and the step."""

    assembly: Assembly

    def __init__(
        self, body: Linearised, assembly: Assembly, start: State, u: np.ndarray | None, given: Tolerance
    ) -> None:
        super().__init__(body, assembly, start, given.accuracy)
        self.stage, self._given = _Stage(0 * body.boundary.prescribed if u is None else u), given
        self._matrix, self._is_balanced = stiffness_matrix(body.problem, body.boundary), u is None
        self._of_bolts = [each.elastic_load(body.problem, body.boundary.t) for each in assembly.slices]
        self._guesses = {
            leg: (
                body.space.free_from_cells(start.nodal[f"u {leg}"]),
                assembly.at_vertices(start, f"multipliers {leg}"),
            )
            for leg in ("fitted", "dead", "loaded")
            if f"u {leg}" in start.nodal
        }

    def _loads(self, boundary: AppliedConditions) -> tuple[np.ndarray, np.ndarray]:
        return self._body.problem.load_vector(boundary), np.empty(0)

    def _load(self, loading: Loading) -> np.ndarray:
        return loading.forces + sum(amount * load for amount, load in zip(loading.shortenings, self._of_bolts))

    def _follow(self, end: float) -> None:
        if self.assembly.has_friction:
            super()._follow(end)
        elif end == self._body.boundary.t:
            if not (stage := self._attempt(loading := self._loading(end), end, None, 0.0)):
                raise NumericalError("the contact does not settle")
            self._accept(stage, loading, end)

    def _increment(self, loading: Loading, t: float, motion: np.ndarray | None) -> _Stage | None:
        body, assembly, u = self._body, self.assembly, self.stage.u
        if self._is_balanced and self._is_unchanged(loading):
            assembly.keep()
            return self.stage
        leg, end = ("fitted", -1.0) if t <= -1 else ("dead", 0.0) if t <= 0 else ("loaded", body.boundary.t)
        if leg in self._guesses and (t == end or motion is None):
            (final, multipliers), fraction = self._guesses[leg], (t - self.t) / (end - self.t)
            motion = fraction * (final - u)
            assembly.guess(fraction * multipliers + (1 - fraction) * assembly.touch.multipliers)
        u = body.boundary.constraints.imposed(loading.prescribed, u if motion is None else u + motion)
        roughly = Tolerance(None, self._given.energy, _ON_THE_WAY * self.accuracy, accuracy=self.accuracy)
        is_last = t == end and (leg == "loaded" or self._is_constant_from(loading))
        found = equilibrium(body, assembly, self._matrix, self._load(loading), u, self._given if is_last else roughly)
        if found is not None and t == end:
            self._guesses[leg] = found, assembly.touch.multipliers
        return None if found is None else _Stage(found)

    def _is_constant_from(self, loading: Loading) -> bool:
        return self._is_unchanged(self._loading(self._body.boundary.t), loading)

    def _accept(self, stage: _Stage, loading: Loading, t: float) -> None:
        super()._accept(stage, loading, t)
        self._is_balanced = True

    def _tensions(self, stage: _Stage, loading: Loading) -> np.ndarray:
        problem, u = self._body.problem, self.assembly.displacement(stage.u)
        cold = problem.cold()
        return np.array([each.force(problem, cold.flux_of(u, self._body.boundary.t)) for each in self.assembly.slices])

    def solution(self, start: State) -> ContactSolution:
        body, assembly, u, cells = self._body, self.assembly, self.stage.u, len(self._body.space.forest)
        guesses = {}
        for leg, (values, multipliers) in self._guesses.items():
            guesses[f"u {leg}"] = assembly.displacement(values).cell_values
            guesses[f"multipliers {leg}"] = assembly.on_leaves(multipliers)
        field, own = assembly.displacement(u), assembly.state()
        again = State(start.nodal | guesses, start.cellwise | own.cellwise)
        after = State(own.nodal | {"u": field.cell_values}, own.cellwise | {"t": np.full(cells, self.t)})
        more: dict[str, float] = {"linear_iterations": body.linear_iterations, "increments": max(self.increments, 1)}
        solution = ContactSolution(
            body.problem,
            body.boundary,
            field,
            0.0,
            {},
            body.newton_steps,
            more,
            effort=body.effort,
            again=again,
            after=after,
        )
        solution.energy = energy_in_cells(solution) + body.boundary.stored_in_facets(field)
        solution.step_error = _LEFT_BY_STEPS * self.accuracy * self.has_step_error
        inner = body.space.free.sharing.reduce(self._matrix @ u)
        assembly.complete(solution, inner + assembly.forces(u) - self._load(self.loading))
        return solution
