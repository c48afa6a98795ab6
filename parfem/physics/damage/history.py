"""What a damaged body remembers. Every array has a row for each leaf, and children copy their parent's."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from parfem.fem.space import Space
from parfem.physics.state import State

_NODAL = ("motion", "motion_rate")


@dataclass(frozen=True)
class History:
    """The last accepted step, and rates in t that predict the next solve."""

    t: np.ndarray
    r: np.ndarray
    q: np.ndarray
    dissipated: np.ndarray  # per unit volume
    motion: np.ndarray  # (leaves, nodes, dim + 1): displacement and pressure
    r_rate: np.ndarray
    motion_rate: np.ndarray

    @classmethod
    def of(cls, state: State | None, space: Space) -> History:
        if state is not None:
            return cls(**state.nodal, **state.cellwise)
        zeros, at_rest = np.zeros(len(space.forest)), np.zeros((*space.cell_nodes.shape, space.dim + 1))
        return cls(zeros, zeros + 1, zeros + 1, zeros, at_rest, zeros, at_rest)

    @property
    def damage(self) -> np.ndarray:
        return 1 - self.q / self.r

    def as_state(self) -> State:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        nodal = {name: arrays.pop(name) for name in _NODAL}
        return State(1, nodal, arrays)
