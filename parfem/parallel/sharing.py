"""Which ranks hold the same keys, and reductions over the copies."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from parfem.parallel.exchange import Route, deliver, expand_ranges
from parfem.parallel.keytable import KeyTable


class Sharing:
    """Links each of this rank's items to its copies on other ranks.

    `items[i]` is also held by `ranks[i]`. The pairs are sorted by rank, and in the same order on both ranks.
    All methods that take values are collective, and talk to those ranks only.
    """

    def __init__(self, comm: MPI.Intracomm, size: int, items: np.ndarray, ranks: np.ndarray) -> None:
        self.comm, self.size, self.items, self.ranks = comm, size, items, ranks
        counts = np.bincount(ranks, minlength=comm.size)
        self._route = Route(comm, counts, counts)
        self._by_rank = np.split(np.arange(len(items)), np.cumsum(counts[counts > 0])[:-1])

    @classmethod
    def of_keys(cls, comm: MPI.Intracomm, keys: np.ndarray, candidates: np.ndarray | None = None) -> Sharing:
        """Match distinct `keys (items, 2)` by a rendezvous at each key's home rank. Collective.

        Only the items flagged in `candidates` travel, so every shared item must be flagged on all its ranks.
        """
        if comm.size == 1:
            return cls(comm, len(keys), np.empty(0, np.int64), np.empty(0, np.int64))
        offered = np.arange(len(keys)) if candidates is None else np.flatnonzero(candidates)
        offers = np.column_stack([keys[offered], np.full(len(offered), comm.rank), offered])
        arrived = deliver(comm, (offers[:, 0] >> 8) % comm.size, offers)
        rows, partners = _pairs_of_equals(KeyTable(len(arrived)).add(arrived[:, :2]))
        items, ranks = deliver(comm, arrived[rows, 2], np.column_stack([arrived[rows, 3], arrived[partners, 2]])).T
        order = np.lexsort((keys[items, 1], keys[items, 0], ranks))
        return cls(comm, len(keys), items[order], ranks[order])

    def renumbered(self, numbers: np.ndarray, size: int) -> Sharing:
        """The same links with item i called `numbers[i]`, or dropped where that is negative on all its ranks."""
        kept = numbers[self.items] >= 0
        return Sharing(self.comm, size, numbers[self.items][kept], self.ranks[kept])

    @property
    def shared(self) -> np.ndarray:
        """Flags of the items that another rank holds too."""
        flags = np.zeros(self.size, bool)
        flags[self.items] = True
        return flags

    def reduce(self, values: np.ndarray, op: np.ufunc = np.add) -> np.ndarray:
        """Replace `values (items, ...)` in place by their reduction over all copies, and return them."""
        arrived = self._route.send(values[self.items])
        for pairs in self._by_rank:
            values[self.items[pairs]] = op(values[self.items[pairs]], arrived[pairs])
        return values

    def owners(self, eligible: np.ndarray | None = None) -> np.ndarray:
        """The lowest rank of each item, among those where it is `eligible`."""
        ranks = np.full(self.size, self.comm.rank, np.int32)
        if eligible is not None:
            ranks[~eligible] = self.comm.size
        return self.reduce(ranks, np.minimum)

    def copy_from(self, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Overwrite `values (items, ...)` in place by the owners' values, and return them."""
        arrived = self._route.send(values[self.items])
        from_owner = owners[self.items] == self.ranks
        values[self.items[from_owner]] = arrived[from_owner]
        return values


def _pairs_of_equals(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of different positions that hold the same number, sorted by the first."""
    sizes = np.bincount(groups)
    rows = np.flatnonzero(sizes[groups] > 1)
    members = np.argsort(groups, kind="stable")
    partners = members[expand_ranges((np.cumsum(sizes) - sizes)[groups[rows]], sizes[groups[rows]])]
    rows = np.repeat(rows, sizes[groups[rows]])
    return rows[rows != partners], partners[rows != partners]
