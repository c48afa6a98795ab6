"""A few points of each support and load, by which a picture can show where it acts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.conditions.condition import Condition, FacetTerm, OnAxis, Sliding, Support
from parfem.conditions.contact import Pressed
from parfem.fem.batch import Batch
from parfem.mesh.measures import diagonal
from parfem.parallel.errors import collective

_MOST_POINTS, _CLOSEST = 48, 1 / 60  # of the diagonal
# On a mesh with more cells, one point of each facet is plenty.
_FINE_MESH = 50_000


def marks_of(boundary: AppliedConditions) -> list[dict[str, Any]]:
    """The `marks` of a frame on rank 0, and none on the others. Collective."""
    space, dim = boundary.space, boundary.space.dim
    conditions = [c for c in (*boundary.supports, *boundary.walls, *boundary.terms) if not isinstance(c, OnAxis)]
    spacing, is_fine, parts = _CLOSEST * diagonal(space.forest), space.forest.cell_count > _FINE_MESH, []
    for condition in conditions:
        batches = boundary.batches([condition], None if isinstance(condition, FacetTerm) else 4)
        held = _held_nodes(boundary, condition)
        with collective(space.comm):
            on_facets = _on_facets(boundary, condition, batches, is_fine)
            rows = [held, *(_one_in_each_bin(each, dim, spacing) for each in on_facets)]
        parts.append(_one_in_each_bin(np.concatenate(rows), dim, spacing))
    gathered = zip(conditions, zip(*space.comm.gather(parts) or ()))
    return [_mark(condition, _spread(np.concatenate(rows), dim, spacing), dim) for condition, rows in gathered]


def _held_nodes(boundary: AppliedConditions, condition: Condition) -> np.ndarray:
    """The rows for a support's sets of edges or points, which have no facets. Collective."""
    space, sets, x = boundary.space, boundary.space.forest.sets, np.empty((0, boundary.space.dim))
    if names := [name for name in condition.on if space.dim - 1 not in sets.dimensions(name)]:
        flags = sets.labels_in(names, range(space.dim)).astype(np.int32)
        x = space.coordinates[space.largest_of_labels(flags, 0) > 0]
    return np.pad(x, [(0, 0), (0, space.dim + boundary.components)])


def _on_facets(
    boundary: AppliedConditions, condition: Condition, batches: Iterator[Batch], is_fine: bool
) -> Iterator[np.ndarray]:
    """Rows of a point, its normal and the load there."""
    for batch in batches:
        loads, acts = np.zeros((*batch.size, boundary.components)), np.ones(batch.size, bool)
        if isinstance(condition, FacetTerm) and not condition.has_reaction:
            loads += condition.load(batch, boundary.t)
            acts = loads.any(axis=2)
        if condition.selection and (cut := boundary.cut_labels([condition])[boundary.labels(batch)]).any():
            acts[cut] &= condition.selection.inside(batch.x_flush[cut]) != 0
        elif is_fine:
            acts[:, 1:] = False
        yield np.hstack([batch.x[acts], batch.normals[acts], loads[acts]])


def _one_in_each_bin(rows: np.ndarray, dim: int, spacing: float) -> np.ndarray:
    bins = ((rows[:, :dim] - rows[:1, :dim]) * (2 / spacing)).round().astype(np.int64)
    return rows[np.unique(bins @ 1024 ** np.arange(dim), return_index=True)[1]]


def _spread(rows: np.ndarray, dim: int, spacing: float) -> np.ndarray:
    """Rows whose points lie far apart, beginning with the one nearest to their middle."""
    if not len(rows):
        return rows
    x = rows[:, :dim]
    chosen, distances = [np.linalg.norm(x - x.mean(axis=0), axis=1).argmin()], np.full(len(x), np.inf)
    while len(chosen) < _MOST_POINTS:
        distances = np.minimum(distances, np.linalg.norm(x - x[chosen[-1]], axis=1))
        if distances.max() < spacing:
            break
        chosen.append(distances.argmax())
    return rows[chosen]


def _mark(condition: Condition, rows: np.ndarray, dim: int) -> dict[str, Any]:
    points, normals, loads = np.split(rows, [dim, 2 * dim], axis=1)
    mark = {"name": condition.name, "points": points.tolist(), "normals": normals.round(3).tolist()}
    if isinstance(condition, Support):
        return mark | {"kind": "support", "components": sorted(condition.values)}
    if isinstance(condition, Pressed):
        return mark | {"kind": "contact"}
    if condition.has_reaction:
        return mark | {"kind": "sliding" if isinstance(condition, Sliding) else "elastic"}
    return mark | {"kind": "load", "loads": (loads / (abs(loads).max(initial=0) or 1)).round(3).tolist()}
