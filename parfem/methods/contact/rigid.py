"""The rigid motions of the bodies in contact. Everything is collective.

Those that no support holds strain nothing, so a small problem of their own settles them: it brings a loose pin to its
bore, balances each body exactly, and shows which body falls off.
"""

from __future__ import annotations

import numpy as np
import scipy

from parfem.conditions.applied import AppliedConditions
from parfem.fem.field import Field
from parfem.mesh.measures import diagonal
from parfem.methods.bodies import body_count, body_of_free_nodes, solids_among
from parfem.methods.contact.coulomb import Touch
from parfem.methods.contact.points import ContactPoints
from parfem.methods.problem import Problem
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError, shown_point
from parfem.parallel.scatter import add_rows
from parfem.solvers.newton import exact_line_search

_UNHELD = 1e-9  # a motion's stiffness, over what it would be if all that could hold it did
_BED = 1e-6  # of a body's stiffness: it keeps the matrix regular, and has no part in the residual
# A force that nothing resists is taken for the mesh's own below these fractions of the loads and of the pressures.
_STRAY_LOAD, _STRAY_PRESSURE, _BALANCED = 1e-4, 1e-7, 1e-11
_MOST_STEPS, _STEPS_OF_FRICTION = 40, 10


class Loose(NumericalError):
    """A body that its contacts do not hold."""


