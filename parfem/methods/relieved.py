"""Inertia relief: a free body, whose own acceleration balances its loads. Everything is collective.

With the rigid motions R that no support holds, the load vector b and the mass matrix M, the acceleration is R a, where

    (R . M R) a = R . b

The body then carries b - M R a, which is in balance. So pins that hold just those motions take no force.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parfem.fem.batch import cell_batches
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.formulas import parse
from parfem.mesh.forest import Forest
from parfem.mesh.measures import bounding_box, diagonal
from parfem.methods.bodies import body_count
from parfem.methods.method import Method, Starts, Wrapper
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.methods.well_posed import unheld_motions
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective, warn
from parfem.parallel.scatter import add_rows
from parfem.solvers.linear import Tolerance

_KEY = "physics.inertia_relief"
# Of the sum of the loads' sizes: what is rounding, what a mesh's facets may leave, and what is no balance at all.
_ROUNDING, _BALANCED, _UNBALANCED = 1e-10, 1e-3, 1e-2


class Relieved(Wrapper):
    """A body without a density of its own has a uniform one, which may take up only what the mesh leaves over."""

    def __init__(self, method: Method, has_density: bool) -> None:
        super().__init__(method)
        self._has_density = has_density

    def check(self, forest: Forest) -> None:
        if (count := body_count(space := self.space_on(forest))) > 1:
            raise InputError(f"{_KEY}: it is for one body, and the mesh has {count}; join them, or solve each alone")
        pins = _FreeBody(self.problem, space, 1.0, self._has_density).pins
        if not reductions.count(space.comm, pins):
            warn("idle-relief", f"{_KEY}: it has no effect, as the supports hold the body; remove one of the two")
        self.method.under(replace(self.problem, pins=pins)).check(forest)

    def solve_each(
        self, problems: Sequence[Problem], forest: Forest, starts: Starts, t: float, tolerance: Tolerance
    ) -> list[Solution]:
        with self.stopwatch("assemble"):
            body = _FreeBody(self.problem, self.space_on(forest), t, self._has_density)
            relieved, entries = zip(*map(body.relieved, problems))
        pinned = [replace(problem, pins=body.pins) for problem in relieved]
        solutions = self.method.solve_each(pinned, forest, [*map(body.on_its_pins, starts)], t, tolerance)
        for solution, problem, extras in zip(solutions, relieved, entries):
            solution.problem, solution.boundary = problem, problem.boundary(body.space, t)
            solution.u, solution.extras = body.without_drift(solution.u), solution.extras | extras
        return solutions


class _FreeBody:
    """`_modes` are R at the free nodes, `(nodes, components, modes)`, and `_momenta` are M R."""

    def __init__(self, problem: Problem, space: Space, t: float, has_density: bool) -> None:
        self.problem, self.space, self._t, self._has_density = problem, space, t, has_density
        self._middle, self._size = np.mean(bounding_box(space.forest), axis=0), diagonal(space.forest)
        boundary = problem.boundary(space, t)
        self._unheld = unheld_motions(problem, boundary, self._middle, self._size)
        self._modes = self._motions_at(space.coordinates[: space.free.size])
        self._weigh()
        self._pin(~boundary.constraints.held_nodes)

    def _motions_at(self, x: np.ndarray) -> np.ndarray:
        return self.problem.rigid_modes((x - self._middle) / self._size) @ self._unheld

    def _work(self, forces: np.ndarray, motions: np.ndarray) -> np.ndarray:
        owned = self.space.free.owned
        return reductions.combine(self.space.comm, np.tensordot(forces[:owned], motions[:owned], ((0, 1), (0, 1))))

    def _weigh(self) -> None:
        space, (_, components, count) = self.space, self._modes.shape
        momenta, sums = np.zeros((space.size, components * count)), np.zeros(space.dim + 1)
        with collective(space.comm):
            for batch in cell_batches(space, 2 * space.degree + 3):
                density = self.problem.materials.at(batch, self._t)["density"][..., None]
                motions = self._motions_at(batch.x.reshape(-1, space.dim)).reshape(*batch.size, components * count)
                if count:
                    add_rows(momenta, batch.nodes, batch.moments(density * motions))
                sums += np.tensordot(batch.weights, density * np.insert(batch.x, 0, 1, axis=2), 2)
        self._mass, *moments = reductions.combine(space.comm, sums)
        if not self._mass > 0:
            raise InputError(f"{_KEY}: the body has no mass; give its material a density above 0")
        self._centre = np.array(moments) / self._mass
        self._momenta = space.accumulate(momenta).reshape(self._modes.shape) if count else self._modes
        self._inertia = self._work(self._modes, self._momenta)

    def _pin(self, may_be_pinned: np.ndarray) -> None:
        """Each pin is where the motions that the earlier ones leave are largest."""
        free, left = self.space.free, self._modes * may_be_pinned[:, None, None]
        pins = np.zeros((free.owned, left.shape[1]))
        for _ in range(left.shape[2]):
            sizes = np.linalg.norm(left[: free.owned], axis=2).ravel()
            best = np.argsort(-sizes)[:1]
            rows = np.column_stack([0 * best + free.comm.rank, left.reshape(-1, left.shape[2])[best]])
            size, (rank, *row) = reductions.largest_with(free.comm, sizes[best], rows)
            pins.put(best if rank == free.comm.rank else best[:0], 1)
            left = left - (left @ row)[..., None] * row / size**2
        self.pins = free.spread(pins) > 0

    def relieved(self, problem: Problem) -> tuple[Problem, dict[str, Any]]:
        """The problem with its inertia as a load, and what the summary says of that."""
        cold, dim = problem.cold(), self.space.dim
        load = cold.load_vector(cold.boundary(self.space, self._t))
        net, size = self._work(self._modes, load), float(self._work(abs(load), np.ones_like(load)))
        if not self._has_density:
            with problem.named_in_errors():
                _require_balance(float(np.linalg.norm(net)) / (size or 1))
        amounts = np.linalg.solve(self._inertia, net * (abs(net) > _ROUNDING * size))
        at_centre, *shifted = self._motions_at(self._centre + self._size * np.eye(dim + 1, dim, -1)) @ amounts
        slopes = (np.array(shifted) - at_centre).T / self._size
        inertia = [parse(self._linear(-value, -row), _KEY) for value, row in zip(at_centre, slopes)]
        source, others = problem.loads.source or [parse(0, _KEY)] * dim, problem.loads.accelerations
        loads = replace(problem.loads, source=source, accelerations=[*others, inertia])
        turning = slopes[1, 0] if dim == 2 else slopes[[2, 0, 1], [1, 2, 0]]
        rates = {"acceleration": at_centre, "angular_acceleration": turning}
        entries = {name: (self._has_density * rate + 0.0).tolist() for name, rate in rates.items()}
        of_mass = {"mass": float(problem.kinematics.whole(self._mass)), "centre_of_mass": self._centre.tolist()}
        return replace(problem, loads=loads) if amounts.any() else problem, entries | (
            of_mass if self._has_density else {}
        )

    def _linear(self, at_centre: float, slopes: np.ndarray) -> str:
        terms = [f"({float(a)!r})*({x} - ({float(c)!r}))" for a, x, c in zip(slopes, "xyz", self._centre) if a]
        return " + ".join([f"({float(at_centre)!r})", *terms])

    def on_its_pins(self, start: State | None) -> State | None:
        """A guess that is moved rigidly to where the pins are."""
        if start is None:
            return None
        u, at_pins = self.space.free_from_cells(start.nodal["u"]), self._modes * self.pins[..., None]
        moved = u - self._modes @ np.linalg.solve(self._work(at_pins, at_pins), self._work(at_pins, u))
        return replace(start, nodal=start.nodal | {"u": Field(self.space, self.space.expand(moved)).cell_values})

    def without_drift(self, u: Field) -> Field:
        """In the axes that move with the centre of mass, and turn with the body as a whole."""
        values = u.values[: self.space.free.size]
        drift = self._modes @ np.linalg.solve(self._inertia, self._work(self._momenta, values))
        return Field(self.space, self.space.expand(values - drift))


def _require_balance(excess: float) -> None:
    if excess > _UNBALANCED:
        raise InputError(
            f"{_KEY}: the loads do not balance, so the body accelerates, and that needs its mass; give its material a "
            "density, or balance the loads"
        )
    if excess > _BALANCED:
        warn(
            "unbalanced",
            f"{_KEY}: the loads miss their balance by {excess:.1%}, which a uniform density has taken up; check them, "
            "or give the material its density",
        )
