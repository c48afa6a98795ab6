"""One load step of fracture: a staggered iteration that solves for the displacement and then the phase field."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.field import Field
from parfem.formulas import Expression
from parfem.mesh.forest import Forest
from parfem.methods.datum import datum
from parfem.methods.fracture.band import Band, Margins
from parfem.methods.fracture.body import WeakenedBody
from parfem.methods.fracture.cells import Cells
from parfem.methods.fracture.history import History
from parfem.methods.fracture.length import require_usable_length
from parfem.methods.fracture.phase_field import Integrals, PhaseField
from parfem.methods.fracture.solution import FractureSolution
from parfem.methods.method import HistoryMethod
from parfem.methods.path import BREAKS_UNDER_LOAD, PATH_CURE, Growth, require_steady_body
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.fracture import SOFTENINGS, TOKEN_STIFFNESS
from parfem.models.solid import principal_range
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, NumericalError, warn
from parfem.solvers.linear import Tolerance
from parfem.solvers.staggered import Anderson, Staggered

_LEAST_CHANGE = 1e-6  # in the damage, below which any step has converged
# A sweep's solve reduces the error by this factor, and a step's last to this fraction of the solution's norm.
_FORCING, _LAST_SOLVE = 0.05, 1e-5
_POLISHING = 1e-12  # a factor that only the second of those ends
_SWEEPS_BETWEEN_LOOKS = 8  # at whether the mesh is too coarse to go on
# A damaged leaf is assembled again in every sweep and enters the damage's own solves, which adds this to its cost.
_COST_OF_DAMAGE = 0.5
_BROKEN, _IMBALANCE = 0.8, 1.3
_MOST_CLOSING = 0.2  # of the broken cells' change of volume


class FractureMethod(HistoryMethod):
    """A step has converged when a sweep changes the damage by less than `nonlinear_rtol` of the step's change."""

    def __init__(
        self,
        problem: Problem,
        degree: int = 1,
        length: float | None = None,
        softening: str = "linear",
        intact: Expression | None = None,
        cells_per_length: float = 2.0,
        nonlinear_rtol: float = 0.01,
        nonlinear_iterations: int = 300,
    ) -> None:
        super().__init__(problem, degree)
        require_steady_body(problem, "fracture")
        self.length, self.cells_per_length, self.intact = length, cells_per_length, intact
        self.softening, self.rtol, self.most_sweeps = SOFTENINGS[softening], nonlinear_rtol, nonlinear_iterations
        self._integrals: Integrals | None = None
        self._body: WeakenedBody | None = None

    def check(self, forest: Forest) -> None:
        super().check(forest)
        cells = Cells(self.problem, self.space_on(forest), self.intact)
        require_usable_length(cells, self.length, self.cells_per_length)

    def step(self, forest: Forest, start: State | None, t: float, growth: Growth, rtol: float | None) -> Solution:
        boundary, _ = self._opening(forest, start, t)
        return Step(self, boundary, History.of(start, boundary.space), growth, rtol).taken()

    def warn_of_limits(self, solution: Solution) -> None:
        assert isinstance(solution, FractureSolution)
        comm, cells, extras = solution.space.comm, solution.band.cells, solution.extras
        swelling = np.einsum("cqii->c", cells.gradient(solution.u.values))
        swelling *= cells.volumes * (solution.cell_damage > _BROKEN)
        closing, moving = reductions.total(comm, np.maximum(-swelling, 0)), reductions.total(comm, abs(swelling))
        if closing > _MOST_CLOSING * moving + 1e-12 * reductions.total(comm, cells.volumes):
            warn(
                "crack-closes",
                "a crack is pressed shut, but the model has no contact: its faces pass through each other, "
                "so the part is too soft from then on",
            )
        lost, dissipation = extras["work"] - solution.energy / 2, extras["dissipation"]
        if extras["max_damage"] > _BROKEN and not dissipation / _IMBALANCE < lost < dissipation * _IMBALANCE:
            warn(
                "energy-balance",
                f"the work that is not stored differs from the crack's energy by over {_IMBALANCE - 1:.0%}, as after a "
                "jump, or where a crack slides more than it opens; the curve past the peak is uncertain",
            )
        is_broken = solution.space.free_from_cells(solution.after.damage)[:, 0] > _BROKEN
        if reductions.count(comm, is_broken & solution.boundary.constraints.is_fixed.all(axis=1)):
            warn(
                "crack-at-support",
                "a crack has reached a clamped place. Along one it costs only half the fracture energy, and a clamp "
                "raises the stress more than a real grip; if the part should not break there, add physics.intact",
            )

    def integrals_on(self, boundary: AppliedConditions) -> Integrals:
        """They are kept while the mesh stays the same."""
        if self._integrals is None or self._integrals.band.cells.space is not boundary.space:
            assert self.length is not None
            if self._body is not None:
                self._body.destroy()
            self._integrals = self._body = None
            cells = Cells(self.problem, boundary.space, self.intact)
            self._integrals = Integrals(Band(cells, self.length, self.length / self.cells_per_length))
        return self._integrals

    def body_with(self, boundary: AppliedConditions, omega: np.ndarray) -> WeakenedBody:
        if self._body is None:
            self._body = WeakenedBody(self.problem, boundary, omega)
        else:
            self._body.weaken(omega)
        return self._body


