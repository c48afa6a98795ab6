"""The leaves of a forest on one rank. Each leaf is self-contained, so it can move to any rank alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

PATH_BITS = 60


def deepest_level(dim: int) -> int:
    """The last level that a path has room for."""
    return PATH_BITS // dim


def path_shift(dim: int, level: np.ndarray) -> np.ndarray:
    """The bit at which a path stores the child number taken to reach `level`."""
    return PATH_BITS - dim * level.astype(np.int64)


@dataclass(frozen=True)
class Leaves:
    """Arrays with one row per leaf. Sorting by `(root, path)` gives the forest's order."""

    kind: np.ndarray  # int8: the place of the leaf's shape among the forest's shapes
    root: np.ndarray  # int64
    level: np.ndarray  # int8: 0 for a root
    path: np.ndarray  # int64: the child numbers from the root down, the first in the highest bits
    body: np.ndarray  # int32: the connected body that the leaf is part of
    keys: np.ndarray  # int64 (corners, 2)
    geometry: np.ndarray  # float64 (nodes, dim): the corners, or the whole lattice in a curved forest
    labels: np.ndarray  # uint16 (entities,): each entity's row in the forest's table of sets
    gap: np.ndarray  # float32: how far its free nodes lie off the true shape at most; infinite until it is snapped
    uncut_keys: np.ndarray | None = None  # if the forest is cut along joints, the keys without those cuts

    def __len__(self) -> int:
        return len(self.kind)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: array for field in fields(self) if (array := getattr(self, field.name)) is not None}

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Leaves:
        """The leaves made by applying one function to every array."""
        return Leaves(**{name: function(array) for name, array in self.arrays().items()})

    def take(self, rows: np.ndarray) -> Leaves:
        return self.map(lambda array: array.take(rows, axis=0))

    @property
    def child(self) -> np.ndarray:
        """Each leaf's number among its siblings; 0 for a root."""
        dim = self.geometry.shape[-1]
        return (self.path >> path_shift(dim, self.level)) & ((1 << dim) - 1)
