"""Cutting a load step into the increments that it needs. Everything is collective."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parfem.mesh.measures import diagonal
from parfem.methods.plastic.body import RUNAWAY, Body, Stage
from parfem.methods.plastic.limit import LimitSolution, Ray
from parfem.methods.state import State
from parfem.models.inelastic import deviator, identity
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError, collective

_BALANCED = 1e-6  # the forces that Newton's method leaves, of all forces
_MOST_NEWTON_STEPS, _FORCING = 25, 0.03
# The last increment may be stretched to the step's end, but never back to a length that was rejected.
_CAUTION, _STRETCH = 0.85, 1.1
_SHORTEST = 2.0**-14  # of a step
_UNEVEN = 0.382  # a fraction of an increment at which no usual load crosses its chord
_LimitAlong = Callable[[Ray], LimitSolution | None]


class Collapse(NumericalError):
    def __init__(self, solution: LimitSolution) -> None:
        self.solution = solution


class _Loading(NamedTuple):
    forces: np.ndarray
    prescribed: np.ndarray
    swelling: np.ndarray  # the thermal strain at the points


class Path:
    """`stage` is the last accepted one, at the load factor `t`, and `work` is what the loads have done up to there."""

    def __init__(
        self, body: Body, start: State, u: np.ndarray | None, accuracy: float, limit_along: _LimitAlong
    ) -> None:
        self.body, self.accuracy, self._limit_along, self.increments = body, accuracy, limit_along, 0
        self._constraints, self._extent = body.boundary.constraints, diagonal(body.space.forest)
        if u is None:
            self.t, self.work, u, history = -1.0, 0.0, 0 * body.boundary.prescribed, body.virgin
        else:
            self.t, self.work = (reductions.largest(body.comm, start.cellwise[name]) for name in ("t", "work"))
            history = body.points.from_leaves(start.nodal["history"])
        self.loading = self._loading(self.t)
        self.stage = self._stage(self._constraints.imposed(self.loading.prescribed, u), self.loading, history)
        self._rebalance()  # on a new mesh, the history is not quite in equilibrium

    def _rebalance(self) -> None:
        if (balanced := self._newton(self.stage, self.loading, self.stage.history)) is not None:
            self._accept(balanced, self.loading, self.t)

    def follow(self, end: float) -> None:
        """Go on to this load factor."""
        whole = length = end - self.t
        rate, at_end, self._may_collapse = None, self._loading(end), True
        while self.t < end:
            is_shortest = length <= _SHORTEST * whole
            t = end if self.t + _STRETCH * length >= end else self.t + length
            length, loading = t - self.t, at_end if t == end else self._loading(t)
            if (error := self._error_of_chord(loading, t, at_end)) <= 1 or is_shortest:
                if stage := self._increment(loading, None if rate is None else length * rate):
                    stage, bulge, of_law = self._extrapolated(stage, loading, length / whole)
                    if (error := max(error, of_law)) <= 1 or is_shortest:
                        rate, self.increments = (stage.u - self.stage.u) / length, self.increments + 1
                        self._accept(stage, loading, t)
                        self.work += bulge
                else:
                    error = math.inf
                    self._require_carried(t, is_shortest)
            length = max(length * float(np.clip(_CAUTION / math.sqrt(error + 1e-9), 0.25, 2)), _SHORTEST * whole)
        self._rebalance()

    def _require_carried(self, t: float, is_shortest: bool) -> None:
        """After Newton's method has found no equilibrium at t."""
        ray = Ray(self.t, t) if self.t >= 0 else Ray(self.t + 1, t + 1, scales=True, at=0.0)
        limit = self._limit_along(ray) if self._may_collapse else None
        self._may_collapse = limit is not None
        if limit and limit.factor < ray.last:
            raise Collapse(limit)
        if is_shortest:
            raise NumericalError(
                f"no equilibrium is found beyond t = {max(self.t, 0):.6g}; the part may be at its limit there, or its "
                "law may soften"
            )

    def _accept(self, stage: Stage, loading: _Loading, t: float) -> None:
        """The inner forces are the loads and the reactions."""
        self.work += self.body.dot(self.stage.forces + stage.forces, stage.u - self.stage.u) / 2
        self.stage, self.loading, self.t = stage, loading, t

    def _loading(self, t: float) -> _Loading:
        body, points, thermal = self.body, self.body.points, self.body.problem.kinematics.thermal
        boundary = body.boundary if t == body.boundary.t else body.problem.boundary(body.space, max(t, 0))
        swelling = np.zeros(len(points.weights))
        with collective(body.comm):
            if thermal is not None:
                swelling = points.joined(points.projected(thermal(b, boundary.t), b) for b in points.batches)
        whole = body.loads(body.problem, boundary), boundary.prescribed, swelling
        return _Loading(*(min(1 + t, 1) * part for part in whole))

    def _stage(self, u: np.ndarray, loading: _Loading, history: np.ndarray) -> Stage:
        strain = self.body.strains(u) - np.outer(loading.swelling, identity(self.body.points.width))
        return self.body.stage(u, strain, history)

    def _increment(self, loading: _Loading, motion: np.ndarray | None) -> Stage | None:
        """From the foreseen `motion`, or else from the elastic one, which also suits a load that turns back."""
        body, before = self.body, self.stage
        if motion is None:
            if not any(reductions.count(body.comm, now != then) for now, then in zip(loading, self.loading)):
                return self._newton(before, loading, before.history)
            body.linearise()
            of_heat = body.points.forces(body.held_back(loading.swelling - self.loading.swelling))
            force = loading.forces - before.forces + body.space.accumulate(of_heat)
            motion = body.response(force, _FORCING**2, loading.prescribed - self.loading.prescribed)
        u = self._constraints.imposed(loading.prescribed, before.u + motion)
        return self._newton(self._stage(u, loading, before.history), loading, before.history)

    def _newton(self, stage: Stage, loading: _Loading, history: np.ndarray) -> Stage | None:
        """None if it fails."""
        body, foreseen = self.body, self.body.dot(stage.u, stage.u)
        # Residual and thermal stresses balance each other, and leave no forces on the nodes to compare with.
        in_cells = sum(map(body.points.squared_cell_forces, (stage.stress, body.held_back(loading.swelling))))
        scale = max(_BALANCED * reductions.total(body.comm, in_cells), body.dot(self.stage.forces, self.stage.forces))
        for _ in range(_MOST_NEWTON_STEPS):
            residual = self._constraints.unheld_part(loading.forces - stage.forces)
            if body.dot(residual, residual) <= _BALANCED**2 * max(scale, body.dot(stage.forces, stage.forces)):
                return stage
            if body.dot(stage.u, stage.u) > RUNAWAY**2 * foreseen > 0:
                break
            body.linearise(stage.strain, history)
            try:
                direction = body.response(residual, _FORCING)
            except NumericalError:  # the tangent of a mechanism
                break
            stage = body.advanced(stage, history, loading.forces, direction)
        return None

    def _error_of_chord(self, loading: _Loading, t: float, at_end: _Loading) -> float:
        """How far the loads stray from a straight line within an increment, over what they may."""
        if t <= 0:
            return 0.0
        errors, comm, within = [0.0], self.body.comm, self._loading(self.t + _UNEVEN * (t - self.t))
        for first, inner, last, final in zip(self.loading, within, loading, at_end):
            if size := reductions.largest(comm, np.abs([first, inner, last, final])):
                errors.append(reductions.largest(comm, abs(first + _UNEVEN * (last - first) - inner)) / size)
        return max(errors) / self.accuracy

    def _extrapolated(self, stage: Stage, loading: _Loading, fraction: float) -> tuple[Stage, float, float]:
        """An increment that is this `fraction` of its step, made of second order; what Simpson's rule adds to its
        work; and its error over what it may be.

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
        noise = _BALANCED * body.norm(body.held_back(loading.swelling + abs(stage.u).max(initial=0) / self._extent))
        # What extrapolation leaves of a relative error is about its square.
        turning = 2 * of_stress / (stress + noise or 1) / math.sqrt(self.accuracy)
        spreading = 2 * body.integral(abs(bulges)) / (work + noise**2 or 1) / self.accuracy
        return better, body.integral(bulges), max(turning, spreading)
