"""Supports that meet and hold one direction: which of them takes how much of the force on their common nodes.

Each takes the work of the computed traction on its own facets. What is left is split by their areas there.
Everything is collective.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from parfem.conditions.condition import Sliding, Support
from parfem.fem.batch import Batch
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows

if TYPE_CHECKING:
    from parfem.conditions.applied import AppliedConditions

Flux = Callable[[Batch], np.ndarray]
_ALIKE = 0.9  # the squared cosine between two directions that are held


class Meeting:
    """The free `nodes` that are common to some of the `holders`, which have the `numbers` of their conditions."""

    def __init__(self, boundary: AppliedConditions, holders: dict[int, Support | Sliding]) -> None:
        self.boundary, self.holders, self.numbers = boundary, list(holders.values()), np.array(list(holders))
        space = boundary.space
        closures = np.array([space.forest.sets.labels_in(each.on, range(space.dim)) for each in self.holders])
        nodes = np.flatnonzero(space.largest_of_labels(closures.sum(axis=0), 0)[: space.free.size] > 1)
        areas, held = (np.array(each) for each in zip(*(self._held(each, nodes) for each in self.holders)))
        self._meets = np.zeros(areas.shape, bool)
        for a, b in combinations(range(len(areas)), 2):
            if self.holders[a].name != self.holders[b].name:
                self._meets[[a, b]] |= np.einsum("nij,nij->n", held[a], held[b]) > _ALIKE
        common = self._meets.any(axis=0)
        self.nodes, self._held_by, self._meets = nodes[common], held[:, common], self._meets[:, common]
        weighted = (areas[:, common] / areas[:, common].sum(axis=0))[..., None, None] * self._held_by
        self._fractions = weighted @ np.linalg.pinv(weighted.sum(axis=0), 1e-4)  # (holders, nodes, i, j)

    @classmethod
    def of(cls, boundary: AppliedConditions) -> Meeting | None:
        """None if no supports meet, which the sets alone tell in most cases."""
        sets, dim = boundary.space.forest.sets, boundary.space.dim
        holding: list[Support | Sliding] = [*boundary.supports, *boundary.walls]
        on_facets = {n: c for n, c in enumerate(holding) if c.has_reaction and boundary.labels_of([c]).any()}
        for a, b in combinations(on_facets.values(), 2):
            are_across = isinstance(a, Support) and isinstance(b, Support) and not a.values.keys() & b.values.keys()
            touch = (sets.labels_in(a.on, range(dim)) & sets.labels_in(b.on, range(dim))).any()
            if touch and a.name != b.name and not are_across:
                meeting = cls(boundary, on_facets)
                return meeting if reductions.count(boundary.space.comm, len(meeting.nodes)) else None
        return None

    def _own(self, holder: Support | Sliding) -> Iterator[tuple[Batch, np.ndarray]]:
        """Batches over a holder's facets, with flags `(facets, components)` of where no later support replaces it."""
        boundary = self.boundary
        for batch in boundary.batches([holder]):
            numbers = boundary.support_of_label[boundary.labels(batch)]
            yield batch, numbers == (self.numbers[self.holders.index(holder)] if isinstance(holder, Support) else -1)

    def _held(self, holder: Support | Sliding, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the `nodes`: the area of a holder's facets, and the projection onto the directions that it holds."""
        space, components = self.boundary.space, self.boundary.components
        sums = np.zeros((space.size, 1 + components))
        for batch, is_own in self._own(holder):
            areas = batch.mesh_weights.sum(axis=1, keepdims=True) * (abs(batch.basis).max(axis=1) > 1e-9)
            directions = is_own if isinstance(holder, Support) else batch.normals.mean(axis=1) * is_own
            add_rows(sums, batch.nodes, areas[..., None] * np.column_stack([is_own.any(axis=1), directions])[:, None])
        sums = space.sharing.reduce(sums)[nodes]
        if isinstance(holder, Support):
            return sums[:, 0], (sums[:, 1:, None] > 0) * np.eye(components)
        normals = sums[:, 1:] / np.maximum(np.linalg.norm(sums[:, 1:], axis=1, keepdims=True), 1e-300)
        return sums[:, 0], normals[:, :, None] * normals[:, None]

    def split(self, forces: np.ndarray, flux: Flux | None) -> tuple[np.ndarray, np.ndarray]:
        """The parts `(holders, nodes, components)` of the `forces` on the `nodes`, and how much went by areas."""
        known = np.zeros((len(self.holders), *forces.shape))
        if flux is not None:
            known = np.einsum("hnij,hnj->hni", self._held_by, [self._work(holder, flux) for holder in self.holders])
        rest = forces - known.sum(axis=0)
        return known + np.einsum("hnij,nj->hni", self._fractions, rest), rest

    def _work(self, holder: Support | Sliding, flux: Flux) -> np.ndarray:
        boundary = self.boundary
        loads = np.zeros((boundary.space.size, boundary.components))
        with collective(boundary.space.comm):
            for batch, is_own in self._own(holder):
                tractions = batch.through_facets(flux(batch)) - boundary.applied(batch)
                add_rows(loads, batch.nodes, batch.moments(tractions * is_own[:, None]))
        return boundary.space.accumulate(loads)[self.nodes]

    def moved(self, name: str, shift: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The `values` at the `nodes`, changed so that their work is that of one name's forces on the `shift`."""
        own = self._fractions[[holder.name == name for holder in self.holders]].sum(axis=0)
        return values - np.einsum("hnij,ni->nj", self._fractions, values) + shift @ own

    def doubts(self, stress_errors: np.ndarray) -> dict[str, float]:
        """For each name that meets another: the force that the cells' `stress_errors` have on the common nodes."""
        space = self.boundary.space
        is_common = np.zeros(space.size, bool)
        is_common[self.nodes] = True
        doubts: dict[str, float] = {}
        for holder, meets in zip(self.holders, self._meets):
            if reductions.count(space.comm, meets):
                parts = [
                    stress_errors[batch.cells] @ (abs(batch.moments(np.ones(batch.size))) * is_common[batch.nodes])
                    for batch in self.boundary.batches([holder])
                ]
                doubts[holder.name] = doubts.get(holder.name, 0) + reductions.total(space.comm, sum(map(np.sum, parts)))
        return doubts
