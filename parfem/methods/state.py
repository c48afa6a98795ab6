"""What one solve hands to the next, stored leaf by leaf so that it can move with the leaves or into a checkpoint."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from parfem.mesh.transfer import Transfer


@dataclass(frozen=True)
class State:
    """`nodal` fields are `(leaves, nodes, components)` at the nodes of `degree`; `cellwise` ones `(leaves, ...)`."""

    degree: int
    nodal: dict[str, np.ndarray] = field(default_factory=dict)
    cellwise: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_history(cls, history: Any, nodal_names: tuple[str, ...]) -> State:
        """From a dataclass of arrays: the named ones at the nodes of degree 1, and the rest cellwise."""
        arrays = {entry.name: getattr(history, entry.name) for entry in fields(history)}
        nodal = {name: arrays.pop(name) for name in nodal_names}
        return cls(1, nodal, arrays)

    def transferred(self, transfer: Transfer) -> State:
        """Collective."""
        return State(
            self.degree,
            {name: transfer.node_values(values, self.degree) for name, values in self.nodal.items()},
            {name: transfer.cell_values(values) for name, values in self.cellwise.items()},
        )
