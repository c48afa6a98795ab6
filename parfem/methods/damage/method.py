"""One load step of damage: a staggered iteration on the history r, with the secant stiffness."""

from __future__ import annotations

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.field import Field
from parfem.mesh.forest import Forest
from parfem.methods.damage.history import History
from parfem.methods.damage.smoothed_stress import SmoothedStress
from parfem.methods.damage.solution import DamageSolution
from parfem.methods.method import HistoryMethod
from parfem.methods.mixed.equilibrium import Equilibrium
from parfem.methods.mixed.method import Mixed
from parfem.methods.mixed.scales import degradation
from parfem.methods.mixed.system import MixedSystem
from parfem.methods.path import BREAKS_UNDER_LOAD, PATH_CURE, Growth, require_steady_body
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.methods.wishes import MeshWishes
from parfem.models.damage import weakened
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError, warn
from parfem.solvers.staggered import Anderson, Staggered

# A linear solve reduces its residual by this factor, within these multiples of the nonlinear tolerance.
_FORCING, _TIGHTEST, _LOOSEST = 0.05, 0.01, 0.3
# The preconditioner is renewed when a cell's stiffness has changed by this factor.
_STALE = 3.0
# A local law softens cell by cell, in jerks that a step along the path need not follow.
_WEAKENING_THAT_COUNTS = 0.3
# Past this r the body has come apart, and further iterations would overflow.
_RUPTURE = 1e12
# A damaged leaf is assembled again in every iteration, which adds this fraction to its cost.
_COST_OF_DAMAGE = 0.25
_SOFTENED, _RUPTURED = 0.5, 0.01  # fractions of the strength that are left


class DamageMethod(HistoryMethod, Mixed):
    """A step has converged when updating the damage changes the stress by less than `nonlinear_rtol`."""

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
        self.rtol, self.most_sweeps = nonlinear_rtol, nonlinear_iterations
        self._on_mesh: tuple[Equilibrium, SmoothedStress] | None = None
        self._preconditioned_for = np.empty(0)

    def check(self, forest: Forest) -> None:
        super().check(forest)
        space = self.space_on(forest)
        SmoothedStress(self.problem, space, space, 0.0)

    def step(self, forest: Forest, start: State | None, t: float, growth: Growth, rtol: float | None) -> Solution:
        boundary, _ = self._opening(forest, start, t)
        return Step(self, boundary, History.of(start, boundary.space), growth, rtol).taken()

    def warn_of_limits(self, solution: Solution) -> None:
        assert isinstance(solution, DamageSolution)
        if reductions.count(solution.space.comm, solution.smoothed.too_wide & (solution.after.q < _SOFTENED)):
            warn(
                "coarse-band",
                "the band's cells are coarse for so brittle a material, so it may take the wrong direction and "
                "dissipate too little; compare with a finer mesh, by mesh.refine or adapt.max_level",
            )

    def prepared(self, boundary: AppliedConditions, integrity: np.ndarray) -> tuple[Equilibrium, SmoothedStress]:
        """The matrices, the solver and the smoothing of the stress, which last as long as the mesh does."""
        space = boundary.space
        if self._on_mesh is not None and self._on_mesh[1].space is not space:
            self._on_mesh[0].destroy()
            self._on_mesh = None
        if self._on_mesh is None:
            system = MixedSystem(self.problem, space, boundary.t, self.orthogonal, integrity)
            equilibrium = Equilibrium(system, boundary)
            self._on_mesh = equilibrium, SmoothedStress(self.problem, space, system.pressure_space, boundary.t)
            self._preconditioned_for = degradation(integrity)
        return self._on_mesh

    def soften(self, equilibrium: Equilibrium, integrity: np.ndarray) -> None:
        with self.stopwatch("assemble"):
            equilibrium.system.soften(integrity)
            drift = abs(np.log(degradation(integrity) / self._preconditioned_for))
            if reductions.largest(equilibrium.system.space.comm, drift) > np.log(_STALE):
                equilibrium.precondition()
                self._preconditioned_for = degradation(integrity)


