"""What contacts and bolts add to a body's equilibrium on one mesh. Everything is collective."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.field import Field
from parfem.methods.contact.bolts import Shank, Shortened, Slice, tightened
from parfem.methods.contact.coulomb import Touch
from parfem.methods.contact.points import ContactPoints
from parfem.methods.contact.readings import Pressing
from parfem.methods.contact.rigid import Loose, RigidMotions
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel import reductions

_MOST_DOUBTS = 3  # iterations in which friction may fail to hold a body, while its pressures are still being found
OF_THE_PRELOAD = 5e-4  # what tightening may miss


class OnePiece:
    """A body with neither. It shows what a solver asks of an `Assembly`."""

    first_t, has_friction = -1.0, False

    def __init__(self, boundary: AppliedConditions) -> None:
        self.boundary, self.space, self.slices = boundary, boundary.space, list[Slice]()

    def misfits(self, t: float, fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """The gaps, with this `fraction` of their interference; and that of the bolts' shortenings."""
        return np.empty(0), np.empty(0)

    def begin(self, gaps: np.ndarray) -> None:
        """An increment, from the last one that was accepted."""

    def keep(self) -> None:
        """Or else go on with that one."""

    def settled(self, u: np.ndarray, load: np.ndarray, inner: np.ndarray, slack: float = 0.0) -> np.ndarray:
        """With the bodies' free rigid motions balanced, for these `inner` forces of their own."""
        return u

    def augment(self, u: np.ndarray, slack: float = 0.0) -> None:
        """Renew the multipliers, unless they would change by less than the fraction `slack`."""

    def forces(self, u: np.ndarray) -> np.ndarray | float:
        return 0.0

    def added_to(self, matrix: BlockMatrix, u: np.ndarray) -> BlockMatrix:
        return matrix

    def error_of_increment(self, u: np.ndarray, is_first: bool, fraction_done: float) -> float:
        return 0.0

    def accept(self, u: np.ndarray) -> None:
        """End an increment."""

    def state(self) -> State:
        return State()

    def displacement(self, u: np.ndarray) -> Field:
        return Field(self.space, self.space.expand(u))

    def complete(self, solution: Solution, residual: np.ndarray) -> None:
        """Give a solution its reactions, from the `residual` A u - b, and all that is known of its contacts."""
        solution.reactions = solution.boundary.reactions(residual, solution.u, solution.flux)


