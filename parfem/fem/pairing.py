"""A space in which each rank can reach across the cuts of a forest, wherever the other side lies.

The two sides of a cut pair piece by piece, as inner facets do, so nothing is searched for. A rank takes the other
side's free nodes as *guests*, with their parents for multigrid. Its share of a matrix can then couple the two sides.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from parfem.fem.batch import Batch, view_batches
from parfem.fem.space import Space
from parfem.mesh.combination import Combination
from parfem.mesh.forest import Forest
from parfem.mesh.sides import Sides
from parfem.parallel.exchange import Route
from parfem.parallel.keytable import KeyTable
from parfem.parallel.numbering import Numbering
from parfem.parallel.scatter import add_rows, rows_by_bin
from parfem.parallel.sharing import Sharing


class PairedSpace(Space):
    """Side i is entity `facets[i]` of leaf `cells[i]`, or a piece of it, and has one of the flagged `labels`.

    A side on the boundary has no other. Collective.
    """

    def __init__(self, forest: Forest, degree: int, labels: np.ndarray) -> None:
        super().__init__(forest, degree)
        sides = Sides(forest.uncut)
        rows = np.flatnonzero(labels[forest.leaves.labels[sides.cells, sides.facets]])
        self.cells, self.facets, self._views = sides.cells[rows], sides.facets[rows], sides.views[rows]
        is_used = np.bincount(sides.pieces[rows], minlength=sides.sharing.size) > 0
        is_used = sides.sharing.reduce(is_used, np.logical_or)
        numbers = np.where(is_used, np.cumsum(is_used) - 1, -1)
        self._pieces, self._of_pieces = numbers[sides.pieces[rows]], sides.sharing.renumbered(numbers, is_used.sum())
        side_of = np.full(self._of_pieces.size, -1)
        side_of[self._pieces] = np.arange(len(rows))
        self._remote = side_of[self._of_pieces.items]  # the sides whose other lies on the same entry of its `ranks`
        self._guests_parents = np.empty((0, super().parents().shape[1]), np.int32)
        if forest.comm.size > 1:
            self._take_guests()

    def side_batches(self, order: int) -> Iterator[Batch]:
        """Their `rows` are the sides. Both sides of a piece have the same points in the same order."""
        return view_batches(self, order, self.cells, self._views)

    def across(self, values: np.ndarray) -> np.ndarray:
        """The other side's row of `values (sides, ...)`, or 0. Collective."""
        sums = add_rows(np.zeros((self._of_pieces.size, *values.shape[1:])), self._pieces, values)
        return self._of_pieces.reduce(sums)[self._pieces] - values

    def jump(self, trace: scipy.sparse.csr_matrix, points: int) -> scipy.sparse.csr_matrix:
        """This side's value less the other's, from the free nodes' `trace` at each side's `points`. Collective."""
        order, within = np.argsort(self._pieces, kind="stable"), np.arange(points)
        twins = np.flatnonzero(np.diff(self._pieces[order]) == 0)
        here = np.concatenate([order[twins], order[twins + 1], self._remote])
        there = np.concatenate([order[twins + 1], order[twins]])
        others = scipy.sparse.vstack(
            [trace[(there[:, None] * points + within).ravel()], self._arrived(trace, points)]
        ).tocoo()
        rows = (here[:, None] * points + within).ravel()[others.row]
        return trace - scipy.sparse.csr_matrix((others.data, (rows, others.col)), trace.shape)

    def _arrived(self, trace: scipy.sparse.csr_matrix, points: int) -> scipy.sparse.csr_matrix:
        """The rows of the sides across the `_remote` ones."""
        own, ranks = trace[(self._remote[:, None] * points + np.arange(points)).ravel()], self._of_pieces.ranks
        lengths, of_rows = np.diff(own.indptr), np.repeat(ranks, points)
        counts = np.bincount(of_rows, minlength=self.comm.size)
        route = Route(self.comm, np.bincount(of_rows, lengths, self.comm.size))
        starts = np.concatenate([[0], np.cumsum(Route(self.comm, counts, counts).send(lengths))])
        order = np.argsort(self.free.numbers)
        columns = order[np.searchsorted(self.free.numbers, route.send(self.free.numbers[own.indices]), sorter=order)]
        return scipy.sparse.csr_matrix((route.send(own.data), columns, starts), own.shape)

    def parents(self) -> np.ndarray:
        own = super().parents()
        own[len(own) - len(self._guests_parents) :] = self._guests_parents
        return own

    def _take_guests(self) -> None:
        parents, free, ranks = self.parents(), self.free.size, self._of_pieces.ranks
        sent = {rank: self._needed_by(self._remote[rows], parents) for rank, rows in rows_by_bin(ranks)}
        route = Route(self.comm, np.array([len(sent.get(rank, ())) for rank in range(self.comm.size)]))
        nodes = np.concatenate([np.empty(0, int), *sent.values()])
        keys, of_parents = route.send(self.keys[nodes]), route.send(np.vstack([self.keys, [-1, -1]])[parents[nodes]])
        owners, table = route.send(self.owners[nodes]), KeyTable(free)
        table.add(self.keys[:free])
        arrived = table.add(keys)
        first = np.unique(arrived, return_index=True)[1]
        guests = first[arrived[first] >= free]
        self._guests_parents = table.find(of_parents[guests])
        may_be_shared = np.insert(self.sharing.shared, free, np.ones(len(guests), bool))
        may_be_shared[nodes], may_be_shared[arrived] = True, True
        self._insert(keys[guests], owners[guests], may_be_shared)

    def _needed_by(self, sides: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """The free nodes that those sides' values depend on, at any level of multigrid."""
        cells, kinds = self.cells[sides], self.forest.leaves.kind[self.cells[sides]]
        on_facet = np.take_along_axis(
            self.forest.tables.closure[kinds, self.facets[sides]], self.node_entities[cells], 1
        )
        needed = np.unique(self.constraints.below_identity().rows(np.unique(self.cell_nodes[cells][on_facet])).columns)
        while len(more := np.setdiff1d(parents[needed], np.append(needed, -1))):
            needed = np.union1d(needed, more)
        return needed

    def _insert(self, keys: np.ndarray, owners: np.ndarray, may_be_shared: np.ndarray) -> None:
        """Between the free nodes and the hanging ones."""
        free, count, x = self.free.size, len(keys), vars(self).pop("coordinates", None)
        self.size, self.keys = self.size + count, np.insert(self.keys, free, keys, axis=0)
        self.owners = np.insert(self.owners, free, owners)
        self.cell_nodes, self.ancestor_lattices = (
            np.where(nodes >= free, nodes + np.int32(count), nodes)
            for nodes in (self.cell_nodes, self.ancestor_lattices)
        )
        self.constraints = replace(self.constraints, width=free + count)
        self.sharing, nodes = Sharing.of_keys(self.comm, self.keys, may_be_shared), np.arange(self.size)
        of_free = self.sharing.renumbered(np.where(nodes < free + count, nodes, -1), free + count)
        self.free = Numbering(of_free, self.owners[: free + count])
        self.curved_places = None if x is None else self.coordinates


def trace_of(space: Space, batches: list[Batch], sides: int, points: int) -> scipy.sparse.csr_matrix:
    """From the free nodes of any space on the batches' leaves to the values at each side's points. Not collective."""
    width = space.cell_nodes.shape[1]
    columns, weights = np.zeros((sides, points, width), np.int32), np.zeros((sides, points, width))
    for batch in batches:
        basis = batch.rule.basis(space.degree)[0][batch.tabled]
        columns[batch.rows] = space.cell_nodes[batch.cells, None]
        weights[batch.rows, :, : basis.shape[2]] = np.where(abs(basis) > 1e-13, basis, 0)
    at_nodes = Combination.of_table(columns.reshape(-1, width), weights.reshape(-1, width), space.size)
    return at_nodes.as_matrix() @ space.constraints.below_identity().as_matrix()