class Step(Staggered):
    """From the history `before` to the loads of `boundary`, or to the multiple of them that dissipates `growth`.

    Under the loads of `boundary`, the last solve gave the displacement `u` at the free nodes for the damage `d`.
    """

    name, measured, cure = "fracture", "damage", PATH_CURE

    def __init__(
        self, method: FractureMethod, boundary: AppliedConditions, before: History, growth: Growth, rtol: float | None
    ) -> None:
        self.method, self.boundary, self.before, self.growth, self.rtol = method, boundary, before, growth, rtol
        self.space, self.comm, self.linear_iterations = boundary.space, boundary.space.comm, 0
        self.length = boundary.t - reductions.largest(self.comm, before.t) if growth is None else growth
        self.factor = 1.0  # on the driving energy, and so the square of that on the loads
        with method.stopwatch("assemble"):
            self.integrals = method.integrals_on(boundary)
            self.band, self.cells = self.integrals.band, self.integrals.band.cells
            self.load, self.datum = method.problem.load_vector(boundary), datum(method.problem, boundary)
            self.lower = self.space.free_from_cells(before.damage)[:, 0]
            self.u = self.space.free_from_cells(before.last_solved)
            self.widths = self._widths()
            self.field = PhaseField(self.integrals, method.softening, self.widths, self.lower)

    def _widths(self) -> np.ndarray:
        """A damaged cell keeps its width. That of the others is measured along the last solve's tension."""
        widths, rows = self.before.widths.copy(), self.integrals.cells
        rows = rows[~self.before.damage[rows].any(axis=(1, 2))]
        stress = self.cells.sound_stress(self.space.expand(self.u))[rows]
        widths[rows] = self.cells.widths_across(rows, stress, principal_range(stress)[0])
        return widths

    def taken(self) -> FractureSolution:
        with self.method.stopwatch("solve"):
            rate = self.space.free_from_cells(self.before.damage_rate)[:, 0]
            predicted = np.clip(self.lower + self.length * rate, self.lower, self.field.upper)
            if self.growth == 0:
                self._equilibrate(predicted)
                self._equilibrate(predicted, _POLISHING)
                return self._solution(self._elastic_limit(), 1)
            _, sweeps = self.converged(predicted, self.method.most_sweeps)
            # A step that must be done again may not have converged, and must not come to look as if it could stand.
            if not self._is_too_coarse():
                self._equilibrate(self.d, _POLISHING)
            return self._solution(math.sqrt(self.factor), sweeps)

    def sweep(self, d: np.ndarray, count: int) -> tuple[np.ndarray, float, bool]:
        self._equilibrate(d)
        drive = self.cells.volumes * (self.tension * self.cells.material["strength"][:, 0] / self.cells.strength) ** 2
        drive /= 2 * self.cells.modulus
        if self.growth is None:
            driven = self.field.minimum(drive, d)
        else:
            driven, self.factor = self.field.grown(drive, d, self.factor, self.growth)
        change = reductions.largest(self.comm, abs(driven - d))
        wanted = max(self.method.rtol * reductions.largest(self.comm, driven - self.lower), _LEAST_CHANGE)
        ends = (count > 1 and change <= wanted) or (count % _SWEEPS_BETWEEN_LOOKS == 0 and self._is_too_coarse())
        return driven, change, ends

    def mixed(self, anderson: Anderson, d: np.ndarray, driven: np.ndarray) -> np.ndarray:
        nodes = self.space.free
        mixed = nodes.spread(anderson.next(d[: nodes.owned], driven[: nodes.owned]))
        # A mixture that moves against the sweep heads for a saddle, such as two cracks in place of one.
        if not nodes.dot(mixed - d, driven - d) > 0:
            return driven
        return np.where(driven > self.lower, np.clip(mixed, self.lower, self.field.upper), driven)

    def _equilibrate(self, d: np.ndarray, reduction: float = _FORCING) -> None:
        with self.method.stopwatch("assemble"):
            self.d, self.body = d, self.method.body_with(self.boundary, self.field.degradations(d))
        energy = self.space.free.dot(self.u, self.body.solver.times(self.u))
        tolerance = Tolerance(self.rtol, _LAST_SOLVE * math.sqrt(max(energy, 0)), reduction)
        self.u, iterations = self.body.solver.solve(self.load, self.boundary.prescribed, self.u, tolerance, self.datum)
        self.linear_iterations += iterations
        self.stress = self.cells.sound_stress(self.space.expand(self.u))  # (leaves, dim, dim), as if they were sound
        self.least, largest = principal_range(self.stress)
        self.tension = np.maximum(largest, 0) * ~self.cells.intact

    def _elastic_limit(self) -> float:
        """The factor on the loads at which the first cell reaches its strength, or 1 if one has before."""
        if reductions.count(self.comm, self.lower > 0):
            return 1.0
        demand = reductions.largest(self.comm, self.band.caution * self.tension / self.cells.strength)
        if not demand > 1e-4 * reductions.largest(self.comm, -self.least / self.cells.strength):
            raise InputError(
                'steps.control: "path" finds no crack to follow, as no part that may crack is in tension; '
                "the fracture model does not fail in compression"
            )
        return 1 / demand

    def _margins(self, scale: float) -> Margins:
        return Margins(self.band, self.space.expand(self.d), scale * self.tension / self.cells.strength)

    def _is_too_coarse(self) -> bool:
        return self._margins(math.sqrt(self.factor)).too_coarse() is not None

    def _solution(self, scale: float, sweeps: int) -> FractureSolution:
        problem, space, cells, before = self.method.problem, self.space, self.cells, self.before
        boundary = self.boundary if scale == 1 else problem.boundary(space, scale * self.boundary.t)
        u, forces = Field(space, space.expand(scale * self.u)), scale * self.body.solver.times(self.u)
        omega, stress, sound = self.body.omega, scale * self.stress, problem.flux_of(u, boundary.t)
        self._require_load_path(omega, cells.volumes * np.einsum("cij,cij->c", stress, cells.gradient(u.values)[:, 0]))

        # By the trapezoidal rule, a step does (omega_before - omega) eps_before : C eps / 2 more work than it stores.
        earlier = cells.gradient(space.from_cells(before.u))[:, 0]
        lost = (self.field.degradations(self.lower) - omega) * np.einsum("cij,cij->c", stress, earlier) / 2
        damage = space.expand(self.d)[space.cell_nodes, None]
        rate = (damage - before.damage) / self.length if self.length > 0 else 0 * damage
        t, motion = np.full(len(lost), boundary.t), u.cell_values
        after = History(t, damage, motion, self.widths, before.lost + lost, rate, motion)
        energy, areas = scale * space.free.dot(self.u, forces), self.field.areas(self.d)
        dissipation = self.field.dissipation(self.d)
        cell_damage = np.einsum("ca,ca->c", cells.weights, damage[..., 0]) / cells.volumes
        extras = {
            "crack_area": reductions.total(self.comm, areas),
            "dissipation": dissipation,
            "step_dissipation": dissipation - self.field.dissipation(self.lower),
            "work": energy / 2 + reductions.total(self.comm, cells.volumes * after.lost),
            "max_damage": reductions.largest(self.comm, self.d),
            "linear_iterations": self.linear_iterations,
        }
        return FractureSolution(
            problem,
            boundary,
            u,
            energy,
            boundary.reactions(forces - scale * self.load, u, lambda b: omega[b.cells, None, None, None] * sound(b)),
            sweeps,
            extras,
            weakening=reductions.largest(self.comm, self.d - self.lower),
            wishes=self._margins(scale).wishes(1 + _COST_OF_DAMAGE * (cell_damage > 0)),
            band=self.band,
            cell_damage=cell_damage,
            omega=omega,
            again=replace(before, damage_rate=rate, last_solved=motion / scale),
            after=after,
        )

    def _require_load_path(self, omega: np.ndarray, sound_energies: np.ndarray) -> None:
        """Forces must not hang on the token stiffness that broken cells keep."""
        token, real = reductions.combine(self.comm, np.array([TOKEN_STIFFNESS * (1 - omega), omega]) @ sound_energies)
        if token > real and self.space.free.dot(self.load, self.u) > real:
            raise NumericalError(BREAKS_UNDER_LOAD)
