"""One load step of damage: secant iteration on the history r, accelerated by Anderson's method."""

from __future__ import annotations

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.methods.damage.history import History
from parfem.methods.damage.smoothed_stress import SmoothedStress
from parfem.methods.damage.solution import DamageSolution
from parfem.methods.mixed.equilibrium import Equilibrium
from parfem.methods.mixed.method import Mixed
from parfem.methods.mixed.scales import stiffness_share
from parfem.methods.mixed.system import MixedSystem
from parfem.methods.path import BREAKS_UNDER_LOAD, PATH_CURE, PathStep, require_steady_body
from parfem.methods.problem import Problem
from parfem.methods.state import State
from parfem.models.damage import weakened
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError
from parfem.solvers.anderson import Anderson
from parfem.solvers.linear import Tolerance
from parfem.solvers.saddle import Pair

# A linear solve reduces its residual by this factor, within these multiples of the nonlinear tolerance.
_FORCING, _TIGHTEST, _LOOSEST = 0.05, 0.01, 0.3
# The preconditioner is renewed when a cell's stiffness has changed by this factor.
_STALE = 3.0
# A local law softens cell by cell, in jerks that a step along the path need not follow.
_WEAKENING_THAT_COUNTS = 0.3
# Past this r the body has come apart, and further iterations would overflow.
_RUPTURE = 1e12


