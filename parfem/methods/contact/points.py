"""The points at which faces press on each other. Arrays over them are `(points, ...)`.

Each side of a joint has points of its own with half of the weight, so neither is the master.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import Batch
from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.field import Field
from parfem.fem.pairing import PairedSpace, trace_of
from parfem.fem.projection import interpolation
from parfem.fem.rules import facet_rule
from parfem.fem.space import Space
from parfem.mesh.combination import Combination
from parfem.methods.problem import Problem
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows, rows_by_bin

# Over the stiffness of the cells beside it. The multipliers converge faster with more, and multigrid with less.
_PENALTY = 5.0
_FLAT = 0.02  # the spread of a patch's points, over its largest, along a direction in which no slope is fitted


class ContactPoints:
    """`numbers` are their contacts'. `signs` are 1 on a first side, and `weights` are the areas. Collective."""

    def __init__(self, problem: Problem, boundary: AppliedConditions) -> None:
        space = boundary.space
        assert isinstance(space, PairedSpace)
        self.space, self.comm, self.dim, self.contacts = space, space.comm, space.dim, boundary.contacts
        forest, order = space.forest, 2 * space.degree
        self._batches, self.on_a_side = (
            list(space.side_batches(order)),
            len(facet_rule(forest.shapes[0], order).weights),
        )
        self._labels = forest.leaves.labels[space.cells, space.facets]
        self.contact_of_labels, is_first = np.full(len(forest.sets.members), -1), np.ones(len(space.cells), bool)
        for number, contact in enumerate(self.contacts):
            self.contact_of_labels[boundary.labels_of([contact])] = number
        for number, rows in rows_by_bin(numbers := self.contact_of_labels[self._labels]):
            if side := self.contacts[number].first_side:
                is_first[rows] = forest.cells_in([side])[space.cells[rows]]
        self._sides = sides = 1 + space.across(np.ones(len(numbers)))
        self.numbers, self.signs, self.cells = map(self._repeated, (numbers, np.where(is_first, 1, -1), space.cells))
        self.friction = np.array([contact.friction for contact in self.contacts])[self.numbers]
        self.x = self._sampled(lambda batch: batch.x, self.dim)
        self.weights = self._sampled(lambda batch: batch.weights) / self._repeated(sides)
        self.normals = self._true_normals()
        self.moduli = self._sampled(lambda b: problem.model.modulus(b.size, problem.materials.at(b, boundary.t)))
        compliances = (self._sampled(_depths) / self.moduli).reshape(-1, self.on_a_side).mean(axis=1)
        self.stiffnesses = self._repeated(sides / (compliances + space.across(compliances)))  # of the cells, per area
        self.penalties = _PENALTY * self.stiffnesses
        trace = trace_of(space, self._batches, len(numbers), self.on_a_side)
        self.jump = Combination.of_matrix(space.jump(trace, self.on_a_side))
        self.vertices = Space(forest, 1)
        self.hats = trace_of(self.vertices, self._batches, len(numbers), self.on_a_side)
        self._fits = self._fitting_weights()
        self._on_contacts = space.largest_of_labels(self.contact_of_labels >= 0, False)[: space.free.size]

    def _repeated(self, of_sides: np.ndarray) -> np.ndarray:
        return np.repeat(of_sides, self.on_a_side)

    def _sampled(self, function: Callable[[Batch], np.ndarray], *shape: int) -> np.ndarray:
        values = np.empty((len(self.space.cells), self.on_a_side, *shape))
        with collective(self.comm):
            for batch in self._batches:
                values[batch.rows] = function(batch)
        return values.reshape(len(values) * self.on_a_side, *shape)

    def _true_normals(self) -> np.ndarray:
        """Those of the facets would keep a round pin from turning."""
        normals = self._sampled(lambda batch: batch.normals, self.dim)
        with collective(self.comm):
            true = self.space.forest.guides.normals(self._repeated(self._labels), self.x)
        true /= np.maximum(np.linalg.norm(true, axis=1, keepdims=True), 1e-300)
        cosines = (true * normals).sum(axis=1, keepdims=True)
        return np.where(abs(cosines) > 0.5, np.sign(cosines) * true, normals)

    def gaps(self, t: float) -> np.ndarray:
        gaps, sets = np.zeros(len(self.x)), self.space.forest.sets
        with collective(self.comm):
            for number, contact in enumerate(self.contacts):
                for name, gap in contact.gaps.items():
                    rows = (self.numbers == number) & self._repeated(
                        sets.labels_in([name], [self.dim - 1])[self._labels]
                    )
                    gaps[rows] = gap(self.x[rows], t)
        return gaps

    def integral(self, values: np.ndarray) -> float:
        """Of `values (points, ...)`, summed over their components."""
        return reductions.total(self.comm, np.tensordot(self.weights, values, 1))

    def across(self, vectors: np.ndarray) -> np.ndarray:
        """Their normal components. Not collective."""
        return np.einsum("pi,pi->p", vectors, self.normals)

    def along(self, vectors: np.ndarray) -> np.ndarray:
        """Their tangential parts. Not collective."""
        return vectors - self.across(vectors)[:, None] * self.normals

    def forces(self, stresses: np.ndarray) -> np.ndarray:
        """J^T w s at the free nodes, for `stresses` s that resist the jump J u."""
        return self.space.free.sharing.reduce(self.jump.transposed @ (self.weights[:, None] * stresses))

    def matrix(self, tangents: np.ndarray) -> BlockMatrix:
        """This rank's share of J^T w C J. Its pattern is always the same. Not collective."""
        return BlockMatrix.of_diagonal(self.weights[:, None, None] * tangents).projected(self.jump)

    def _fitting_weights(self) -> scipy.sparse.csr_matrix:
        """At a vertex, the value of the plane that fits best by the weight of its hat: exact to second order."""
        hats, free = self.hats.tocoo(), self.vertices.free
        offsets, weights = self.x[hats.row] - self.vertices.coordinates[hats.col], hats.data * self.weights[hats.row]

        def means(values: np.ndarray) -> np.ndarray:
            return free.sharing.reduce(add_rows(np.zeros((free.size, *values.shape[1:])), hats.col, values))

        weights /= means(weights)[hats.col]
        centres = means(weights[:, None] * offsets)
        offsets -= centres[hats.col]
        spreads = means(weights[:, None, None] * offsets[:, :, None] * offsets[:, None])
        slopes, used = np.zeros_like(centres), np.unique(hats.col)
        slopes[used] = np.einsum("vij,vj->vi", np.linalg.pinv(spreads[used], _FLAT, hermitian=True), centres[used])
        weights *= 1 - (offsets * slopes[hats.col]).sum(axis=1)
        return scipy.sparse.csr_matrix((weights, (hats.col, hats.row)), hats.shape[::-1])

    def of_both_sides(self, stresses: np.ndarray) -> np.ndarray:
        """The mean of the two sides' pressures and shears. Their difference does no work, so nothing else fixes it."""
        own = stresses.reshape(-1, self.on_a_side, 1 + self.dim)
        both = own + self.space.across(own) * [1, *[-1] * self.dim]
        return (both / self._sides[:, None, None]).reshape(stresses.shape)

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """`(free vertices, k)`, from `values (points, k)`. The `hats` lead back."""
        return self.vertices.free.sharing.reduce(self._fits @ values)

    def field(self, at_vertices: np.ndarray) -> Field:
        """In the solution's space, and zero at the nodes off the contacts."""
        values = interpolation(self.vertices, self.space) @ self.vertices.expand(at_vertices)
        values = self.space.free.spread(values[: self.space.free.owned]) * self._on_contacts[:, None]
        return Field(self.space, self.space.expand(values))


def _depths(batch: Batch) -> np.ndarray:
    """How far each cell reaches behind its facet, or else the facet's diameter, `(cells, 1)`."""
    heights = np.einsum("cai,ci->ca", batch.x.mean(axis=1, keepdims=True) - batch.geometry, batch.normals.mean(axis=1))
    return np.minimum(abs(heights).max(axis=1), batch.facet_diameters)[:, None]
