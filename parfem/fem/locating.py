"""Finding the cells that hold a point."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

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
_TIE = 1e-8  # of a cell, between distances
_PAIRS_AT_ONCE = 20_000


class _Hit(NamedTuple):
    cell: int
    shape: Shape
    reference: np.ndarray  # the cell's point nearest to the one that is sought
    distance: float
    size: float


def locate(space: Space, point: Sequence[float], region: str | None = None) -> list[Batch]:
    """This rank's cells at the point, or else those nearest to it, each as a batch of that one point. Collective.

    Given a set of cells, they are those of that `region`, if it is as near as a curved boundary may be.
    """
    forest = space.forest
    hits = _nearest_cells(space, np.array(point, float), True if region is None else forest.cells_in([region]))
    reaches = (np.inf if region is None else _BULGE * hit.size * 2.0 ** forest.leaves.level[hit.cell] for hit in hits)
    return [_batch(space, hit) for hit, reach in zip(hits, reaches) if hit.distance <= reach]


def locate_in_each(space: Space, point: Sequence[float]) -> dict[int, list[Batch]]:
    """The same for each label of cells that has the point, to within the rounding of a curved face. Collective."""
    target, labels, found = np.array(point, float), space.forest.cell_labels, {}
    distances, sizes = _distances_to_boxes(space.forest.leaves.geometry, target)
    for label in sorted(set().union(*space.comm.allgather(set(labels[distances <= _BULGE * sizes].tolist())))):
        hits = [hit for hit in _nearest_cells(space, target, labels == label) if hit.distance <= _ROUNDING * hit.size]
        if reductions.count(space.comm, len(hits)):
            found[label] = [_batch(space, hit) for hit in hits]
    return found


def _batch(space: Space, hit: _Hit) -> Batch:
    return Batch(space, Rule.at(hit.shape, hit.reference[None]), np.array([hit.cell]))


def is_in_body(space: Space, point: Sequence[float], levels_refined: bool = False) -> bool:
    """Whether the point is in a cell, or on a curved boundary that the cells cut short. Collective.

    With `levels_refined` the allowance is that of the root cells, so a point accepted there is accepted again.
    """
    forest, target = space.forest, np.array(point, float)
    hits, inside, slack = _nearest_cells(space, target), False, _slack(space)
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


def _slack(space: Space) -> float:
    return _BULGE if space.forest.geometry_degree > 1 or space.forest.follows_curves else _ROUNDING


def _maps(space: Space, shape: Shape, cells: np.ndarray) -> np.ndarray:
    """The nodes `(cells, nodes, dim)` of the cells' maps."""
    count, places = len(shape.nodes(map_degree(space))), space.curved_places
    return space.forest.leaves.geometry[cells, :count] if places is None else places[space.cell_nodes[cells, :count]]


class Points:
    """Many `points (points, dim)`, the same on all ranks, with this rank's cells at them. Collective.

    `cells` and `rows` are pairs of a leaf and a point. `counts` are of all ranks' leaves at each: 0 outside the body.
    """

    def __init__(self, space: Space, points: np.ndarray) -> None:
        self._comm, found, least = space.comm, [], np.full(len(points), np.inf)
        for shape, cells in space.forest.by_shape():
            pairs, sizes = _in_boxes(space.forest.leaves.geometry[cells], points, 2 * _slack(space))
            for part in np.array_split(np.arange(len(sizes)), len(sizes) // _PAIRS_AT_ONCE + 1) if len(sizes) else ():
                leaves, rows = cells[pairs[0, part]], pairs[1, part]
                maps = _maps(space, shape, leaves)
                reference, gaps = _nearest_points(shape, map_degree(space), maps, points[rows, None])
                found.append((shape, leaves, rows, reference, gaps, sizes[part]))
                np.minimum.at(least, rows, np.where(gaps <= _slack(space) * sizes[part], gaps, np.inf))
        least, self._parts = reductions.combine(space.comm, least, MPI.MIN), []
        for shape, leaves, rows, reference, gaps, sizes in found:
            nearest = gaps <= np.minimum(least[rows] + _TIE * sizes, _slack(space) * sizes)
            self._parts += [(shape, leaves[nearest], rows[nearest], reference[nearest])] * bool(nearest.any())
        self.cells, self.rows = (np.concatenate([np.empty(0, int), *(p[i] for p in self._parts)]) for i in (1, 2))
        self.counts = reductions.combine(space.comm, np.bincount(self.rows, minlength=len(points)))

    def read(self, on: Space, values: np.ndarray) -> np.ndarray:
        """As `value_at`, with NaN outside the body."""
        sums = np.zeros((len(self.counts), values.shape[1]))
        for shape, leaves, rows, reference in self._parts:
            basis = shape.tabulate(on.degree, reference)[0]
            np.add.at(sums, rows, np.einsum("pa,pac->pc", basis, values[on.cell_nodes[leaves, : basis.shape[1]]]))
        return reductions.combine(self._comm, sums) / np.where(self.counts > 0, self.counts, np.nan)[:, None]


def _in_boxes(geometry: np.ndarray, points: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """The pairs `(2, pairs)` of a cell and a point within its box and that fraction of its size; and those sizes."""
    from scipy.spatial import cKDTree

    low, high = geometry.min(axis=1), geometry.max(axis=1)
    centres, sizes = (low + high) / 2, (high - low).max(axis=1)
    first, last = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    around = np.flatnonzero(np.maximum(first - high, low - last).max(axis=1) <= margin * sizes)
    near = cKDTree(points).query_ball_point(centres[around], (0.5 + margin) * sizes[around], p=np.inf)
    cells = np.repeat(around, np.fromiter(map(len, near), np.int64))
    rows = np.fromiter(chain.from_iterable(near), np.int64)
    within = (abs(points[rows] - centres[cells]) <= (high - low)[cells] / 2 + margin * sizes[cells, None]).all(axis=1)
    return np.stack([cells, rows])[:, within], sizes[cells[within]]


def _nearest_cells(space: Space, target: np.ndarray, among: np.ndarray | bool = True) -> list[_Hit]:
    forest, degree = space.forest, map_degree(space)
    to_boxes, sizes = _distances_to_boxes(forest.leaves.geometry, target)
    to_boxes = np.where(among, to_boxes, np.inf)
    # A curved cell reaches beyond the box of its nodes, and a box beyond its cell.
    near = np.flatnonzero(to_boxes <= reductions.smallest(space.comm, to_boxes) + sizes / 2)
    hits: list[_Hit] = []
    for kind, shape in enumerate(forest.shapes):
        if len(cells := near[forest.leaves.kind[near] == kind]):
            nearest = _nearest_points(shape, degree, _maps(space, shape, cells), target)
            hits += map(_Hit, cells, [shape] * len(cells), *nearest, sizes[cells])
    least = reductions.smallest(space.comm, np.array([hit.distance for hit in hits]))
    return [hit for hit in hits if hit.distance <= least + _TIE * hit.size]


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