class DamageMethod(Mixed):
    """A step has converged when updating the damage changes the stress by less than `nonlinear_rtol`."""

    has_history = True

    def __init__(
        self,
        problem: Problem,
        degree: int = 1,
        stabilization: str = "oss",
        nonlinear_rtol: float = 1e-3,
        nonlinear_iterations: int = 300,
    ) -> None:
        super().__init__(problem, degree, stabilization)
        require_steady_body(problem, "damage")
        self.rtol, self.most_iterations = nonlinear_rtol, nonlinear_iterations
        self._on_mesh: tuple[Equilibrium, SmoothedStress] | None = None
        self._preconditioned_for = np.empty(0)

    def check(self, forest: Forest) -> None:
        super().check(forest)
        space = self.space_on(forest)
        SmoothedStress(self.problem, space, space, 0.0)

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> DamageSolution:
        return self._step(forest, start, t, None, tolerance)

    def follow(
        self, forest: Forest, start: State | None, step: PathStep, tolerance: Tolerance | None = None
    ) -> DamageSolution:
        return self._step(forest, start, step.t, step.growth, tolerance)

    def _step(
        self, forest: Forest, start: State | None, t: float, growth: float | None, tolerance: Tolerance | None
    ) -> DamageSolution:
        """To the load factor `t`, or on a path to the multiple of its loads that dissipates `growth`."""
        boundary, _ = self._opening(forest, start, t)
        space = boundary.space
        before = History.of(start, space)
        with self.stopwatch("assemble"):
            equilibrium, smoothed = self._prepared(boundary, before.integrity)
            equilibrium.load(boundary)
        with self.stopwatch("solve"):
            length = t - before.t if growth is None else np.full_like(before.t, growth)
            predicted = before.motion + before.motion_rate * length[:, None, None]
            pair = (
                space.free_from_cells(predicted[..., :-1]),
                smoothed.regions.free_from_cells(predicted[..., -1:]),
            )
            r = np.maximum(before.r + before.r_rate * length, before.r)
            pair, r, scale, iterations, linear = self._iterate(
                equilibrium, smoothed, before, pair, r, growth, (tolerance or Tolerance()).rtol
            )
            if growth is not None:
                boundary, pair = self.problem.boundary(space, scale * t), (scale * pair[0], scale * pair[1])
                equilibrium.load(boundary)
            energy, residual = equilibrium.energy_and_residual(pair)
            u, p = Field(space, space.expand(pair[0])), Field(smoothed.regions, smoothed.regions.expand(pair[1]))
            after = before.advanced(self.problem, smoothed, u, p, r, boundary.t, length)
            extras = {
                "dissipation": reductions.total(space.comm, smoothed.volumes * after.dissipated),
                "step_dissipation": reductions.total(
                    space.comm, smoothed.volumes * (after.dissipated - before.dissipated)
                ),
                "max_damage": reductions.largest(space.comm, after.damage),
                "linear_iterations": linear,
            }
            reactions = boundary.reactions(residual, u)
            return DamageSolution(
                self.problem,
                boundary,
                u,
                energy,
                reactions,
                iterations,
                extras,
                weakening=reductions.largest(space.comm, before.q - after.q) * _WEAKENING_THAT_COUNTS,
                p=p,
                integrity=after.integrity,
                smoothed=smoothed,
                before=before,
                after=after,
                on_a_path=growth is not None,
            )

    def _prepared(self, boundary: AppliedConditions, integrity: np.ndarray) -> tuple[Equilibrium, SmoothedStress]:
        """The matrices, the solver and the smoothing of the stress, which last as long as the mesh does."""
        space = boundary.space
        if self._on_mesh is not None and self._on_mesh[1].space is not space:
            self._on_mesh[0].destroy()
            self._on_mesh = None
        if self._on_mesh is None:
            system = MixedSystem(self.problem, space, boundary.t, self.orthogonal, integrity)
            self._on_mesh = (
                Equilibrium(system, boundary),
                SmoothedStress(self.problem, space, system.pressure_space, boundary.t),
            )
            self._preconditioned_for = stiffness_share(integrity)
        return self._on_mesh

    def _iterate(
        self,
        equilibrium: Equilibrium,
        smoothed: SmoothedStress,
        before: History,
        pair: Pair,
        r: np.ndarray,
        growth: float | None,
        rtol: float | None,
    ) -> tuple[Pair, np.ndarray, float, int, int]:
        """The fields and r at convergence, the factor on the fields, and the nonlinear and linear iterations."""
        space, anderson, linear, change = smoothed.space, Anderson(smoothed.space.comm), 0, np.inf

        def target(load: float, residual: float, size: float) -> float:
            if rtol is not None:
                return rtol * load
            return max(
                float(np.clip(_FORCING * residual, _TIGHTEST * self.rtol * size, _LOOSEST * self.rtol * size)),
                1e-10 * load,
            )

        def integrity_at(r: np.ndarray) -> np.ndarray:
            return weakened(before.q, smoothed.softening, r - before.r) / r

        for iteration in range(1, self.most_iterations + 1):
            integrity = integrity_at(r)
            self._soften(equilibrium, integrity)
            pair, count = equilibrium.solve(pair, target)
            linear += count
            deviator = smoothed.effective_deviator(space.expand(pair[0]))
            demand = smoothed.demand(deviator)
            scale = 1.0 if growth is None else before.factor_to_dissipate(growth, demand, smoothed)
            demanded = np.maximum(before.r, scale * demand)
            if not reductions.largest(space.comm, demanded) < _RUPTURE:
                break
            squares = smoothed.volumes * np.einsum("ci,ci->c", deviator, deviator)
            change = _stress_change(space, squares, integrity, integrity_at(demanded))
            if change <= self.rtol:
                self._require_load_path(equilibrium.boundary, squares, integrity)
                # Only damage that a solution has demanded is kept, and the fields are in equilibrium with it.
                self._soften(equilibrium, integrity_at(demanded))
                pair, count = equilibrium.solve(pair, target)
                return pair, demanded, scale, iteration, linear + count
            r = np.maximum(np.exp(np.minimum(anderson.next(np.log(r), np.log(demanded)), np.log(_RUPTURE))), before.r)
            r[demanded == before.r] = before.r[demanded == before.r]
        raise NumericalError(
            f"the damage iteration did not converge: "
            f"after {iteration} iterations the stress still changes by {change:.2g}; "
            f"{PATH_CURE}, or raise solver.nonlinear_iterations"
        )

    def _require_load_path(self, boundary: AppliedConditions, squares: np.ndarray, integrity: np.ndarray) -> None:
        """Forces must not hang on the token stiffness that ruptured cells keep."""
        if boundary.terms or self.problem.source is not None:
            shares = stiffness_share(integrity)
            ruptured, whole = reductions.combine(
                boundary.space.comm, np.array([squares @ (shares * (shares > integrity)), squares @ shares])
            )
            if ruptured > whole / 2:
                raise NumericalError(BREAKS_UNDER_LOAD)

    def _soften(self, equilibrium: Equilibrium, integrity: np.ndarray) -> None:
        with self.stopwatch("assemble"):
            equilibrium.system.soften(integrity)
            drift = abs(np.log(stiffness_share(integrity) / self._preconditioned_for))
            if reductions.largest(equilibrium.system.space.comm, drift) > np.log(_STALE):
                equilibrium.precondition()
                self._preconditioned_for = stiffness_share(integrity)


def _stress_change(space: Space, squares: np.ndarray, before: np.ndarray, after: np.ndarray) -> float:
    """The relative change in the L2 norm of the deviator, from the leaves' integrals of s : s and two integrities."""
    before, after = stiffness_share(before), stiffness_share(after)
    change, size = reductions.combine(space.comm, np.array([squares @ (after - before) ** 2, squares @ after**2]))
    return float(np.sqrt(change / size)) if size else 0.0
