"""The facets that a `where` selects. Functions are collective unless they say otherwise.

Facets with all their corners inside are selected whole. Those that the region's rim cuts across form a second set:
loads act on their inner part, and their children join the first set as soon as they lie inside.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parfem.conditions.condition import Selection
from parfem.fem.batch import Batch, dense_facet_batches
from parfem.fem.space import Space
from parfem.formulas import Expression
from parfem.mesh.adapt import adapt
from parfem.mesh.forest import Forest
from parfem.mesh.measures import corners_of_facets, diagonal
from parfem.mesh.sets.facet_sets import with_facet_set
from parfem.mesh.sets.strips import Strips
from parfem.mesh.sets.table import EXTERIOR, SetTable
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective, shown_point, warn

# A strip that is narrower than these fractions of the diagonal or of its facet only allows for rounding.
_STRIP_OF_DIAGONAL, _STRIP_OF_FACET = 2e-3, 0.03
# Facets are searched for the region at about this many points in all, and at no fewer than 4 along each.
_POINTS = 200_000
# The first mesh is refined at the rim of a support until whole facets cover this fraction of it.
_COVERED, _MOST_LEVELS = 0.95, 5


def _cut_name(name: str) -> str:
    """The set of the facets that the rim of the selection of this `name` cuts across."""
    return f"{name[:-1]} in part)"


def cut_selection(forest: Forest, name: str, inside: Expression) -> Selection | None:
    """The selection of this name, if its rim cuts across facets. Not collective."""
    return Selection(name, _cut_name(name), inside) if forest.sets.dimensions(_cut_name(name)) else None


class Selector:
    """Adds selections to a forest without hanging nodes. What no selection changes is worked out once."""

    def __init__(self, forest: Forest) -> None:
        self.space, self.size = Space(forest, forest.geometry_degree), diagonal(forest)
        pressed = [joint.facets for joint in forest.joints if joint.kind == "contact"]
        outer, in_contact = (forest.sets.labels_in(names, [forest.dim - 1]) for names in ([EXTERIOR], pressed))
        self.cells, self.facets = forest.facets_labelled(outer & ~in_contact)
        self.corners = corners_of_facets(forest, self.cells, self.facets)
        self._samples: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._strips: Strips | None = None

    def with_selection(self, forest: Forest, name: str, inside: Expression, text: object) -> Forest:
        comm, cells, facets = forest.comm, self.cells, self.facets
        with collective(comm):
            at_corners = inside(self.corners) != 0
        whole = at_corners.all(axis=1)
        forest = with_facet_set(forest, [name], cells[whole], facets[whole])
        cut = self._cut(inside, ~whole)
        if reductions.count(comm, cut) and reductions.count(comm, whole):
            self._strips = self._strips or Strips(self.space.forest, cells, facets)
            cut = self._without_strips(cut, self._strips.of(whole, cut | at_corners.any(axis=1)), inside.key, text)
        if reductions.count(comm, cut):
            return with_facet_set(forest, [_cut_name(name)], cells[cut], facets[cut])
        if not reductions.count(comm, whole):
            raise InputError(
                f'{inside.key}: no boundary facet has all its corners where "{text}"; '
                "allow for rounding, as in x < 1e-6, and see the mesh's extent with parfem inspect"
            )
        return forest

    def _without_strips(self, cut: np.ndarray, strips: np.ndarray, key: str, text: object) -> np.ndarray:
        """A generous allowance, as in x > 3.9 on a beam 4 long, means the end face alone."""
        if reductions.count(self.space.comm, cut & strips):
            centres = self.corners.mean(axis=1)
            # Any order that the ranks do not change.
            order = np.where(cut & strips, centres @ np.exp(np.arange(self.space.dim)), -np.inf)
            warn(
                "strip-left-out",
                f'{key}: "{text}" takes a whole face, and also a strip of the facets beyond its sharp edge, as at '
                f"{shown_point(reductions.largest_with(self.space.comm, order, centres)[1])}. The strip is left out. "
                "If you mean it too, give it an entry of its own; if not, pick the face with at",
            )
        return cut & ~strips

    def _cut(self, inside: Expression, others: np.ndarray) -> np.ndarray:
        """Flags of those of the `others` that the region's rim cuts across."""
        space, cells, facets, cut = self.space, self.cells, self.facets, np.zeros_like(others)
        along = (_POINTS / max(reductions.count(space.comm, others), 1)) ** (1 / (space.dim - 1))
        if (pieces := int(np.clip(along / 2, 2, 8))) not in self._samples:
            self._samples[pieces] = [(b.rows, b.x_flush) for b in dense_facet_batches(space, pieces, cells, facets)]
        with collective(space.comm):
            for rows, x in self._samples[pieces]:
                cut[rows[others[rows]]] = inside(x[others[rows]]).any(axis=1)
        touched = np.flatnonzero(cut)
        with collective(space.comm):
            for batch in dense_facet_batches(space, pieces, cells[touched], facets[touched]):
                cut[touched[batch.rows]] = _is_cut(batch, inside, self.size)
        return cut


