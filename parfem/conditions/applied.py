"""Boundary conditions on one space at one load factor."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from parfem.conditions.condition import Condition, FacetTerm, Sliding, Support
from parfem.conditions.contact import Contact, Pressed
from parfem.conditions.meeting import Flux, Meeting
from parfem.conditions.resultants import ForceSums, Reactions
from parfem.conditions.walls import holds_of
from parfem.fem.assembly import MatrixSum
from parfem.fem.batch import Batch, dense_facet_batches, facet_batches
from parfem.fem.constraints import Constraints
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.sets.table import EXTERIOR
from parfem.mesh.sides import facet_views
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective
from parfem.parallel.kept import kept
from parfem.parallel.scatter import add_rows, rows_by_bin

_POINTS_ON_CUT_FACETS = 100_000


class AppliedConditions:
    """`prescribed` is `(free nodes, components)`. Where supports meet, the later one holds.

    The sliding `walls` hold their nodes in whatever directions the `supports` do not.
    `elastic` are those of the facet `terms` that stiffen. A term on inner facets is shared between their two sides.
    The `factor` multiplies the other terms, and `pins` flag more components to hold at 0.
    Building it and `reactions` are collective.
    """

    def __init__(
        self,
        conditions: Sequence[Condition],
        space: Space,
        components: int,
        t: float,
        thickness: float = 1.0,
        factor: float = 1.0,
        pins: np.ndarray | None = None,
    ) -> None:
        self.space, self.components, self.t = space, components, t
        self.supports = [c for c in conditions if isinstance(c, Support)]
        self.walls = [c for c in conditions if isinstance(c, Sliding)]
        self.terms = [c for c in conditions if isinstance(c, FacetTerm)]
        self.contacts = [c for c in conditions if isinstance(c, Contact)]
        self.elastic = [term for term in self.terms if term.stiffens]
        self.order = 2 * space.degree + 2
        sets, dim = space.forest.sets, space.dim
        self._exterior = sets.labels_in([EXTERIOR], [dim - 1])
        self.support_of_label = np.full((len(sets.members), components), -1, np.int32)
        for number, support in enumerate(self.supports):
            labels = sets.labels_in(support.on, range(dim))
            self.support_of_label[np.ix_(labels, np.array(list(support.values)))] = number
        self._support = space.largest_of_labels(self.support_of_label, -1)[: space.free.size]
        self.constraints = Constraints(self._support >= 0)
        self.prescribed = self._prescribed_values()
        self.sliding_labels, self._holds = self.labels_of(self.walls), None
        if self.walls:
            self._holds = holds = holds_of(space, self.walls, self._support, len(self.supports))
            self.constraints = holds.constraints(self.constraints.is_fixed)
            self.prescribed[holds.nodes] = holds.motion(self.prescribed[holds.nodes])
        if pins is not None:
            self.constraints = replace(self.constraints, is_fixed=self.constraints.is_fixed | pins)
        self._cut = self.cut_labels(self.terms)
        self.pieces_along = self._pieces_along()
        self._scales = [
            (1.0 if term.stiffens else factor) / (thickness * self._area(term, is_divisor=True) if term.is_total else 1)
            for term in self.terms
        ]
        self.terms = [term.fitted(partial(self._integral, term, thickness), t) for term in self.terms]

    def pressed(self, stresses: Field) -> AppliedConditions:
        """The same with the solved `stresses` of its contacts among the terms, so that residuals have them."""
        solved = copy.copy(self)
        solved.terms = [*self.terms, *(Pressed(c.key, c.on, c.name, c, stresses) for c in self.contacts)]
        solved._scales = self._scales + [1.0] * len(self.contacts)
        return solved

    def _pieces_along(self) -> int:
        """Into how many parts each side of a facet is divided, if the rim of a load cuts across it."""
        if not any(term.selection for term in self.terms):
            return 1
        count = reductions.count(self.space.comm, len(self.space.forest.facets_labelled(self._cut)[0]))
        pieces = (_POINTS_ON_CUT_FACETS / max(count, 1)) ** (1 / (self.space.dim - 1)) / 2
        return 1 << int(np.clip(np.log2(pieces), 2, 5 if self.space.dim == 3 else 10))

    def _prescribed_values(self) -> np.ndarray:
        values = np.zeros(self._support.shape)
        needs_points = any(value.varies_in_space for support in self.supports for value in support.values.values())
        x = self.space.coordinates if needs_points else np.zeros((len(values), self.space.dim))
        with collective(self.space.comm):
            for component in range(self.components):
                for number, nodes in rows_by_bin(self._support[:, component]):
                    values[nodes, component] = self.supports[number].values[component](x[nodes], self.t)
        return values

    def _integral(self, term: FacetTerm, factor: float, function: Callable[[Batch], np.ndarray]) -> np.ndarray:
        parts = (
            np.tensordot(batch.weights * self.fractions(batch, term)[..., 0], function(batch), 2)
            for batch in self.batches([term])
        )
        return factor * self.space.comm.allreduce(sum(parts, np.float64(0)))

    def _area(self, term: FacetTerm, is_divisor: bool = False) -> float:
        area = float(self._integral(term, 1.0, lambda batch: np.ones(batch.size)))
        if is_divisor and not area:
            raise InputError(f"{term.key}: its facets have no area to spread a force over; select a face off the axis")
        return area

    def labels_of(self, conditions: Sequence[Condition]) -> np.ndarray:
        """Flags `(labels,)` of the facets on which any of the `conditions` acts."""
        whole = self.space.forest.sets.labels_in([name for c in conditions for name in c.on], [self.space.dim - 1])
        return whole | self.cut_labels(conditions)

    def cut_labels(self, conditions: Sequence[Condition]) -> np.ndarray:
        """Flags `(labels,)` of the facets on which any acts only in part. A support holds whole facets only."""
        sets, flags = self.space.forest.sets, np.zeros(len(self._exterior), bool)
        for condition in conditions:
            if condition.selection is not None and isinstance(condition, FacetTerm):
                flags |= condition.selection.still_cut(sets, self.space.dim)
        return flags

    def batches(self, conditions: Sequence[Condition], order: int | None = None) -> Iterator[Batch]:
        """Batches over the facets of any of the `conditions`, with many more points where any term's rim cuts."""
        if not conditions:
            return iter(())
        forest, labels, cut = self.space.forest, self.labels_of(conditions), self._cut
        whole = facet_batches(self.space, order or self.order, *forest.facets_labelled(labels & ~cut))
        if not (labels & cut).any():
            return whole
        return chain(whole, dense_facet_batches(self.space, self.pieces_along, *forest.facets_labelled(labels & cut)))

    def labels(self, batch: Batch) -> np.ndarray:
        """The label of each facet of a batch."""
        _, pieces, orientations, _ = facet_views(batch.shape).shape
        return self.space.forest.leaves.labels[batch.cells, batch.shape.facets[batch.views // (pieces * orientations)]]

    def fixed_components(self, batch: Batch) -> np.ndarray:
        """Flags `(cells, components)` of the components that are prescribed on each facet of a batch."""
        return self.support_of_label[self.labels(batch)] >= 0

    def unheld(self, tractions: np.ndarray, batch: Batch) -> np.ndarray:
        """What no support takes of `tractions (cells, points, components)` on a batch of facets."""
        is_unheld = ~self.fixed_components(batch)[:, None]
        tractions = tractions * is_unheld
        if self.walls and (sliding := self.sliding_labels[self.labels(batch)]).any():
            normals = batch.normals * is_unheld * sliding[:, None, None]
            normals /= np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 0.1)
            tractions -= normals * (normals * tractions).sum(axis=2, keepdims=True)
        return tractions

    def fractions(self, batch: Batch, term: FacetTerm) -> np.ndarray:
        """The part `(cells, 1 or points, 1)` of a term that acts on each facet of a batch: all, half or none."""
        labels = self.labels(batch)
        fractions = (self.labels_of([term])[labels] * np.where(self._exterior[labels], 1, 0.5))[:, None, None]
        if term.selection is not None and (cut := self.cut_labels([term])[labels]).any():
            fractions = np.repeat(fractions, batch.size[1], axis=1)
            fractions[cut, :, 0] *= term.selection.inside(batch.x_flush[cut]) != 0
        return fractions

    def _parts(self, batch: Batch, term: FacetTerm) -> Iterator[tuple[np.ndarray, Batch, np.ndarray]]:
        """The rows of a batch that a term acts on, if any, with their own batch and their shares."""
        fractions = self.fractions(batch, term)
        rows = np.flatnonzero(fractions.any(axis=(1, 2)))
        if len(rows) == len(batch):
            yield rows, batch, fractions
        elif len(rows):
            yield rows, Batch(batch.space, batch.rule, batch.cells[rows], batch.views[rows]), fractions[rows]

    def stiffness(self, batch: Batch) -> np.ndarray:
        """`(cells, points, components, components)` on any batch of facets."""
        result = np.zeros((*batch.size, self.components, self.components))
        for term in self.elastic:
            for rows, part, fractions in self._parts(batch, term):
                result[rows] += fractions[..., None] * term.stiffness(part, self.t)
        return result

    def energy_of(self, values: np.ndarray, batch: Batch) -> np.ndarray:
        """The integral `(cells,)` of v . stiffness v on each facet, for `values (cells, points, components)`."""
        return batch.integrate(np.einsum("cqi,cqij,cqj->cq", values, self.stiffness(batch), values))

    def applied(self, batch: Batch, u: Field | None = None) -> np.ndarray:
        """The traction or inward flux `(cells, points, components)` on any facets, for the solution `u` or 0."""
        result = np.zeros((*batch.size, self.components))
        for term, scale in zip(self.terms, self._scales):
            for rows, part, fractions in self._parts(batch, term):
                result[rows] += scale * fractions * self._traction(term, part, u)
        return result

    def _traction(self, term: FacetTerm, batch: Batch, u: Field | None) -> np.ndarray | float:
        load = term.load(batch, self.t)
        if u is None or not term.stiffens:
            return load
        return load - np.einsum("cqij,cqj->cqi", term.stiffness(batch, self.t), u.at(batch))

    def add_loads(self, loads: np.ndarray) -> None:
        """Add this rank's facet loads to `loads (nodes, components)`."""
        for batch in self.batches(self.terms):
            add_rows(loads, batch.nodes, batch.moments(self.applied(batch)))

    def resultants(self) -> tuple[dict[str, float], Reactions]:
        """Each named load's area; and its force, with for a solid its moment about the origin. Collective."""
        loads = [(term, scale) for term, scale in zip(self.terms, self._scales) if not term.has_reaction]
        sums = ForceSums(len(loads), self.components, self.space.forest)
        with collective(self.space.comm):
            for number, (term, scale) in enumerate(loads):
                for batch in self.batches([term]):
                    fractions = batch.weights[..., None] * self.fractions(batch, term)
                    sums.add(number, scale * fractions * term.load(batch, self.t), batch.x)
        # An entry with two loads has its area once.
        areas: dict[str, float] = {}
        for term in {term.key: term for term, _ in loads}.values():
            areas[term.name] = areas.get(term.name, 0.0) + self._area(term)
        return areas, sums.by_name([term for term, _ in loads])

    def add_stiffness(self, matrix: MatrixSum) -> None:
        for batch in self.batches(self.elastic):
            matrix.add(batch, batch.products(batch.basis, batch.basis, self.stiffness(batch)))

    def spring_forces(self, u: Field) -> np.ndarray:
        """This rank's share `(nodes, components)` of the facets' stiffness times u."""
        forces = np.zeros_like(u.values)
        for batch in self.batches(self.elastic):
            add_rows(forces, batch.nodes, batch.moments(np.einsum("cqij,cqj->cqi", self.stiffness(batch), u.at(batch))))
        return forces

    def stored_in_facets(self, u: Field) -> float:
        """The integral of u . stiffness u. Collective."""
        parts = [self.energy_of(u.at(batch), batch).sum() for batch in self.batches(self.elastic)]
        return reductions.total(self.space.comm, np.array(parts))

    @kept
    def meeting(self) -> Meeting | None:
        """Collective."""
        return Meeting.of(self)

    def moved(self, name: str, shift: np.ndarray) -> np.ndarray:
        """The prescribed values if the supports of one `name` follow a `shift`, and all others stay."""
        follows = np.array([*(c.name == name for c in (*self.supports, *self.walls)), False])
        values = follows[self._support] * shift
        if self._holds is not None:
            values[self._holds.nodes] = self._holds.motion(
                follows[self._holds.holders] * (self._holds.directions @ shift)
            )
        if meeting := self.meeting():
            values[meeting.nodes] = meeting.moved(name, shift, values[meeting.nodes])
        return values

    def reactions(self, residual: np.ndarray, u: Field, flux: Flux | None = None) -> Reactions:
        """What each named support exerts on the body, from the complete `residual (free nodes, components)` A u - b.

        The `flux` of u tells apart the forces of supports that meet.
        """
        holding, owned, unsplit = [*self.supports, *self.walls], self.space.free.owned, 0.0
        sums = ForceSums(len(holding) + len(self.elastic), self.components, self.space.forest)
        x, (holders, nodes, forces) = self.space.coordinates if sums.has_moments else None, self._on_nodes(residual)
        if meeting := self.meeting():
            is_common = np.isin(nodes, meeting.nodes) & np.isin(holders, meeting.numbers)
            common = add_rows(np.zeros_like(residual), nodes[is_common], forces[is_common])[meeting.nodes]
            parts, rest = meeting.split(common, flux)
            unsplit = reductions.total(self.space.comm, np.linalg.norm(rest, axis=1)[meeting.nodes < owned])
            holders = np.concatenate([holders[~is_common], np.repeat(meeting.numbers, len(common))])
            nodes = np.concatenate([nodes[~is_common], np.tile(meeting.nodes, len(parts))])
            forces = np.concatenate([forces[~is_common], *parts])
        sums.add(holders[nodes < owned], forces[nodes < owned], None if x is None else x[nodes[nodes < owned]])
        for number, term in enumerate(self.elastic, len(holding)):
            for batch in self.batches([term]):
                tractions = self.fractions(batch, term) * self._traction(term, batch, u)
                sums.add(number, batch.weights[..., None] * tractions, batch.x)
        reactions = sums.by_name([*holding, *self.elastic])
        reactions.unsplit = unsplit
        return reactions

    def _on_nodes(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each direction in which a free node is held: the support that holds it, the node, and the force."""
        holders, parts = self._support.copy(), []
        if (holds := self._holds) is not None:
            rows, ways = np.nonzero(holds.holders >= 0)
            parts.append((holds.holders[rows, ways], holds.nodes[rows], holds.split(residual[holds.nodes])[rows, ways]))
            holders[holds.nodes] = -1
        nodes, components = np.nonzero(holders >= 0)
        parts.append((holders[nodes, components], nodes, residual[nodes] * np.eye(self.components)[components]))
        holders, nodes, forces = (np.concatenate(arrays) for arrays in zip(*parts))
        return holders, nodes, forces
