"""What a cracked body remembers. Every array has a row for each leaf, and children interpolate or copy it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from parfem.fem.space import Space
from parfem.methods.state import State

_NODAL = ("damage", "damage_rate", "u", "last_solved")


@dataclass(frozen=True)
class History:
    """The last accepted step, and what predicts the next solve. Rates are in t, or on a path in the dissipation."""

    t: np.ndarray
    damage: np.ndarray  # (leaves, nodes, 1)
    u: np.ndarray  # (leaves, nodes, dim)
    widths: np.ndarray  # of the cell across the crack, when it was first damaged
    lost: np.ndarray  # per unit volume: the work that is no longer stored
    damage_rate: np.ndarray
    last_solved: np.ndarray  # the displacement of the last solve, accepted or not
    openings: np.ndarray  # (leaves, dim, dim): nn for the crack's normal n, summed over the work that has opened it
    contact: dict[str, np.ndarray]  # the nodal history of the contacts

    @classmethod
    def of(cls, state: State | None, space: Space) -> History:
        zeros, sound = np.zeros(len(space.forest)), np.zeros((*space.cell_nodes.shape, 1))
        at_rest, unopened = np.zeros((*space.cell_nodes.shape, space.dim)), np.zeros((len(zeros), space.dim, space.dim))
        virgin = cls(zeros, sound, at_rest, zeros, zeros, sound, at_rest, unopened, {})
        if state is None:
            return virgin
        own = {name: values for name, values in state.nodal.items() if name in _NODAL}
        return replace(virgin, **own, **state.cellwise, contact={n: v for n, v in state.nodal.items() if n not in own})

    def as_state(self) -> State:
        state = State.of_history(self, _NODAL)
        del state.cellwise["contact"]
        return State(state.nodal | self.contact, state.cellwise)