def _is_cut(batch: Batch, inside: Expression, size: float) -> np.ndarray:
    """Flags of the facets in whose plane the region is more than a strip. The region may reach past the facet."""
    flush = batch.x_flush
    cells, points = np.nonzero(inside(flush))
    x, normals = flush[cells, points], batch.normals[cells, points].round(12)
    along = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)]) if batch.dim == 3 else normals[:, ::-1] * [1, -1]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    tangents = np.stack([along, np.cross(normals, along)], axis=1) if batch.dim == 3 else along[:, None]
    steps = (
        tangents * np.maximum(_STRIP_OF_DIAGONAL * size, _STRIP_OF_FACET * batch.facet_diameters[cells])[:, None, None]
    )
    # A strip along a crease has room on one side, but only beyond the body, so the step must lead away from the rim.
    inward = np.sign(np.einsum("pti,pi->pt", tangents, batch.x.mean(axis=1)[cells] - x))[..., None]
    reached = inside(x + (inward * steps).sum(axis=1)) != 0
    return np.bincount(cells[reached], minlength=len(batch)) > 0


def with_room_to_grow(forest: Forest, selections: Sequence[Selection]) -> Forest:
    """The forest with the labels that cut facets will need once they join their selection. Not collective."""
    sets, members = forest.sets.sets, forest.sets.members
    for selection in selections:
        whole, cut = (sets.index((name, forest.dim - 1)) for name in (selection.whole, selection.cut))
        joined = members[members[:, cut]] | (np.arange(len(sets)) == whole)
        known = {row.tobytes() for row in members}
        members = np.vstack([members, *(row for row in np.unique(joined, axis=0) if row.tobytes() not in known)])
    return replace(forest, sets=SetTable(sets, members))


def grow(forest: Forest, selections: Sequence[Selection]) -> None:
    """Let the cut facets that lie inside join their selection, in place."""
    if not selections:
        return
    leaves, tables, members = forest.leaves, forest.tables, forest.sets.members
    label_of = {row.tobytes(): label for label, row in enumerate(members)}
    with collective(forest.comm):
        for selection in selections:
            column = np.arange(members.shape[1]) == forest.sets.sets.index((selection.whole, forest.dim - 1))
            joined = np.array([label_of.get((row | column).tobytes(), label) for label, row in enumerate(members)])
            cells, facets = forest.facets_labelled(selection.still_cut(forest.sets, forest.dim))
            within = (selection.inside(corners_of_facets(forest, cells, facets)) != 0).all(axis=1)
            rows, entities = np.nonzero(tables.closure[leaves.kind[cells[within]], facets[within]])
            leaves.labels[cells[within][rows], entities] = joined[leaves.labels[cells[within][rows], entities]]


def refined_at_rims(forest: Forest, selections: Sequence[Selection]) -> Forest:
    """Refine the cut facets of supports, which hold whole facets only, until little of them is left."""
    for _ in range(_MOST_LEVELS if selections else 0):
        space, marked = Space(forest, forest.geometry_degree), np.zeros(len(forest), bool)
        for selection in selections:
            whole = [
                batch.weights.sum() for batch in dense_facet_batches(space, 1, *forest.facets_in([selection.whole]))
            ]
            cells, facets = forest.facets_labelled(selection.still_cut(forest.sets, forest.dim))
            left = np.zeros(len(cells))
            for batch in dense_facet_batches(space, 4, cells, facets):
                left[batch.rows] = batch.integrate(selection.inside(batch.x_flush) != 0)
            uncovered, covered = reductions.total(forest.comm, left), reductions.total(forest.comm, np.array(whole))
            if _COVERED * uncovered > (1 - _COVERED) * covered:
                marked[cells[left > 0]] = True
        if not reductions.count(forest.comm, marked):
            break
        forest, _ = adapt(forest, marked)
        grow(forest, selections)
    return forest
