"""Finding the cells that hold a point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfem.fem.batch import Batch, map_degree
from parfem.fem.rules import Rule
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel
from parfem.parallel.errors import collective

# How far outside the mesh a point may lie, as a fraction of a cell: for rounding, and for a boundary that curves.
_ROUNDING, _BULGE = 1e-3, 0.1
# A point is on the true shape within this fraction of its cell.
_ON_TRUE_SHAPE = 0.01


class _Hit(NamedTuple):
    cell: int
    shape: Shape
    reference: np.ndarray  # the cell's point nearest to the one that is sought
    distance: float
    size: float


def locate(space: Space, point: Sequence[float]) -> list[Batch]:
    """This rank's cells at the point, or else those nearest to it, each as a batch of that one point. Collective."""
    hits = _nearest_cells(space, np.array(point, float))
    return [Batch(space, Rule.at(hit.shape, hit.reference[None]), np.array([hit.cell])) for hit in hits]


def is_in_body(space: Space, point: Sequence[float], levels_refined: bool = False) -> bool:
    """Whether the point is in a cell, or on a curved boundary that the cells cut short. Collective.

    With `levels_refined` the allowance is that of the root cells, so a point accepted there is accepted again.
    """
    forest, target = space.forest, np.array(point, float)
    slack = _BULGE if forest.geometry_degree > 1 or forest.follows_curves else _ROUNDING
    hits, inside = _nearest_cells(space, target), False
    with collective(space.comm):
        for hit in hits:
            size = hit.size * 2.0 ** (forest.leaves.level[hit.cell] + 1 if levels_refined else 0)
            inside |= hit.distance <= slack * size
            if forest.follows_curves and not inside and hit.distance <= size / 2:
                guides = forest.guides
                labels = forest.leaves.labels[hit.cell][guides.curved[forest.leaves.labels[hit.cell]]]
                feet = guides.nearest(labels, np.tile(target, (len(labels), 1)))
                inside = bool((np.linalg.norm(feet - target, axis=1) <= _ON_TRUE_SHAPE * size).any())
    return reductions.count(space.comm, inside) > 0


def _nearest_cells(space: Space, target: np.ndarray) -> list[_Hit]:
    forest, degree = space.forest, map_degree(space)
    to_boxes, sizes = _distances_to_boxes(forest.leaves.geometry, target)
    # A curved cell reaches beyond the box of its nodes, and a box beyond its cell.
    near = np.flatnonzero(to_boxes <= reductions.smallest(space.comm, to_boxes) + sizes / 2)
    nodes = space.curved_places
    hits: list[_Hit] = []
    for kind, shape in enumerate(forest.shapes):
        cells, count = near[forest.leaves.kind[near] == kind], len(shape.nodes(degree))
        if len(cells):
            geometry = (
                forest.leaves.geometry[cells, :count] if nodes is None else nodes[space.cell_nodes[cells, :count]]
            )
            hits += map(
                _Hit, cells, [shape] * len(cells), *_nearest_points(shape, degree, geometry, target), sizes[cells]
            )
    least = reductions.smallest(space.comm, np.array([hit.distance for hit in hits]))
    return [hit for hit in hits if hit.distance <= least + 1e-8 * hit.size]


def value_at(batches: list[Batch], space: Space, values: np.ndarray) -> np.ndarray:
    """The mean, over the cells that `locate` found, of `values (nodes, components)` in `space`. Collective."""
    sums = np.zeros(values.shape[1] + 1)
    for batch in batches:
        sums += [*batch.interpolate(values[space.cell_nodes[batch.cells, : batch.nodes.shape[1]]])[0, 0], 1]
    sums = reductions.combine(space.comm, sums)
    return sums[:-1] / sums[-1]


def _nearest_points(
    shape: Shape, degree: int, geometry: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Reference points in the cells that map near `target`, and the distances that remain."""
    geometry = geometry - target
    reference = np.tile(shape.centres[-1], (len(geometry), 1))
    for _ in range(1 if shape.simplex and degree == 1 else 10):
        basis, derivatives = shape.tabulate(degree, reference)
        jacobians = np.einsum("cai,cak->cik", geometry, derivatives)
        step = np.linalg.pinv(jacobians) @ np.einsum("ca,cai->ci", basis, geometry)[..., None]
        reference = np.clip(reference - step[..., 0], -1, 2)
    reference = np.clip(reference, 0, 1)
    if shape.simplex:
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    gaps = np.linalg.norm(np.einsum("ca,cai->ci", shape.tabulate(degree, reference)[0], geometry), axis=1)
    return reference, gaps


@kernel
def _distances_to_boxes(geometry: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the point is outside each cell's bounding box along any axis, and the longest side of that box."""
    distances, sizes = np.zeros(len(geometry)), np.zeros(len(geometry))
    for cell in range(len(geometry)):
        for i in range(len(point)):
            low = high = geometry[cell, 0, i]
            for a in range(1, geometry.shape[1]):
                low, high = min(low, geometry[cell, a, i]), max(high, geometry[cell, a, i])
            sizes[cell] = max(sizes[cell], high - low)
            distances[cell] = max(distances[cell], low - point[i], point[i] - high)
    return distances, sizes
