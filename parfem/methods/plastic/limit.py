"""The limit load, by Hencky's law and without a path. Everything is collective.

The loads are dead + factor * live. The live loads' work, live . u, is held while the energy is minimised, and the
factor is the multiplier of that constraint. It rises to the limit as the motion grows, which it does in stages.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.mesh.forest import Forest
from parfem.methods.contact.assembly import Assembly, OnePiece
from parfem.methods.contact.bolts import Shank
from parfem.methods.contact.checking import require_sound_assembly
from parfem.methods.contact.elastic import ElasticPath
from parfem.methods.contact.equilibrium import equilibrium
from parfem.methods.contact.rigid import Loose
from parfem.methods.linearised import Linearised
from parfem.methods.method import Method
from parfem.methods.plastic.body import RUNAWAY, Body, Stage
from parfem.methods.plastic.checking import loads_naming_t, require_failure_loads, require_plastic_body
from parfem.methods.plastic.solution import PlasticSolution
from parfem.methods.plastic.stability import elastic, warn_of_buckling
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.inelastic import InelasticSolid, deviator, length
from parfem.models.plasticity import VON_MISES, Hencky
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, NumericalError, collective
from parfem.solvers.linear import Tolerance

# The growth of the motion. The factor's shortfall falls as 1 / motion or faster, so it is half the last gain.
_STAGE = 3
_STAGES, _MULTIPLIERS = ("motion_before", "mechanism"), "multipliers at the limit"  # in the state
_LEAST_FLOW = 4  # the loads' work over twice the elastic energy, from which the part is taken to flow
_MOST_STAGES, _MOST_NEWTON_STEPS = 9, 50
_NEXT_TO_NOTHING = 1e-3  # of the load at first yield
_FORCING = 0.2  # what each linear solve leaves of its error
_SETTLED = 0.02  # of the accuracy: what Newton's next step may still change of the energy
_DEAD_LOADS = (
    "boundary: the loads that do not name t make the part collapse by themselves; lower them, or name t in them"
)


class NoMechanism(InputError):
    pass


class Ray(NamedTuple):
    """The straight line through the loads at the factors `first` and `last`.

    The factor is t, or if `scales` it multiplies the loads that there are at t = `at`.
    """

    first: float
    last: float
    scales: bool = False
    at: float = 1.0

    def loaded(self, problem: Problem, factor: float) -> tuple[Problem, float]:
        """The problem under that factor, and its t."""
        if not self.scales:
            return problem, factor
        return replace(problem, loads=replace(problem.loads, factor=factor)), self.at


@dataclass(kw_only=True)
class LimitSolution(PlasticSolution):
    """The mechanism, whose size is arbitrary. `given` is the problem with its own law and temperature."""

    factor: float
    shortfall: float  # by how much the factor would still rise on this mesh
    ray: Ray
    given: Problem
    live_work: float

    @property
    def is_premature(self) -> bool:
        """Whether the case has asked for a higher load, and not for this one."""
        return isinstance(self.law, Hencky) and self.law.hardened


class LimitAnalysis(Method):
    """For `goal = "failure"`. The factor multiplies the loads that name t, or all if none does."""

    def check(self, forest: Forest) -> None:
        require_plastic_body(self.problem, self.space_on(forest))
        super().check(forest)
        self.shanks = require_sound_assembly(self.problem, self.space_on(forest))
        require_failure_loads(self.problem, self.space_on(forest))

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> LimitSolution:
        ray = Ray(0.0, 1.0, scales=not loads_naming_t(self.problem))
        limit = limit_of(self, forest, start or State(), ray, tolerance or Tolerance(), self.shanks, hardened=False)
        if limit.factor <= 0:
            raise InputError(_DEAD_LOADS)
        return limit

    def warn_of_limits(self, solution: Solution) -> None:
        warn_of_buckling(solution, "its limit load")


def limit_of(
    method: Method, forest: Forest, start: State, ray: Ray, tolerance: Tolerance, shanks: list[Shank], hardened: bool
) -> LimitSolution:
    """Its state keeps all else that the `start` has."""
    given, space, model = method.problem, method.space_on(forest), method.problem.model
    assert isinstance(model, InelasticSolid)
    # Neither heat nor a prescribed motion changes a limit load.
    problem = replace(given.cold(), model=Hencky(space.dim, model.plane, hardened))
    ends = [ray.loaded(problem, factor) for factor in (ray.first, ray.last)]
    boundaries = [loaded.boundary(space, t) for loaded, t in ends]
    assembly = _assembly(method, boundaries[1], start, tolerance, shanks)
    with Body(problem, boundaries[1], method.stopwatch, tolerance, assembly) as body:
        first, last = (loaded.load_vector(boundary) for (loaded, _), boundary in zip(ends, boundaries))
        live = (last - first) / (ray.last - ray.first)
        search = _Search(body, first - ray.first * live, live, tolerance.accuracy)
        guesses = [space.free_from_cells(start.nodal[name]) for name in _STAGES if name in start.nodal]
        before, stage, factor, shortfall = search.limit(guesses)
    body.problem, t = ray.loaded(problem, factor)
    body.boundary, load = body.problem.boundary(space, t), search.dead + factor * live
    motions = {name: space.expand(u)[space.cell_nodes] for name, u in zip(_STAGES, (before, stage.u))}
    cellwise = {"ray": np.tile(np.array(ray, float), (len(forest), 1))}
    if isinstance(assembly, Assembly):
        motions[_MULTIPLIERS] = assembly.on_leaves(assembly.touch.multipliers)
    state = State(start.nodal | motions, start.cellwise | cellwise)
    found = {"factor": factor, "shortfall": shortfall, "ray": ray, "given": given, "live_work": body.dot(live, stage.u)}
    return LimitSolution.of(body, stage, load, again=state, after=state, work=body.dot(load, stage.u) / 2, **found)


def _assembly(
    method: Method, boundary: AppliedConditions, start: State, tolerance: Tolerance, shanks: list[Shank]
) -> OnePiece:
    """Any clearance closes in a mechanism. A fit or a preload changes a limit load only by its friction."""
    problem = method.problem
    if not problem.is_assembly:
        return OnePiece(boundary)
    assembly = Assembly(problem, boundary, shanks, State(cellwise=start.cellwise))
    if assembly.has_friction and shanks and "t" not in start.cellwise:
        with Linearised(cold := elastic(problem), boundary, method.stopwatch, tolerance) as body:
            fitted = Assembly(cold, boundary, shanks, State())
            ElasticPath(body, fitted, State(), None, tolerance).go_to(-1.0)
            assembly.bolts = fitted.bolts
    assembly.bolts[0] *= assembly.has_friction
    assembly.begin(np.minimum(assembly.points.gaps(boundary.t), 0) * assembly.has_friction)
    if _MULTIPLIERS in start.nodal:
        assembly.guess(assembly.at_vertices(start, _MULTIPLIERS))
    return assembly


def ray_in(state: State, forest: Forest) -> Ray:
    first, last, scales, at = reductions.largest_with(forest.comm, np.zeros(len(forest)), state.cellwise["ray"])[1]
    return Ray(first, last, bool(scales), at)


class _Search:
    def __init__(self, body: Body, dead: np.ndarray, live: np.ndarray, accuracy: float) -> None:
        self.body, self.dead, self.live, self.accuracy = body, dead, live, accuracy
        self.unheld = body.boundary.constraints.unheld_part
        self._of_bolts = body.of_bolts(body.assembly.misfits(body.boundary.t, 1.0)[1])

    def limit(self, guesses: list[np.ndarray]) -> tuple[np.ndarray, Stage, float, float]:
        """The last two stages, the factor, and its shortfall. The `guesses` are another mesh's two, if any."""
        body = self.body
        if not guesses:
            guesses = [(first := self._at_first_yield()) * _STAGE, first * _STAGE**2]
        low, high = map(self.unheld, guesses)
        stage, factor = self._balanced(low, 4 * self.accuracy)
        guess = high + stage.u - low
        for count in itertools.count(1):
            before, earlier, (stage, factor) = stage.u, factor, self._balanced(guess, self.accuracy)
            guess = stage.u + _STAGE * (stage.u - before)  # what is elastic does not grow
            shortfall = abs(factor - earlier) / (_STAGE - 1) + _SETTLED * self.accuracy * abs(factor)
            flow = body.dot(stage.forces, stage.u) / body.norm(stage.stress) ** 2
            # A mesh that locks goes on rising. Only a finer one can tell more.
            if flow > _LEAST_FLOW and (shortfall <= self.accuracy * abs(factor) / 2 or flow > 4 / self.accuracy):
                break
            if count == _MOST_STAGES:
                raise NoMechanism(
                    "adapt.goal: no multiple of the loads makes the part collapse, since yielding keeps the volume "
                    "and springs never fail; check the supports, or give a finer mesh if it has only a few cells"
                )
        return before, body.with_balanced_reactions(stage, self.dead + factor * self.live), factor, shortfall

    def _at_first_yield(self) -> np.ndarray:
        body, law = self.body, self.body.law
        assert isinstance(law, Hencky)
        if not reductions.count(body.comm, self.unheld(self.live) != 0):
            raise NoMechanism("adapt.goal: no load acts on the part, so none can make it fail; add one")
        body.linearise()
        u = body.response(self.live, _FORCING / 4)
        with collective(body.comm):
            materials = (body.problem.materials.at(batch, body.boundary.t) for batch in body.points.batches)
            strengths = body.points.joined(map(law.strength, materials))
        strain = body.strains(u)
        stress = VON_MISES * body.moduli * np.maximum(length(deviator(strain)), 1e-3 * length(strain))
        factor = 1 / reductions.largest(body.comm, stress / strengths)
        if isinstance(body.assembly, Assembly):
            self._require_held(body.assembly, factor)
        return factor * u

    def _require_held(self, assembly: Assembly, first_yield: float) -> None:
        """A body that falls off under next to nothing has no limit load to find."""
        body, touch, load = self.body, assembly.touch, self.dead + _NEXT_TO_NOTHING * first_yield * self.live
        if assembly.slices:
            load = load + body.space.accumulate(body.points.forces(body.elastic_stress(np.asarray(self._of_bolts))))
        try:
            equilibrium(body, assembly, body.tangent(), load, 0 * load, Tolerance(reduction=0.1, accuracy=1.0))
        except Loose as loose:
            raise NoMechanism(
                f"adapt.goal: {loose} under any load, as nothing but contact holds it; support it"
            ) from None
        assembly.begin(touch.gaps)

    def _balanced(self, u: np.ndarray, accuracy: float) -> tuple[Stage, float]:
        """Newton's method. A flowing part is softest along u itself, so that is the way back to the constraint."""
        body, work = self.body, self.body.dot(self.live, u)
        stage, gain = body.stage(u, body.strains(u) - self._of_bolts, body.virgin), np.inf
        for count in range(_MOST_NEWTON_STEPS):
            factor = body.dot(stage.forces - self.dead, stage.u) / work
            if gain <= _SETTLED * accuracy * abs(factor) * work:
                return stage, factor
            if body.dot(stage.u, stage.u) > RUNAWAY**2 * body.dot(u, u):
                break
            load = self.dead + factor * self.live
            stage = body.pressed(stage, load, 0.0, settles=False, augments=count > 0)
            body.linearise(stage, body.virgin)
            direction = body.response(residual := self.unheld(load - stage.forces), _FORCING)
            direction -= body.dot(self.live, direction) / work * stage.u
            stage, gain = body.advanced(stage, body.virgin, load, direction), body.dot(residual, direction) / 2
        if reductions.count(body.comm, self.unheld(self.dead) != 0):
            raise NoMechanism(_DEAD_LOADS)
        raise NumericalError("the search for the limit load does not settle; give a finer mesh or a looser tolerance")
