"""What a method asks of the next mesh, whatever the error."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class MeshWishes:
    """Arrays are over the leaves. One that is None is so on all ranks."""

    required: np.ndarray | None = None  # flags of those that must be refined before the solution can stand
    ahead: np.ndarray | None = None  # flags of those that the next steps will need finer
    may_coarsen: np.ndarray | bool = True  # flags of those that hold no history which merging would lose
    weights: np.ndarray | None = None  # their costs, if they differ
