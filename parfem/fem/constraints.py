"""Which motions of the free nodes are prescribed. Not collective.

Arrays are `(free nodes, components)`. Q stands for the projection of each node onto the directions left to it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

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

    def free_part(self, values: np.ndarray) -> np.ndarray:
        """Q v."""
        result = np.where(self.is_fixed, 0.0, values)
        if len(self.oblique):
            result[self.oblique] = np.einsum("nij,nj->ni", self.projections, result[self.oblique])
        return result

    def held_part(self, values: np.ndarray) -> np.ndarray:
        """v - Q v."""
        return values - self.free_part(values)

    def imposed(self, prescribed: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The `values`, or zero, with the `prescribed` ones in the held directions."""
        return self.held_part(prescribed) + (0.0 if values is None else self.free_part(values))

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
