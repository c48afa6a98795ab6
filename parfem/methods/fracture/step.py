"""One load step of fracture: a staggered iteration that solves for the displacement and then the phase field."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from parfem.fem.field import Field
from parfem.methods.fracture.band import Margins
from parfem.methods.fracture.body import WeakenedBody
from parfem.methods.fracture.faces import Faces, along_the_tension
from parfem.methods.fracture.history import History
from parfem.methods.fracture.phase_field import Integrals, PhaseField
from parfem.methods.fracture.solution import FractureSolution
from parfem.methods.path import BREAKS_UNDER_LOAD, PATH_CURE, Growth
from parfem.models.fracture import TOKEN_STIFFNESS, Softening
from parfem.models.solid import principal_range
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, NumericalError
from parfem.parallel.scatter import add_rows
from parfem.parallel.stopwatch import Stopwatch
from parfem.solvers.linear import Tolerance
from parfem.solvers.newton import exact_line_search
from parfem.solvers.staggered import Anderson, Staggered

_LEAST_CHANGE = 1e-6  # in the damage, below which any step has converged
# A sweep's solve reduces the error by this factor, and a step's last to this fraction of the solution's norm.
_FORCING, _LAST_SOLVE = 0.05, 1e-5
_POLISHING = 1e-12  # a factor that only the second of those ends
_SWEEPS_BETWEEN_LOOKS = 8  # at whether the mesh is too coarse to go on
# A damaged leaf is assembled again in every sweep and enters the damage's own solves, which adds this to its cost.
_COST_OF_DAMAGE = 0.5
_MISTAKEN, _MOST_TRIES = 1e-3, 30  # of the energy: that in cells which a solve has wrongly taken to be open or shut
_USUAL_SWEEPS, _LEAST_MISTAKEN = 6, 1e-9  # past so many sweeps, that fraction falls towards this
_SAME_LOAD = 2e-3  # the relative change below which a load that contact depends on has settled
_SMEARED, _SEED = 0.1, 4.0  # the damage up to which no band has formed; and how much more the guess has in one
_AS_NEAR = 0.98  # of the highest demand on the strength


class Settings(NamedTuple):
    softening: Softening
    rtol: float
    most_sweeps: int
    stopwatch: Stopwatch


class Step(Staggered):
    """From the history `before` to the `body`'s loads, or to the multiple `scale` of them that dissipates `growth`.

    Over that scale, the last solve gave the displacement `u` at the free nodes for the damage `d`.
    """

    name, measured, cure = "fracture", "damage", PATH_CURE

    def __init__(
        self,
        settings: Settings,
        integrals: Integrals,
        body: WeakenedBody,
        before: History,
        growth: Growth,
        rtol: float | None,
    ) -> None:
        self.settings, self.body, self.before, self.growth, self.rtol = settings, body, before, growth, rtol
        self.space, self.comm, self.band, self.cells = body.space, body.space.comm, integrals.band, integrals.band.cells
        self.length = body.boundary.t - reductions.largest(self.comm, before.t) if growth is None else growth
        self.scale, self.lower = 1.0, self.space.free_from_cells(before.damage)[:, 0]
        self._take(self.space.free_from_cells(before.last_solved))
        # A damaged cell keeps its width. That of the others is measured along the last solve's tension.
        is_damaged, self.widths = before.damage.any(axis=(1, 2)), before.widths.copy()
        rows = integrals.cells[~is_damaged[integrals.cells]]
        self.widths[rows] = self.cells.widths_across(rows, self.stress[rows], self.least[rows])
        self.field = PhaseField(integrals, settings.softening, self.widths, self.lower)
        # A checkpoint of format 2 has no openings, and so has those of the present stress.
        is_unknown = (before.lost > 0) & ~before.openings.any(axis=(1, 2))
        self.openings = self._opened(before.openings, 2 * self.cells.modulus * before.lost * is_unknown)
        self.faces = Faces(self.cells, self.openings)
        self._compliances = (self.cells.volumes / self.cells.modulus)[self.faces.rows]

    def _take(self, u: np.ndarray) -> None:
        self.u, self.stress = u, self.cells.sound_stress(self.space.expand(u))  # as if the leaves were sound
        self.least, largest = principal_range(self.stress)
        self.tension = np.maximum(largest, 0) * ~self.cells.intact

    def _opened(self, openings: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        openings, rows = openings.copy(), np.flatnonzero(amounts > 0)
        openings[rows] += amounts[rows, None, None] * along_the_tension(self.stress[rows])
        return openings

    def taken(self) -> FractureSolution:
        with self.settings.stopwatch("solve"):
            if self.growth == 0:
                self._reach_the_strength()
                return self._solution(1)
            _, sweeps = self.converged(self._predicted(), self.settings.most_sweeps)
            # A step that must be done again may not have converged, and must not come to look as if it could stand.
            if not self._is_too_coarse():
                self._equilibrate(self.d, _POLISHING)
            return self._solution(sweeps)

    def _predicted(self) -> np.ndarray:
        """The damage, by its last rate, with the seed of a band through the hottest cell.

        Under a smooth stress, damage that is smeared over many lengths b is in equilibrium too. It carries more than
        one crack would, and nothing but a flaw breaks it up.
        """
        change = self.length * self.space.free_from_cells(self.before.damage_rate)[:, 0]
        if 0 < reductions.largest(self.comm, self.lower) < _SMEARED:
            demand, dim = self.tension / self.cells.strength * self.band.fine, self.space.dim
            hottest = np.flatnonzero(demand == demand.max(initial=0))
            normals = np.linalg.eigh(self.stress[hottest])[1][:, :, -1]
            plane = reductions.largest_with(
                self.comm, demand[hottest], np.hstack([self.space.forest.centres[hottest], normals])
            )[1]
            distances = (self.space.coordinates[: len(change)] - plane[:dim]) @ plane[dim:] / self.band.length
            change *= 1 + _SEED * np.cos(np.minimum(abs(distances), np.pi / 2))
        return np.clip(self.lower + change, self.lower, self.field.upper)

    def sweep(self, d: np.ndarray, count: int) -> tuple[np.ndarray, float, bool]:
        # One cell that opens and shuts by turns holds next to no energy, but keeps the damage from settling.
        self._equilibrate(d, mistaken=max(_MISTAKEN * 0.25 ** max(count - _USUAL_SWEEPS, 0), _LEAST_MISTAKEN))
        drive = self.cells.volumes * (self.tension * self.cells.material["strength"][:, 0] / self.cells.strength) ** 2
        drive /= 2 * self.cells.modulus
        if self.growth is None:
            driven, has_settled = self.field.minimum(drive, d), True
        else:
            driven, factor = self.field.grown(drive, d, self.scale**2, self.growth)
            has_settled = self._rescale(math.sqrt(factor))
        change = reductions.largest(self.comm, abs(driven - d))
        wanted = max(self.settings.rtol * reductions.largest(self.comm, driven - self.lower), _LEAST_CHANGE)
        is_met = count > 1 and change <= wanted and has_settled
        return driven, change, is_met or (count % _SWEEPS_BETWEEN_LOOKS == 0 and self._is_too_coarse())

    def mixed(self, anderson: Anderson, d: np.ndarray, driven: np.ndarray) -> np.ndarray:
        nodes = self.space.free
        mixed = nodes.spread(anderson.next(d[: nodes.owned], driven[: nodes.owned]))
        # A mixture that moves against the sweep heads for a saddle, such as two cracks in place of one.
        if not nodes.dot(mixed - d, driven - d) > 0:
            return driven
        return np.where(driven > self.lower, np.clip(mixed, self.lower, self.field.upper), driven)

    def _rescale(self, scale: float) -> bool:
        """Returns whether the last solve still holds."""
        self.scale, before = scale, self.scale
        return self.body.is_proportional or abs(scale - before) <= _SAME_LOAD * scale

    def _equilibrate(self, d: np.ndarray, reduction: float = _FORCING, mistaken: float = _MISTAKEN) -> None:
        """By a semi-smooth Newton method for the cells that are shut."""
        body, self.d, omega = self.body, d, self.field.degradations(d)
        self._lacking = (1 - TOKEN_STIFFNESS) * (1 - omega)
        for count in range(_MOST_TRIES):
            with self.settings.stopwatch("assemble"):
                body.weaken(omega, self.faces.shut(self.stress, self._lacking))
            energy, (u, stress) = max(self.space.free.dot(self.u, body.times(self.u)), 0), (self.u, self.stress)
            self._take(body.motion(u, self.scale, Tolerance(self.rtol, _LAST_SOLVE * math.sqrt(energy), reduction)))
            misses = self._missed(self.stress)
            if reductions.total(self.comm, (misses**2).sum(axis=(1, 2)) @ self._compliances) <= mistaken * energy:
                return
            if count:  # the first solve may have moved the supports
                self._take(u + self._distance(self.u - u, stress) * (self.u - u))

    def _missed(self, stress: np.ndarray) -> np.ndarray:
        """In the rows of the faces: the stress that they add to a sound one, less what the body's matrix has."""
        return self.faces.stress(self.faces.shut(stress, self._lacking), stress) - self.faces.stress(
            self.body.shut, stress
        )

    def _distance(self, change: np.ndarray, stress: np.ndarray) -> float:
        """Along the last solve's `change`, from the sound `stress` before it, to the least energy."""
        rows, curvature = self.faces.rows, self.space.free.dot(change, self.body.times(change))
        strains = self.cells.gradient(self.space.expand(change))[rows, 0] * self.cells.volumes[rows, None, None]

        def slope(distance: float) -> float:
            misses = self._missed(stress + distance * (self.stress - stress))
            return (distance - 1) * curvature + reductions.total(self.comm, np.vdot(misses, strains))

        return min(exact_line_search(slope, 1.0), 1.0)

    def _reach_the_strength(self) -> None:
        """Scale the loads until the first cell does, unless one has before."""
        self._equilibrate(self.lower)
        for _ in range(_MOST_TRIES):
            self._equilibrate(self.lower, _POLISHING)
            if reductions.count(self.comm, self.lower > 0):
                return
            demand = reductions.largest(self.comm, self.band.caution * self.tension / self.cells.strength)
            if not demand > 1e-4 * reductions.largest(self.comm, -self.least / self.cells.strength):
                raise InputError(
                    'steps.control: "path" finds no crack to follow, as no part that may crack is in tension; '
                    "the fracture model does not fail in compression"
                )
            if self._rescale(1 / demand):
                break
        else:
            raise NumericalError("no load is found at which the strength is first reached; lower the interference")
        if not self.body.is_proportional:
            self._equilibrate(self.lower, _POLISHING)

    def _margins(self) -> Margins:
        return Margins(self.band, self.space.expand(self.d), self.scale * self.tension / self.cells.strength)

    def _is_too_coarse(self) -> bool:
        return self._margins().too_coarse() is not None

    def _solution(self, sweeps: int) -> FractureSolution:
        body, space, cells, before, scale = self.body, self.space, self.cells, self.before, self.scale
        boundary = body.boundary if scale == 1 else body.problem.boundary(space, scale * body.boundary.t)
        u, forces = Field(space, space.expand(scale * self.u)), scale * body.times(self.u)
        stress, weakening = scale * self.stress, self.field.degradations(self.lower) - body.omega
        self._require_load_path(cells.volumes * np.einsum("cij,cij->c", stress, cells.gradient(u.values)[:, 0]))

        # By the trapezoidal rule, a step does (omega_before - omega) eps_before : C eps / 2 more work than it stores.
        earlier = cells.gradient(space.from_cells(before.u))[:, 0]
        lost = before.lost + weakening * np.einsum("cij,cij->c", stress, earlier) / 2
        damage = space.expand(self.d)[space.cell_nodes, None]
        rate = (damage - before.damage) / self.length if self.length > 0 else 0 * damage
        t, motion = np.full(len(lost), boundary.t), u.cell_values
        openings = self._opened(self.openings, weakening * (scale * self.tension) ** 2)
        energy, dissipation = scale * space.free.dot(self.u, forces), self.field.dissipation(self.d)
        cell_damage = np.einsum("ca,ca->c", cells.weights, damage[..., 0]) / cells.volumes
        extras = {
            "crack_area": reductions.total(self.comm, self.field.areas(self.d)),
            "dissipation": dissipation,
            "step_dissipation": dissipation - self.field.dissipation(self.lower),
            "work": energy / 2 + reductions.total(self.comm, cells.volumes * lost),
            "max_damage": reductions.largest(self.comm, self.d),
            "linear_iterations": body.iterations,
        }
        demand = reductions.largest(self.comm, scale * self.tension / cells.strength)
        closing = np.zeros_like(stress)
        closing[self.faces.rows] = self.faces.stress(body.shut, stress)
        solution = FractureSolution(
            body.problem,
            boundary,
            u,
            energy,
            {},
            sweeps,
            extras,
            weakening=reductions.largest(self.comm, self.d - self.lower),
            band_energy=reductions.smallest(self.comm, cells.fracture_energy) * self.band.length ** (space.dim - 1),
            strength_reached_at=boundary.t / demand if demand and not extras["max_damage"] else None,
            wishes=self._margins().wishes(1 + _COST_OF_DAMAGE * (cell_damage > 0)),
            band=self.band,
            cell_damage=cell_damage,
            omega=body.omega,
            faces=self.faces,
            closing=closing,
            dual=partial(self._dual, weakening),
            again=replace(before, damage_rate=rate, last_solved=motion / scale),
            after=History(t, damage, motion, self.widths, lost, rate, motion, openings, {}),
        )
        solution.after = replace(solution.after, contact=body.complete(solution, forces - scale * body.load))
        return solution

    def _dual(self, weakening: np.ndarray) -> Field:
        """The motion under the slope of log(tension) in the cells that have weakened, or that are about to."""
        if not reductions.count(self.comm, weakening > 0):
            demand = self.tension / self.cells.strength
            weakening = 1.0 * (demand >= _AS_NEAR * reductions.largest(self.comm, demand))
        rows, space, cells = np.flatnonzero(weakening > 0), self.space, self.cells
        amounts = weakening[rows] * self.tension[rows]
        amounts /= self.scale * reductions.total(self.comm, amounts * (cells.volumes * self.tension)[rows]) or 1
        slopes = amounts[:, None, None] * cells.stress_of(along_the_tension(self.stress[rows]), rows)
        forces = add_rows(np.zeros((space.size, space.dim)), space.cell_nodes[rows], cells.work_on_basis(slopes, rows))
        return Field(space, space.expand(self.body.response(space.accumulate(forces))))

    def _require_load_path(self, sound_energies: np.ndarray) -> None:
        """Forces must not hang on the token stiffness that broken cells keep."""
        omega = self.body.omega
        token, real = reductions.combine(self.comm, np.array([TOKEN_STIFFNESS * (1 - omega), omega]) @ sound_energies)
        if token > real and self.space.free.dot(self.body.load, self.u) > real:
            raise NumericalError(BREAKS_UNDER_LOAD)
