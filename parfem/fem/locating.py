"""Finding the cells that hold a point."""

from collections.abc import Sequence

import numpy as np

from parfem.fem.batch import Batch, map_degree
from parfem.fem.rules import Rule
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel

# How far outside the mesh a point may lie, as a share of a cell: for rounding, and for a boundary that curves.
_ROUNDING, _BULGE = 1e-3, 0.1


def locate(space: Space, point: Sequence[float], lenient: bool = False) -> list[Batch] | None:
    """This rank's cells at the point, each as a batch of that one point; None if no rank has any. Collective.

    If `lenient`, the nearest cells serve for a point that is known to be in the body.
    """
    slack = np.finfo(float).max if lenient else _BULGE if space.forest.geometry_degree > 1 else _ROUNDING
    forest, target = space.forest, np.array(point, float)
    near = _near(forest.leaves.geometry, target)
    nodes = space.coordinates if forest.geometry_degree > 1 else None
    found: list[tuple[int, Shape, np.ndarray, float]] = []
    for kind, shape in enumerate(forest.shapes):
        cells = near[forest.leaves.kind[near] == kind]
        if len(cells):
            count = len(shape.nodes(map_degree(space)))
            geometry = (
                forest.leaves.geometry[cells, :count] if nodes is None else nodes[space.cell_nodes[cells, :count]]
            )
            found += zip(cells, [shape] * len(cells), *_nearest_points(shape, map_degree(space), geometry, target))
    least = reductions.smallest(space.comm, np.array([gap for *_, gap in found]))
    if least > slack:
        return None
    return [
        Batch(space, Rule.at(shape, reference[None]), np.array([cell]))
        for cell, shape, reference, gap in found
        if gap <= least + 1e-8
    ]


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
    """Reference points in the cells that map near `target`, and the gaps that remain, as shares of the cells' sizes."""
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
    return reference, gaps / np.ptp(geometry, axis=1).max(axis=1)


@kernel
def _near(geometry: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The cells whose bounding box, widened by half its size, holds the point."""
    flags = np.empty(len(geometry), np.bool_)
    for cell in range(len(geometry)):
        size = gap = 0.0
        for i in range(len(point)):
            low = high = geometry[cell, 0, i]
            for a in range(1, geometry.shape[1]):
                low, high = min(low, geometry[cell, a, i]), max(high, geometry[cell, a, i])
            size, gap = max(size, high - low), max(gap, low - point[i], point[i] - high)
        flags[cell] = gap <= size / 2
    return np.flatnonzero(flags)
