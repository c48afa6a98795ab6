"""The force and the moment of each named load or support."""

from collections.abc import Sequence

import numpy as np

from parfem.conditions.condition import Condition, OnAxis
from parfem.conditions.kind import in_space
from parfem.mesh.forest import Forest
from parfem.parallel import reductions
from parfem.parallel.scatter import add_rows


class Reactions(dict[str, np.ndarray]):
    """Forces by name. A solid's have their `moments` about the origin, which in 2D are about z alone."""

    moments: dict[str, np.ndarray]
    unsplit = 0.0  # the force on the common nodes of supports that meet, as far as no stress tells whose it is


class ForceSums:
    """One rank's sums for `count` conditions."""

    def __init__(self, count: int, components: int, forest: Forest) -> None:
        self._forest, self.has_moments = forest, components == forest.dim
        self._forces, self._moments = np.zeros((count, components)), np.zeros((count, 3))

    def add(self, conditions: np.ndarray | int, forces: np.ndarray, x: np.ndarray | None) -> None:
        """Add `forces (..., components)` at the points `x (..., dim)` to the `conditions (...)` of these numbers."""
        conditions = np.broadcast_to(conditions, forces.shape[:-1])
        add_rows(self._forces, conditions, forces)
        # Around a ring the moments cancel.
        if self.has_moments and x is not None and not self._forest.is_revolved:
            add_rows(self._moments, conditions, np.cross(in_space(x), in_space(forces)))

    def by_name(self, conditions: Sequence[Condition]) -> Reactions:
        """Conditions with one name add up. Collective."""
        totals, first_axis = Reactions(), 2 * (self._forest.dim == 2)
        totals.moments = {}
        sums = reductions.combine(self._forest.comm, np.hstack([self._forces, self._moments]))
        for condition, row in zip(conditions, sums):
            if not isinstance(condition, OnAxis):
                totals[condition.name] = totals.get(condition.name, 0) + row[:-3]
                if self.has_moments:
                    totals.moments[condition.name] = totals.moments.get(condition.name, 0) + row[-3:][first_axis:]
        return totals
