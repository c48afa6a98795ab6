"""The local feature size: how far from a spot the shape or a condition next changes. Every function is collective."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parfem.conditions.applied import AppliedConditions
from parfem.conditions.condition import Condition
from parfem.estimators.spots.nearest import nearest
from parfem.fem.batch import facet_batches
from parfem.mesh.measures import corners_of_facets
from parfem.mesh.sets.table import EXTERIOR
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel

# A spot sees its own flat faces edge on. It sees a round one at this sine from half a radius away.
FACING = 0.25
_ACROSS = 0.5  # the cosine between an edge and the normal of a face that ends it
_GROUP = 64  # facets that are passed over together


class Patch(NamedTuple):
    """The facets of a condition. Their `width` is their length in 2D, and their area over their `extent` in 3D."""

    width: float
    extent: float
    centre: np.ndarray
    normal: np.ndarray  # the mean one, which has the length 1 if they are flat


def patch_of(boundary: AppliedConditions, conditions: Sequence[Condition]) -> Patch:
    space, dim = boundary.space, boundary.space.dim
    cells, facets = space.forest.facets_labelled(boundary.labels_of(conditions))
    sums = np.zeros(1 + 2 * dim)
    for batch in facet_batches(space, 1, cells, facets):
        sums += np.tensordot(batch.mesh_weights, np.dstack([np.ones(batch.size), batch.x, batch.normals]), 2)
    area, *means = reductions.combine(space.comm, sums)
    corners = corners_of_facets(space.forest, cells, facets).reshape(-1, dim)
    ends = reductions.combine(space.comm, np.max([corners, -corners], axis=1, initial=-np.inf), MPI.MAX)
    extent, (centre, normal) = float(np.linalg.norm(ends.sum(axis=0))), np.reshape(means, (2, dim)) / (area or 1)
    return Patch(area / extent ** (dim - 2) if area else np.inf, extent, centre, normal)


def distances_to_features(boundary: AppliedConditions, points: np.ndarray) -> np.ndarray:
    """From rough `points (points, dim)`, the same on all ranks, to the nearest facet that each does not see edge on.

    In 3D they lie along edges, and the faces at which an edge ends are no part of its section.
    """
    along = np.zeros_like(points)
    if boundary.space.dim == 3 and len(points) > 1:
        along = points[nearest(points, points, skip=1)[1]] - points
        along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
    space = boundary.space
    batches = list(facet_batches(space, 1, *space.forest.facets_in([EXTERIOR])))
    centres = np.concatenate([points[:0], *(batch.x.mean(axis=1) for batch in batches)])
    normals = np.concatenate([points[:0], *(batch.normals.mean(axis=1) for batch in batches)])
    starts = np.arange(0, len(centres), _GROUP)
    boxes = np.stack([each.reduceat(centres, starts) if len(starts) else centres for each in (np.minimum, np.maximum)])
    distances = _nearest_facing(np.ascontiguousarray(points), along, centres, normals, boxes)
    return reductions.combine(space.comm, distances, MPI.MIN)


@kernel
def _nearest_facing(
    points: np.ndarray, along: np.ndarray, centres: np.ndarray, normals: np.ndarray, boxes: np.ndarray
) -> np.ndarray:
    """Facets that follow each other lie near each other, so most groups' `boxes (2, groups, dim)` are too far."""
    squares, first = np.full(len(points), np.inf), 0
    for p in range(len(points)):
        start = first  # the group that was nearest to the last point
        for turn in range(boxes.shape[1]):
            group, gap = (start + turn) % boxes.shape[1], 0.0
            for i in range(points.shape[1]):
                gap += max(boxes[0, group, i] - points[p, i], points[p, i] - boxes[1, group, i], 0.0) ** 2
            for facet in range(group * _GROUP, min((group + 1) * _GROUP, len(centres)) if gap < squares[p] else 0):
                square, height, lean = 0.0, 0.0, 0.0
                for i in range(points.shape[1]):
                    square += (centres[facet, i] - points[p, i]) ** 2
                    height += (centres[facet, i] - points[p, i]) * normals[facet, i]
                    lean += along[p, i] * normals[facet, i]
                if square < squares[p] and height**2 > FACING**2 * square and abs(lean) < _ACROSS:
                    squares[p], first = square, group
    return np.sqrt(squares)
