"""A law at the points of one mesh: its stresses, their forces, and a step of Newton's method. All is collective."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.assembly import MatrixSum, Sparsity
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.field import Field
from parfem.methods.contact.assembly import Assembly, OnePiece
from parfem.methods.contact.rigid import Loose
from parfem.methods.linearised import Linearised
from parfem.methods.plastic.points import MaterialPoints
from parfem.methods.problem import Problem
from parfem.models.elasticity import shear_modulus
from parfem.models.inelastic import (
    History,
    InelasticSolid,
    bulk_modulus,
    in_plane_stress,
    isotropic_tangent,
    without_stress_across,
)
from parfem.models.properties import Material
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.stopwatch import Stopwatch
from parfem.solvers.hard_parts import HOPELESS
from parfem.solvers.linear import Tolerance
from parfem.solvers.newton import line_search

# Of the elastic stiffness. Without it, a mechanism would make the matrix singular.
_LEAST_STIFFNESS = 1e-7
RUNAWAY = 1e3  # times the motion that was foreseen, at which Newton's method has found no equilibrium


class Stage(NamedTuple):
    """The displacement `u` and the inner `forces` at the free nodes, and the rest at the points."""

    u: np.ndarray
    strain: np.ndarray  # without the thermal one
    stress: np.ndarray
    history: np.ndarray
    forces: np.ndarray


class Body(Linearised):
    """A history is packed as `(points, k)`: the law's scalars, then its tensors."""

    def __init__(
        self, problem: Problem, boundary: AppliedConditions, stopwatch: Stopwatch, given: Tolerance, assembly: OnePiece
    ) -> None:
        super().__init__(problem, boundary, stopwatch, given)
        assert isinstance(problem.model, InelasticSolid)
        self.law, self.assembly = problem.model, assembly
        with stopwatch("assemble"), collective(self.comm):
            self.points = points = MaterialPoints(self.space, problem.kinematics, self.law.plane_stress)
            self._materials = [problem.materials.at(batch, boundary.t) for batch in points.batches]
            self._sparsity = Sparsity(self.space)
        self.moduli = points.joined(2 * shear_modulus(material) for material in self._materials)
        self.virgin = np.zeros((len(points.weights), len(self.law.scalars) + points.width * len(self.law.tensors)))

    def integral(self, values: np.ndarray) -> float:
        """Of `values (points, ...)`, summed over their components."""
        return reductions.total(self.comm, np.tensordot(self.points.weights, values, 1))

    def norm(self, stress: np.ndarray) -> float:
        """About that of the energy."""
        return np.sqrt(self.integral(stress**2 / self.moduli[:, None]))

    def strains(self, u: np.ndarray) -> np.ndarray:
        return self.points.strains(self.space.expand(u))

    def of_bolts(self, shortenings: np.ndarray) -> np.ndarray | float:
        """The strain that their slices are free of stress at."""
        return sum(
            amount * self.points.strains(each.pattern.values) * self.points.among(each.cells)[:, None]
            for amount, each in zip(shortenings, self.assembly.slices)
        )

    def elastic_stress(self, strain: np.ndarray) -> np.ndarray:
        parts = zip(self.points.split(strain), self._materials)
        return self.points.joined(
            ((self._elastic_tangent(each) @ own[..., None])[..., 0] for own, each in parts), self.points.width
        )

    def _elastic_tangent(self, material: Material) -> np.ndarray:
        tangent = isotropic_tangent(self.points.width, bulk_modulus(material), 2 * shear_modulus(material))
        return without_stress_across(tangent) if self.law.plane_stress else tangent

    def held_back(self, swelling: np.ndarray) -> np.ndarray:
        """The elastic stress of a thermal strain `(points,)`."""
        factor, normals = (1, 2) if self.law.plane_stress else (2, 3)
        moduli = self.points.joined(each["E"] / (1 - factor * each["nu"]) for each in self._materials)
        return np.outer(moduli * swelling, np.arange(self.points.width) < normals)

    def loads(self, problem: Problem, boundary: AppliedConditions) -> np.ndarray:
        """The forces alone. Heat acts through the strain."""
        return problem.cold().load_vector(boundary)

    def respond(self, strain: np.ndarray, history: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, stresses, histories = self.points, [], []
        with self.stopwatch("assemble"), collective(self.comm):
            for own, packed, material in zip(points.split(strain), points.split(history), self._materials):
                known = unpacked_history(self.law, packed)
                own = in_plane_stress(self.law, own, known, material) if self.law.plane_stress else own
                stress, later = self.law.respond(own, known, material)
                stresses.append(stress)
                histories.append(np.dstack([packed[..., :0], *(later[name] for name in known)]))
        return points.joined(stresses, points.width), points.joined(histories, history.shape[1])

    def stage(self, u: np.ndarray, strain: np.ndarray, history: np.ndarray) -> Stage:
        stress, later = self.respond(strain, history)
        return Stage(u, strain, stress, later, self.own_forces(u, stress) + self.assembly.forces(u))

    def own_forces(self, u: np.ndarray, stress: np.ndarray) -> np.ndarray:
        """Without the contacts'."""
        return self.space.accumulate(self.points.forces(stress)) + self._of_springs(u)

    def pressed(self, stage: Stage, load: np.ndarray, slack: float, settles: bool, augments: bool) -> Stage:
        """The stage once the contacts have been brought up to it, if they are off by more than the fraction `slack`."""
        if not isinstance(assembly := self.assembly, Assembly):
            return stage
        with self.stopwatch("assemble"):
            own, u = stage.forces - assembly.forces(stage.u), stage.u
            if settles:
                u = assembly.settled(stage.u, load, own, slack)
            else:
                assembly.touch = assembly.touch.bounded(assembly.points.jump @ u, slack)
            if augments:
                assembly.augment(u, slack)
            return stage._replace(u=u, forces=own + self._of_springs(u - stage.u) + assembly.forces(u))

    def _of_springs(self, u: np.ndarray) -> np.ndarray | float:
        if not self.boundary.elastic:
            return 0.0
        return self.space.accumulate(self.boundary.spring_forces(Field(self.space, self.space.expand(u))))

    def linearise(self, stage: Stage | None = None, history: np.ndarray | None = None) -> None:
        """Take the consistent tangent after a step from `history` to `stage`; or without those, the elastic one."""
        u = 0 * self.boundary.prescribed if stage is None else stage.u
        self.take(self.assembly.added_to(self.tangent(None if stage is None else stage.strain, history), u))

    def take(self, tangent: BlockMatrix, least_effort: int = 0) -> None:
        # In 2D a factorisation is cheaper than multigrid on a flow that keeps its volume.
        super().take(tangent, HOPELESS * (self.space.dim == 2))

    def tangent(self, strain: np.ndarray | None = None, history: np.ndarray | None = None) -> BlockMatrix:
        """Without the contacts."""
        points, law = self.points, self.law
        steps = [] if strain is None or history is None else list(zip(points.split(strain), points.split(history)))

        def tangent_in(number: int) -> np.ndarray:
            material = self._materials[number]
            tangent = isotropic_tangent(points.width, bulk_modulus(material), 2 * shear_modulus(material))
            if steps:
                own, known = steps[number][0], unpacked_history(law, steps[number][1])
                own = in_plane_stress(law, own, known, material) if law.plane_stress else own
                tangent = law.consistent_tangent(own, known, material) + _LEAST_STIFFNESS * tangent
            return without_stress_across(tangent) if law.plane_stress else tangent

        with self.stopwatch("assemble"), collective(self.comm):
            matrix = MatrixSum(self._sparsity, self.space.dim, self.space.dim)
            points.add_stiffness(matrix, tangent_in)
            self.boundary.add_stiffness(matrix)
        return matrix.condensed()

    def with_balanced_reactions(self, stage: Stage, load: np.ndarray) -> Stage:
        """The supports take what Newton's method has left over."""
        assert self._solver is not None
        if isinstance(self.assembly, Assembly):  # which does that body by body
            with suppress(Loose):  # it is at its limit
                stage = self.pressed(stage, load, np.inf, settles=True, augments=False)
            return stage
        return stage._replace(forces=stage.forces + self._solver.passed_to_supports(load - stage.forces))

    def advanced(self, stage: Stage, history: np.ndarray, load: np.ndarray, direction: np.ndarray) -> Stage:
        """The stage along a `direction` at which the energy is least, in a step from `history` under a `load`."""
        change, tried = self.strains(direction), {}

        def slope(distance: float) -> float:
            tried[distance] = self.stage(stage.u + distance * direction, stage.strain + distance * change, history)
            return self.dot(tried[distance].forces - load, direction)

        return tried[line_search(slope, self.dot(stage.forces - load, direction))]


def unpacked_history(law: InelasticSolid, packed: np.ndarray) -> History:
    count = len(law.scalars)
    tensors = np.split(packed[..., count:], max(len(law.tensors), 1), axis=-1)
    return dict(zip(law.scalars, np.moveaxis(packed[..., :count], -1, 0))) | dict(zip(law.tensors, tensors))
