"""What one solve hands to the next, stored leaf by leaf so that it can move with the leaves or into a checkpoint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from parfem.mesh.transfer import Transfer


@dataclass(frozen=True)
class State:
    """`nodal` fields are `(leaves, nodes, components)`, each of its own degree; `cellwise` ones are `(leaves, ...)`."""

    nodal: dict[str, np.ndarray] = field(default_factory=dict)
    cellwise: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_history(cls, history: Any, nodal_names: tuple[str, ...]) -> State:
        """From a dataclass of arrays: the named ones nodal, and the rest cellwise."""
        arrays = {entry.name: getattr(history, entry.name) for entry in fields(history)}
        nodal = {name: arrays.pop(name) for name in nodal_names}
        return cls(nodal, arrays)

    @classmethod
    def joined(cls, states: Sequence[State]) -> State:
        """Those of several load cases as one."""
        return cls(
            {f"{number} {name}": array for number, each in enumerate(states) for name, array in each.nodal.items()},
            {f"{number} {name}": array for number, each in enumerate(states) for name, array in each.cellwise.items()},
        )

    def part(self, number: int) -> State:
        """One of those that were `joined`."""
        prefix = f"{number} "
        return State(
            {name.removeprefix(prefix): array for name, array in self.nodal.items() if name.startswith(prefix)},
            {name.removeprefix(prefix): array for name, array in self.cellwise.items() if name.startswith(prefix)},
        )

    def transferred(self, transfer: Transfer) -> State:
        """Collective."""
        nodal = {name: transfer.node_values(values, degree_of(values)) for name, values in self.nodal.items()}
        return State(nodal, {name: transfer.cell_values(values) for name, values in self.cellwise.items()})


def degree_of(nodal: np.ndarray) -> int:
    """At degree 1 a leaf has 3, 4 or 8 nodes, and at degree 2 it has 6, 9, 10 or 27."""
    return 1 if nodal.shape[1] in (3, 4, 8) else 2