class RigidMotions:
    """The `free` ones are columns over the components of the free nodes, and move no point further than about 1."""

    def __init__(self, problem: Problem, boundary: AppliedConditions, points: ContactPoints) -> None:
        space, self.points, self._constraints = boundary.space, points, boundary.constraints
        self.space, self.comm, self._extent = space, space.comm, diagonal(space.forest)
        self._body, self._bodies, x = body_of_free_nodes(space), body_count(space), space.coordinates[: space.free.size]
        counts = self._by_body(np.ones((len(x), 1)))
        x = x - (self._by_body(x) / counts)[self._body]
        modes = problem.rigid_modes(x / np.sqrt(self._by_body(x**2).sum(axis=1, keepdims=True) / counts)[self._body])
        self._modes, self._held = modes, np.stack([*map(self._constraints.held_part, np.moveaxis(modes, 2, 0))], axis=2)
        self._holds = self._by_body(self._held.swapaxes(1, 2) @ self._held)
        strengths, directions = np.linalg.eigh(self._holds)
        is_free = strengths <= _UNHELD * strengths[:, -1:]
        self._body_of_motion, self._places = np.nonzero(is_free)[0], np.cumsum(is_free).reshape(is_free.shape) - 1
        motions, self._is_free = (modes - self._held) @ directions[self._body], is_free
        self.free = self._as_columns(motions)
        self._springs = self._of_springs(boundary, motions)
        self._jumps = scipy.sparse.kron(points.jump.as_matrix(), scipy.sparse.identity(space.dim), "csr") @ self.free
        self._all_held = self._projected(points.penalties[:, None, None] * np.eye(space.dim)) + self._springs
        self._floats = is_free.any(axis=1)[space.forest.leaves.body[points.cells]]
        self.stray = np.zeros_like(points.x)  # stresses that hold what nothing else does, and hardly anything loads

    def _by_body(self, values: np.ndarray) -> np.ndarray:
        owned, sums = self.space.free.owned, np.zeros((self._bodies, *values.shape[1:]))
        return reductions.combine(self.comm, add_rows(sums, self._body[:owned], values[:owned]))

    def _as_columns(self, motions: np.ndarray) -> scipy.sparse.csr_matrix:
        nodes, numbers = np.nonzero(self._is_free[self._body])
        dim, columns = self.space.dim, self._places[self._body[nodes], numbers]
        entries = (dim * nodes[:, None] + np.arange(dim)).ravel(), np.repeat(columns, dim)
        shape = (len(motions) * dim, len(self._body_of_motion))
        return scipy.sparse.csr_matrix((motions[nodes, :, numbers].ravel(), entries), shape)

    def _of_springs(self, boundary: AppliedConditions, motions: np.ndarray) -> np.ndarray:
        space, matrix = self.space, np.zeros((self.free.shape[1],) * 2)
        for number in np.flatnonzero(self._is_free.any(axis=0)) if boundary.elastic else ():
            forces = space.accumulate(boundary.spring_forces(Field(space, space.expand(motions[..., number]))))
            rows = np.flatnonzero(self._is_free[self._body_of_motion, number])
            matrix[rows, self._places[self._body_of_motion[rows], number]] = self._work(forces, self.free)[rows]
        return matrix

    def _work(self, forces: np.ndarray, motions: scipy.sparse.csr_matrix) -> np.ndarray:
        owned = np.arange(len(forces))[:, None] < self.space.free.owned
        return reductions.combine(self.comm, motions.T @ (owned * forces).ravel())

    def _projected(self, tangents: np.ndarray) -> np.ndarray:
        count, size = len(tangents), self._jumps.shape[0]
        blocks = self.points.weights[:, None, None] * tangents
        weighted = scipy.sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1)), (size, size)).tocsr()
        return reductions.combine(self.comm, (self._jumps.T @ (weighted @ self._jumps)).toarray())

    def _resisted(self, stresses: np.ndarray, jumps: scipy.sparse.csr_matrix) -> np.ndarray:
        return reductions.combine(self.comm, jumps.T @ (self.points.weights[:, None] * stresses).ravel())

    def bed(self) -> np.ndarray:
        """Tangents `(points, dim, dim)` of very soft springs under the bodies that could float. Not collective."""
        return (_BED * self._floats * self.points.moduli / self._extent)[:, None, None] * np.eye(self.space.dim)

    def settled(
        self, u: np.ndarray, touch: Touch, load: np.ndarray, inner: np.ndarray, slack: float
    ) -> tuple[np.ndarray, Touch]:
        """With each body balanced, where the `inner` forces are without the contacts'. Raises `Loose`."""
        start = self.points.jump @ u
        if not self.free.shape[1]:
            return u, touch.bounded(start, slack)
        driving, loads = self._work(load - inner, self.free), self._work(abs(load), abs(self.free))
        amounts, sizes = np.zeros(len(driving)), abs(self._jumps)
        for count in range(_MOST_STEPS):
            jump = start + (self._jumps @ amounts).reshape(start.shape)
            touch = touch.bounded(jump, slack) if count < _STEPS_OF_FRICTION else touch
            stresses, unresisted = touch.stresses(jump), driving - self._springs @ amounts
            residual, pressures = (
                unresisted - self._resisted(stresses, self._jumps),
                self._resisted(abs(stresses), sizes),
            )
            stiffness, motions = scipy.linalg.eigh(
                self._projected(touch.tangents(jump)) + self._springs, self._all_held
            )
            works, is_held = motions.T @ residual, stiffness > _UNHELD
            is_loaded = abs(works) > abs(motions).T @ (_STRAY_LOAD * loads + _STRAY_PRESSURE * pressures)
            if is_loaded[~is_held].any():
                direction = motions[:, ~is_held] @ works[~is_held]
            elif (abs(works) > _BALANCED * abs(motions).T @ (loads + pressures))[is_held].any():
                direction = motions[:, is_held] @ (works[is_held] / stiffness[is_held])
            else:
                break
            if (distance := self._distance(touch, jump, unresisted, direction)) == np.inf:
                raise self._loose(direction)
            if abs(amounts := amounts + distance * direction).max() > self._extent:
                raise self._loose(amounts)
        neutral, penalties = motions[:, ~is_held], self.points.penalties[:, None]
        self.stray = penalties * (self._jumps @ (neutral @ works[~is_held])).reshape(start.shape)
        # What nothing holds and nothing loads stays where it was.
        centring = neutral @ (neutral.T @ self._resisted(penalties * (jump - touch.origin), self._jumps))
        before, after = touch.pressures(jump), touch.pressures(jump - (self._jumps @ centring).reshape(start.shape))
        if self.points.integral(abs(after - before)) <= _STRAY_PRESSURE * self.points.integral(before):
            amounts -= centring
        return u + (self.free @ amounts).reshape(u.shape), touch

    def _distance(self, touch: Touch, jump: np.ndarray, force: np.ndarray, direction: np.ndarray) -> float:
        change, curvature = (self._jumps @ direction).reshape(jump.shape), direction @ self._springs @ direction

        def slope(distance: float) -> float:
            return (
                self.points.integral(touch.stresses(jump + distance * change) * change)
                + distance * curvature
                - force @ direction
            )

        return exact_line_search(slope, self._extent / abs(direction).max())

    def _loose(self, motion: np.ndarray) -> Loose:
        body, leaves = self._body_of_motion[abs(motion).argmax()], self.space.forest.leaves
        moved = (self.free @ (motion / abs(motion).max())).reshape(-1, self.space.dim)
        shift, size = self._by_body(moved)[body], self._by_body(np.linalg.norm(moved, axis=1, keepdims=True))[body, 0]
        centre = self._by_body(np.insert(self.space.coordinates[: len(moved)], 0, 1, axis=1))[body]
        name = " and ".join(solids_among(self.space, leaves.body == body)[:3])
        name = name or ("the body" if self._bodies == 1 else f"the body around {shown_point(centre[1:] / centre[0])}")
        change = (self._jumps @ (motion / abs(motion).max())).reshape(-1, self.space.dim)
        opens = self.points.integral(abs(self.points.across(change))) > self.points.integral(
            abs(self.points.along(change))
        )
        how = "fall off" if opens else "slide away"
        along = f"along {shown_point((shift / np.linalg.norm(shift)).round(2) + 0)}"
        return Loose(
            f"{name} would {how} {along}" if np.linalg.norm(shift) > size / 2 else f"{name} would turn or tip over"
        )

    def passed_to_supports(self, residual: np.ndarray) -> np.ndarray:
        """The `residual` A u - b, with what is left of it on each body's unheld nodes added to its reactions."""
        left = self._by_body(np.einsum("nim,ni->nm", self._modes - self._held, residual))
        amounts = np.einsum("bmk,bk->bm", np.linalg.pinv(self._holds, _UNHELD, hermitian=True), left)
        return residual + np.einsum("nim,nm->ni", self._held, amounts[self._body])