class Step(Staggered):
    """From the history `before` to the loads of `boundary`, or to the multiple of them that dissipates `growth`."""

    name, measured, cure = "damage", "stress", PATH_CURE

    def __init__(
        self, method: DamageMethod, boundary: AppliedConditions, before: History, growth: Growth, rtol: float | None
    ) -> None:
        self.method, self.boundary, self.before, self.growth, self.rtol = method, boundary, before, growth, rtol
        self.space, self.comm, self.linear_iterations, self.scale = boundary.space, boundary.space.comm, 0, 1.0
        self.length = boundary.t - before.t if growth is None else np.full_like(before.t, growth)
        with method.stopwatch("assemble"):
            self.equilibrium, self.smoothed = method.prepared(boundary, before.integrity)
            self.equilibrium.load(boundary)
        u, p = np.split(before.motion + before.motion_rate * self.length[:, None, None], [-1], axis=2)
        self.pair = self.space.free_from_cells(u), self.smoothed.regions.free_from_cells(p)

    def taken(self) -> DamageSolution:
        with self.method.stopwatch("solve"):
            predicted = np.maximum(self.before.r + self.before.r_rate * self.length, self.before.r)
            r, sweeps = self.converged(predicted, self.method.most_sweeps)
            # Only damage that a solution has demanded is kept, and the fields are in equilibrium with it.
            self._equilibrate(self._integrity_at(r))
            return self._solution(r, sweeps)

    def sweep(self, r: np.ndarray, count: int) -> tuple[np.ndarray, float, bool]:
        before, smoothed = self.before, self.smoothed
        self._equilibrate(integrity := self._integrity_at(r))
        deviator = smoothed.effective_deviator(self.space.expand(self.pair[0]))
        demand = smoothed.demand(deviator)
        self.scale = 1.0 if self.growth is None else before.factor_to_dissipate(self.growth, demand, smoothed)
        demanded = np.maximum(before.r, self.scale * demand)
        if not reductions.largest(self.comm, demanded) < _RUPTURE:
            return demanded, np.inf, False
        # The relative change in the L2 norm of the deviator.
        squares = smoothed.volumes * np.einsum("ci,ci->c", deviator, deviator)
        old, new = degradation(integrity), degradation(self._integrity_at(demanded))
        change, size = reductions.combine(self.comm, np.array([squares @ (new - old) ** 2, squares @ new**2]))
        if (change := float(np.sqrt(change / size)) if size else 0.0) <= self.method.rtol:
            self._require_load_path(squares * old, old > integrity)
        return demanded, change, change <= self.method.rtol

    def mixed(self, anderson: Anderson, r: np.ndarray, demanded: np.ndarray) -> np.ndarray:
        r = np.exp(np.minimum(anderson.next(np.log(r), np.log(demanded)), np.log(_RUPTURE)))
        return np.where(demanded == self.before.r, demanded, np.maximum(r, self.before.r))

    def _integrity_at(self, r: np.ndarray) -> np.ndarray:
        return weakened(self.before.q, self.smoothed.softening, r - self.before.r) / r

    def _equilibrate(self, integrity: np.ndarray) -> None:
        self.method.soften(self.equilibrium, integrity)
        self.pair, iterations = self.equilibrium.solve(self.pair, self._target)
        self.linear_iterations += iterations

    def _target(self, load: float, residual: float, size: float) -> float:
        if self.rtol is not None:
            return self.rtol * load
        tightest, loosest = (factor * self.method.rtol * size for factor in (_TIGHTEST, _LOOSEST))
        return max(float(np.clip(_FORCING * residual, tightest, loosest)), 1e-10 * load)

    def _require_load_path(self, energies: np.ndarray, is_ruptured: np.ndarray) -> None:
        """Forces must not hang on the token stiffness of ruptured cells, as they do if those hold half the energy."""
        has_forces = self.boundary.terms or self.method.problem.loads.source is not None
        if has_forces and reductions.total(self.comm, energies * (is_ruptured - 0.5)) > 0:
            raise NumericalError(BREAKS_UNDER_LOAD)

    def _solution(self, r: np.ndarray, sweeps: int) -> DamageSolution:
        space, smoothed, before, boundary = self.space, self.smoothed, self.before, self.boundary
        problem, pair = self.method.problem, (self.scale * self.pair[0], self.scale * self.pair[1])
        if self.growth is not None:
            self.equilibrium.load(boundary := problem.boundary(space, self.scale * boundary.t))
        energy, residual = self.equilibrium.energy_and_residual(pair)
        u, p = Field(space, space.expand(pair[0])), Field(smoothed.regions, smoothed.regions.expand(pair[1]))
        after = before.advanced(problem, smoothed, u, p, r, boundary.t, self.length)
        extras = {
            "dissipation": reductions.total(self.comm, smoothed.volumes * after.dissipated),
            "step_dissipation": reductions.total(self.comm, smoothed.volumes * (after.dissipated - before.dissipated)),
            "max_damage": reductions.largest(self.comm, after.damage),
            "linear_iterations": self.linear_iterations,
        }
        return DamageSolution(
            problem,
            boundary,
            u,
            energy,
            boundary.reactions(residual, u),
            sweeps,
            extras,
            weakening=reductions.largest(self.comm, before.q - after.q) * _WEAKENING_THAT_COUNTS,
            wishes=MeshWishes(self._too_coarse(after), None, after.r == 1, 1 + _COST_OF_DAMAGE * (after.r > 1)),
            p=p,
            integrity=after.integrity,
            smoothed=smoothed,
            before=before,
            after=after,
        )

    def _too_coarse(self, after: History) -> np.ndarray | None:
        """A path goes where the band's tip leads, so the cells there must be fine enough to turn it."""
        at_tip = self.smoothed.too_wide & (after.q < self.before.q) & (after.q > _RUPTURED)
        if self.growth is None or not reductions.count(self.comm, at_tip):
            return None
        return self.space.forest.vertices.with_neighbours(at_tip) & self.smoothed.too_wide
