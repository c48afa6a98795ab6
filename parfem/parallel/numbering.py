"""Global numbers for items that ranks share."""

from __future__ import annotations

import numpy as np

from parfem.parallel import reductions
from parfem.parallel.sharing import Sharing


class Numbering:
    """One rank's `size` items, of which it owns the first `owned`. `numbers` count the owned items in rank order.

    Collective, like all its methods.
    """

    def __init__(self, sharing: Sharing, owners: np.ndarray) -> None:
        self.comm, self.sharing, self.owners, self.size = sharing.comm, sharing, owners, sharing.size
        self.owned = int(np.count_nonzero(owners == self.comm.rank))
        starts = reductions.offsets(self.comm, self.owned)
        self.total = int(starts[-1])
        self.numbers = sharing.copy_from(owners, starts[self.comm.rank] + np.arange(self.size))

    def restricted(self, kept: np.ndarray) -> Numbering:
        """The numbering of the items flagged in `kept`, on which all their ranks must agree."""
        renumber = np.where(kept, np.cumsum(kept) - 1, -1)
        return Numbering(self.sharing.renumbered(renumber, int(np.count_nonzero(kept))), self.owners[kept])

    def spread(self, owned_values: np.ndarray) -> np.ndarray:
        """The values `(size, ...)` of all this rank's items, from their owners' `(owned, ...)`."""
        values = np.empty((self.size, *owned_values.shape[1:]), owned_values.dtype)
        values[: self.owned] = owned_values
        return self.sharing.copy_from(self.owners, values)

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        """The inner product of two arrays whose shared rows are complete, each item counted once."""
        return reductions.total(self.comm, float(np.vdot(first[: self.owned], second[: self.owned])))
