"""Which motions of the free nodes are prescribed. Not collective.

Arrays are `(free nodes, components)`. Q stands for the projection of each node onto the directions left to it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from parfem.fem.block_matrix import BlockMatrix


@dataclass(frozen=True)
class Constraints:
    """`is_fixed` flags the components that are held along the axes, which is the usual case and the fast one.

    The nodes `oblique` have no such flag. Each is held along other directions, and has its Q in `projections`.
    """

    is_fixed: np.ndarray
    oblique: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    projections: np.ndarray = field(default_factory=lambda: np.empty((0, 1, 1)))  # (oblique, components, components)

    @property
    def components(self) -> int:
        return self.is_fixed.shape[1]

    @property
    def held_nodes(self) -> np.ndarray:
        """Flags of the nodes that are held in any direction."""
        flags = self.is_fixed.any(axis=1)
        flags[self.oblique] = True
        return flags

    def unheld_part(self, values: np.ndarray) -> np.ndarray:
        """Q v."""
        return self.clear_held(np.array(np.broadcast_to(values, self.is_fixed.shape), float, order="C"))

    @cached_property
    def _fixed_entries(self) -> np.ndarray:
        return np.flatnonzero(self.is_fixed)

    def clear_held(self, values: np.ndarray) -> np.ndarray:
        """Q v, in place."""
        values.put(self._fixed_entries, 0)
        if len(self.oblique):
            values[self.oblique] = np.einsum("nij,nj->ni", self.projections, values[self.oblique])
        return values

    def at(self, nodes: np.ndarray) -> Constraints:
        """Those of some of the nodes."""
        place = np.full(len(self.is_fixed), -1)
        place[self.oblique] = np.arange(len(self.oblique))
        oblique = np.flatnonzero(place[nodes] >= 0)
        return Constraints(self.is_fixed[nodes], oblique, self.projections[place[nodes][oblique]])

    def uncoupled_blocks(self, blocks: np.ndarray) -> np.ndarray:
        """What `uncoupled` makes of the diagonal `blocks (free nodes, components, components)`, in place."""
        if len(self.oblique):
            own, held = blocks[self.oblique], np.eye(self.components) - self.projections
            blocks[self.oblique] = self.projections @ own @ self.projections + held @ own @ held
        return blocks

    def held_part(self, values: np.ndarray) -> np.ndarray:
        """v - Q v."""
        return values - self.unheld_part(values)

    def imposed(self, prescribed: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The `values`, or zero, with the `prescribed` ones in the held directions."""
        return self.held_part(prescribed) + (0.0 if values is None else self.unheld_part(values))

    def uncoupled(self, share: BlockMatrix) -> BlockMatrix:
        """Q A Q + (I - Q) diag(A) (I - Q) at the oblique nodes. The solvers' kernels uncouple the flagged ones."""
        if not len(self.oblique):
            return share
        place = np.full(len(share), -1)
        place[self.oblique] = np.arange(len(self.oblique))
        rows, columns = np.repeat(place, np.diff(share.starts)), place[share.columns]
        entries, identity = np.flatnonzero((rows >= 0) | (columns >= 0)), np.eye(self.components)
        left, right = (np.vstack([self.projections, [identity]])[index[entries]] for index in (rows, columns))
        blocks, on_diagonal = share.blocks.copy(), (rows == columns)[entries, None, None]
        blocks[entries] = left @ blocks[entries] @ right + on_diagonal * (identity - left) @ blocks[entries] @ (
            identity - right
        )
        return replace(share, blocks=blocks)