class Assembly(OnePiece):
    """`touch` is the law as Newton's method has it now. `bolts (2, bolts)` are their shortenings and compliances."""

    first_t = -2.0

    def __init__(self, problem: Problem, boundary: AppliedConditions, shanks: Sequence[Shank], start: State) -> None:
        super().__init__(boundary)
        self.points = points = ContactPoints(problem, boundary)
        self.rigid, self.has_friction = (
            RigidMotions(problem, boundary, points),
            any(c.friction for c in points.contacts),
        )
        self._shanks, self.slices = shanks, [Slice(shank, self.space) for shank in shanks]
        self.bolts = (
            np.array([[each.bolt.preload * each.compliance, each.compliance] for each in shanks]).reshape(-1, 2).T
        )
        if "bolts" in start.cellwise:
            rows = start.cellwise["bolts"]
            self.bolts = np.reshape(reductions.largest_with(self.space.comm, np.zeros(len(rows)), rows)[1], (2, -1))
        self.touch, self._doubts = Touch.untouched(points), 0
        if "slid" in start.nodal:
            origin = points.jump @ self.space.free_from_cells(start.nodal["u"])
            multipliers, slid = (self.at_vertices(start, name) for name in ("multipliers", "slid"))
            gaps = points.gaps(reductions.largest(self.space.comm, start.cellwise["t"]))
            self.touch = Touch(points, gaps, origin, multipliers, slid, self.touch.radii).bounded(origin)
        self._accepted = self._solved = self.touch

    def at_vertices(self, state: State, name: str) -> np.ndarray:
        return self.points.vertices.free_from_cells(state.nodal[name])

    def on_leaves(self, values: np.ndarray) -> np.ndarray:
        return self.points.vertices.expand(values)[self.points.vertices.cell_nodes]

    def misfits(self, t: float, fraction: float) -> tuple[np.ndarray, np.ndarray]:
        gaps = self.points.gaps(t)
        return np.maximum(gaps, fraction * gaps), fraction * self.bolts[0]

    def begin(self, gaps: np.ndarray) -> None:
        self.touch, self._doubts = replace(self._accepted, gaps=gaps), 0

    def keep(self) -> None:
        self.touch = self._solved

    def guess(self, multipliers: np.ndarray) -> None:
        self.touch = replace(self.touch, multipliers=multipliers)

    def settled(self, u: np.ndarray, load: np.ndarray, inner: np.ndarray, slack: float = 0.0) -> np.ndarray:
        try:
            u, self.touch = self.rigid.settled(u, self.touch, load, inner, slack)
            self._doubts = 0
        except Loose:
            if not self.has_friction or self._doubts >= _MOST_DOUBTS:
                raise
            self.touch, self._doubts = self.touch.bounded(self.points.jump @ u), self._doubts + 1
        return u

    @property
    def is_in_doubt(self) -> bool:
        """Whether a body was not held in the last iteration."""
        return self._doubts > 0

    def augment(self, u: np.ndarray, slack: float = 0.0) -> None:
        self.touch = self.touch.augmented(self.points.jump @ u, slack)

    def stresses(self, jump: np.ndarray) -> np.ndarray:
        """Not collective."""
        return self.touch.stresses(jump) + self.rigid.stray

    def forces(self, u: np.ndarray) -> np.ndarray:
        return self.points.forces(self.stresses(self.points.jump @ u))

    def added_to(self, matrix: BlockMatrix, u: np.ndarray) -> BlockMatrix:
        return matrix + self.points.matrix(
            self.touch.tangents(self.points.jump @ u, self.is_in_doubt) + self.rigid.bed()
        )

    def error_of_increment(self, u: np.ndarray, is_first: bool, fraction_done: float) -> float:
        """The shear on the points that have come to stick within it, over all the friction of its step.

        They stick to where they were at its start, and not to where they have stopped. As a step begins, a load may
        turn back, and then they stop at once.
        """
        if not self.has_friction:
            return 0.0
        points, before, jump = self.points, self._solved, self.points.jump @ u
        was_loose = before.trial_pressures(self.touch.origin) < 0
        was_loose |= (not is_first) & ~before.sticks(self.touch.origin)
        late = np.linalg.norm(self.touch.shears(jump), axis=1) * (self.touch.sticks(jump) & was_loose)
        return points.integral(late) * fraction_done / (points.integral(self.touch.radii) or 1)

    def accept(self, u: np.ndarray) -> None:
        self._solved, self._accepted = self.touch, self.touch.accepted(self.points.jump @ u)

    def tighten(self, tensions: Callable[[], np.ndarray]) -> None:
        def tensions_at(shortenings: np.ndarray) -> np.ndarray:
            self.bolts[0] = shortenings
            return tensions()

        self.bolts = tightened(self._shanks, tensions_at, self.bolts.copy(), OF_THE_PRELOAD)

    def state(self) -> State:
        nodal = {name: self.on_leaves(getattr(self._accepted, name)) for name in ("multipliers", "slid")}
        return State(nodal, self.bolts_on_leaves())

    def bolts_on_leaves(self) -> dict[str, np.ndarray]:
        return {"bolts": np.tile(self.bolts.ravel(), (len(self.space.forest), 1))} if self.slices else {}

    def displacement(self, u: np.ndarray) -> Field:
        return Shortened(self.space, self.space.expand(u), self.slices, self.bolts[0])

    def complete(self, solution: Solution, residual: np.ndarray) -> None:
        super().complete(solution, self.rigid.passed_to_supports(residual))
        u, problem = solution.u.values[: self.space.free.size], solution.problem
        tensions = {s.bolt.name: each.force(problem, solution.flux) for s, each in zip(self._shanks, self.slices)}
        solution.pressing = pressing = Pressing(self.touch, self.points.jump @ u, tensions)
        solution.boundary = solution.boundary.pressed(pressing.stresses)
        pressing.add_reactions(solution.reactions)


def assembly_of(problem: Problem, boundary: AppliedConditions, shanks: Sequence[Shank], start: State) -> OnePiece:
    return Assembly(problem, boundary, shanks, start) if problem.is_assembly else OnePiece(boundary)
