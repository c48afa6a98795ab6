"""What a cracked body remembers. Every array has a row for each leaf, and children interpolate or copy it."""

from __future__ import annotations

from dataclasses import dataclass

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

    @classmethod
    def of(cls, state: State | None, space: Space) -> History:
        if state is not None:
            return cls(**state.nodal, **state.cellwise)
        zeros, sound = np.zeros(len(space.forest)), np.zeros((*space.cell_nodes.shape, 1))
        at_rest = np.zeros((*space.cell_nodes.shape, space.dim))
        return cls(zeros, sound, at_rest, zeros, zeros, sound, at_rest)

    def as_state(self) -> State:
        return State.of_history(self, _NODAL)
