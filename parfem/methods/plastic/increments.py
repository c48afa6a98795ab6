"""The increments of a solid with a history. Everything is collective."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.mesh.measures import diagonal
from parfem.methods.contact.assembly import Assembly
from parfem.methods.contact.equilibrium import equilibrium
from parfem.methods.contact.rigid import Loose
from parfem.methods.increments import Loading, Path
from parfem.methods.plastic.body import RUNAWAY, Body, Stage
from parfem.methods.plastic.limit import LimitSolution, Ray
from parfem.methods.state import State
from parfem.models.inelastic import deviator, identity
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError, collective
from parfem.solvers.linear import Tolerance

_BALANCED = 1e-6  # the forces that Newton's method leaves, of all forces
_MOST_NEWTON_STEPS, _FORCING = 25, 0.03
_SLACK = 0.3  # of the accuracy: how far the contacts' multipliers and friction may lag

_LimitAlong = Callable[[Ray], LimitSolution | None]


class Collapse(NumericalError):
    def __init__(self, solution: LimitSolution) -> None:
        self.solution = solution


class PlasticPath(Path[Stage]):
    """`work` is what the loads have done up to the last accepted stage."""

    def __init__(
        self, body: Body, start: State, u: np.ndarray | None, accuracy: float, limit_along: _LimitAlong
    ) -> None:
        self.body, self._limit_along, self._bulge = body, limit_along, 0.0
        super().__init__(body, body.assembly, start, accuracy)
        self._constraints, self._extent = body.boundary.constraints, diagonal(body.space.forest)
        if u is None:
            self.work, u, history = 0.0, 0 * body.boundary.prescribed, body.virgin
        else:
            self.work = reductions.largest(body.comm, start.cellwise["work"])
            history = body.points.from_leaves(start.nodal["history"])
        self.assembly.begin(self.loading.gaps)
        self.stage = self._stage(self._constraints.imposed(self.loading.prescribed, u), self.loading, history)
        self._rebalance()  # on a new mesh, the history is not quite in equilibrium

    def _rebalance(self) -> None:
        self.assembly.keep()
        with suppress(Loose):
            if (balanced := self._newton(self.stage, self.loading, self.stage.history)) is not None:
                self._bulge = 0.0
                self._accept(balanced, self.loading, self.t)

    def _follow(self, end: float) -> None:
        self._may_collapse = True
        super()._follow(end)
        self._rebalance()

    def _require_carried(self, t: float, is_shortest: bool) -> None:
        ray = Ray(self.t, t) if self.t >= 0 else Ray(self.t + 1, t + 1, scales=True, at=0.0)
        limit = self._limit_along(ray) if self._may_collapse and self.t >= -1 else None
        self._may_collapse = limit is not None
        if limit and limit.factor < ray.last:
            raise Collapse(limit)
        if is_shortest:
            raise NumericalError(
                f"no equilibrium is found beyond t = {max(self.t, 0):.6g}; the part may be at its limit there, or its "
                "law may soften"
            )

    def _accept(self, stage: Stage, loading: Loading, t: float) -> None:
        """The inner forces are the loads and the reactions."""
        self.work += self.body.dot(self.stage.forces + stage.forces, stage.u - self.stage.u) / 2 + self._bulge
        super()._accept(stage, loading, t)

    def _loads(self, boundary: AppliedConditions) -> tuple[np.ndarray, np.ndarray]:
        body, points, thermal = self.body, self.body.points, self.body.problem.kinematics.thermal
        swelling = np.zeros(len(points.weights))
        with collective(body.comm):
            if thermal is not None:
                swelling = points.joined(points.projected(thermal(b, boundary.t), b) for b in points.batches)
        return body.loads(body.problem, boundary), swelling

    def _stage(self, u: np.ndarray, loading: Loading, history: np.ndarray) -> Stage:
        strain = self.body.strains(u) - np.outer(loading.swelling, identity(self.body.points.width))
        return self.body.stage(u, strain - self.body.of_bolts(loading.shortenings), history)

    def _tensions(self, stage: Stage, loading: Loading) -> np.ndarray:
        units = np.eye(len(loading.shortenings))
        return np.array([-self.body.integral(stage.stress * self.body.of_bolts(unit)) for unit in units])

    def _increment(self, loading: Loading, t: float, motion: np.ndarray | None) -> Stage | None:
        """From the foreseen `motion`, or else from the elastic one, which also suits a load that turns back."""
        before = self.stage
        if motion is None and self._is_unchanged(loading):
            self.assembly.keep()
            return self._newton(before, loading, before.history)
        if (motion := self._elastic_motion(loading) if motion is None else motion) is None:
            return None
        u = self._constraints.imposed(loading.prescribed, before.u + motion)
        return self._newton(self._stage(u, loading, before.history), loading, before.history)

    def _elastic_motion(self, loading: Loading) -> np.ndarray | None:
        body, before, assembly = self.body, self.stage, self.assembly
        held_back = body.held_back(loading.swelling - self.loading.swelling)
        if assembly.slices:
            held_back += body.elastic_stress(np.asarray(body.of_bolts(loading.shortenings - self.loading.shortenings)))
        force = loading.forces + body.space.accumulate(body.points.forces(held_back))
        if not isinstance(assembly, Assembly):
            body.linearise()
            return body.response(force - before.forces, _FORCING**2, loading.prescribed - self.loading.prescribed)
        matrix, u = body.tangent(), self._constraints.imposed(loading.prescribed, before.u)
        force += body.space.free.sharing.reduce(matrix @ before.u) - body.own_forces(before.u, before.stress)
        found = equilibrium(body, assembly, matrix, force, u, Tolerance(reduction=_FORCING**2, accuracy=1.0))
        return None if found is None else found - before.u

    def _newton(self, stage: Stage, loading: Loading, history: np.ndarray) -> Stage | None:
        """None if it fails."""
        body, foreseen = self.body, self.body.dot(stage.u, stage.u)
        # Residual and thermal stresses balance each other, and leave no forces on the nodes to compare with.
        in_cells = sum(map(body.points.squared_cell_forces, (stage.stress, body.held_back(loading.swelling))))
        scale = max(_BALANCED * reductions.total(body.comm, in_cells), body.dot(self.stage.forces, self.stage.forces))
        for count in range(_MOST_NEWTON_STEPS):
            stage = body.pressed(stage, loading.forces, _SLACK * self.accuracy, settles=True, augments=count > 0)
            residual = self._constraints.unheld_part(loading.forces - stage.forces)
            if body.dot(residual, residual) <= _BALANCED**2 * max(scale, body.dot(stage.forces, stage.forces)):
                return stage
            if body.dot(stage.u, stage.u) > RUNAWAY**2 * foreseen > 0:
                break
            body.linearise(stage, history)
            try:
                direction = body.response(residual, _FORCING)
            except NumericalError:  # the tangent of a mechanism
                break
            stage = body.advanced(stage, history, loading.forces, direction)
        return None

    def _improved(self, stage: Stage, loading: Loading, fraction: float) -> tuple[Stage, float]:
        """It is made of second order, and Simpson's rule adds a bulge to its work.

        The law takes it again in halves and in quarters, from which Richardson's extrapolation gives a better history.
        If the flow turns, those end at another stress. If the yielding spreads, they do another work.
        """
        body, before, change = self.body, self.stage, stage.strain - self.stage.strain
        halves = quarters = before.history
        for count in (1, 2, 3, 4):
            quarters = body.respond(strain := before.strain + count / 4 * change, quarters)[1]
            if count == 2:
                halfway, halves = body.respond(strain, halves)
        better = body.stage(stage.u, stage.strain, 2 * quarters - body.respond(stage.strain, halves)[1])
        of_stress = body.norm(better.stress - stage.stress)
        stress = body.norm(deviator(stage.stress - before.stress)) + fraction * body.norm(deviator(stage.stress))
        bulges = ((2 * halfway - before.stress - stage.stress) * change).sum(axis=1) / 3
        work = body.integral(abs((halfway * change).sum(axis=1))) + self.work / 10
        # A body that expands or is moved freely has no stress but rounding.
        noise = _BALANCED * body.norm(
            body.held_back(loading.swelling + reductions.largest(body.comm, abs(stage.u)) / self._extent)
        )
        # What extrapolation leaves of a relative error is about its square.
        turning = 2 * of_stress / (stress + noise or 1) / math.sqrt(self.accuracy)
        spreading = 2 * body.integral(abs(bulges)) / (work + noise**2 or 1) / self.accuracy
        self._bulge = body.integral(bulges)
        return better, max(turning, spreading)
