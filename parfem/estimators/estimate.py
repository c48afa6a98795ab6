"""What an estimator returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from parfem.methods.solution import Solution
from parfem.parallel import reductions


@dataclass(frozen=True)
class Estimate:
    """The estimated error, `total`, and the `indicators (cells,)` of the cells of the solution's space.

    `total` is absolute, and the same on all ranks. `lower_bound` and `upper_bound` are None unless guaranteed.
    """

    indicators: np.ndarray
    total: float
    lower_bound: float | None = None
    upper_bound: float | None = None
    reference: float | None = None  # what the tolerance is relative to, if not the solution's energy norm
    extras: dict[str, float] = field(default_factory=dict)  # further entries of the summary
    cell_fields: dict[str, np.ndarray] = field(default_factory=dict)  # for the results, `(cells,)`
    node_fields: dict[str, np.ndarray] = field(default_factory=dict)  # for the results, `(cells, nodes, components)`

    unsigned: float | None = None  # for a goal: what is left of the estimate if its parts may not cancel
    chosen: np.ndarray | None = None  # flags of the leaves to refine, unless the case sets its own marking

    @classmethod
    def of_squares(cls, comm: MPI.Intracomm, squares: np.ndarray) -> Estimate:
        """The estimate whose square is the sum of the cells' `squares`. Collective."""
        squares = np.maximum(squares, 0)
        return cls(np.sqrt(squares), float(np.sqrt(reductions.total(comm, squares))))


# An estimator is any collective function of this type.
Estimator = Callable[[Solution], Estimate]
