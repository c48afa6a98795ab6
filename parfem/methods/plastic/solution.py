"""A solid with a history, after a step or at its limit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.recovery import patch_recovery
from parfem.methods import recovery
from parfem.methods.magnitudes import energy_in_cells
from parfem.methods.plastic.body import Body, Stage, unpacked_history
from parfem.methods.plastic.points import polynomials_at
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.methods.wishes import MeshWishes
from parfem.models.inelastic import InelasticSolid, packed
from parfem.models.jumps import as_solved
from parfem.models.solid import unpacked
from parfem.parallel.kept import kept


@dataclass(kw_only=True)
class PlasticSolution(Solution):
    """Its `gradient` is the elastic strain, so that estimators and recovery see its stress as they see any other."""

    extensive_extras = ("work", "dissipation")

    stress: np.ndarray  # the leaves' polynomials, as is the history
    history: np.ndarray
    again: State  # to do the step again on another mesh
    after: State
    work: float

    @classmethod
    def of(cls, body: Body, stage: Stage, load: np.ndarray, **more: Any) -> Self:
        """Collective."""
        u, points = body.assembly.displacement(stage.u), body.points
        history = points.on_leaves(stage.history)
        more |= {"stress": points.on_leaves(stage.stress), "history": history, "effort": body.effort}
        solution = cls(body.problem, body.boundary, u, 0.0, {}, body.newton_steps, **more)
        body.assembly.complete(solution, stage.forces - load)
        solution.energy = energy_in_cells(solution) + body.boundary.stored_in_facets(u)
        solution.extras["linear_iterations"] = body.linear_iterations
        solution.wishes = MeshWishes(may_coarsen=~history.any(axis=(1, 2)))
        return solution

    @property
    def law(self) -> InelasticSolid:
        assert isinstance(self.problem.model, InelasticSolid)
        return self.problem.model

    @property
    def hardest_solve(self) -> int:
        return self.effort

    @cached_property
    def norm(self) -> float:
        """Of the work so far, as unloading takes the stored energy away."""
        return math.sqrt(max(2 * self.work, energy_in_cells(self), 0))

    def state(self) -> State:
        return self.again

    def accepted_state(self) -> State:
        return self.after

    def gradient(self, batch: Batch) -> np.ndarray:
        size = self.problem.kinematics.gradient_shape(batch.dim, batch.dim)[0]
        strain = self.law.elastic_strain(polynomials_at(batch, self.stress), self.material(batch))
        return unpacked(strain)[..., :size, :size]

    @kept
    def as_if_elastic(self) -> Solution:
        """The same motion, whose `gradient` is the whole strain. Collective."""
        view = Solution(self.problem, self.boundary, self.u, self.energy, self.reactions, self.iterations)
        vars(view).update(region_space=self.region_space)
        return view

    @kept
    def _recovered_history(self) -> np.ndarray:
        sample, size = (lambda batch: polynomials_at(batch, self.history)), self.history.shape[2]
        if not size:
            return np.empty((self.region_space.size, 0))
        return patch_recovery(self.space, self.region_space, sample, size)

    @cached_property
    def results(self) -> dict[str, np.ndarray]:
        self._recovered_history()  # on all ranks, before those that have cells ask for it
        return recovery.nodal_results(self)

    def results_at(self, batch: Batch, gradient: np.ndarray) -> dict[str, np.ndarray]:
        law, material = self.law, as_solved(self.problem.materials, batch, self.t)
        history = unpacked_history(law, batch.interpolate(self._recovered_history()[batch.nodes_in(self.region_space)]))
        stress = packed(law.full_stress(gradient, material), batch.dim)
        return {law.unknown: self.u.at(batch), **law.inelastic_results(stress, history, material)}
