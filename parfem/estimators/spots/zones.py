"""What is left out of the peak around each rough spot. Everything is collective."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from parfem.estimators.spots.causes import IN_WORDS, Cause
from parfem.estimators.spots.features import distances_to_features
from parfem.estimators.spots.finding import end_zones, rough_vertices, suspects_of
from parfem.estimators.spots.nearest import gathered, nearest
from parfem.estimators.stress_errors import Stresses
from parfem.fem.batch import Batch
from parfem.mesh.measures import diagonal, shortest_edges
from parfem.parallel import reductions
from parfem.parallel.kept import kept_by

# Within this fraction of the feature size, the stress is the leading term of Williams' expansion. That falls steadily
# with the distance, so it hides no summit.
_CORE = 0.25
_FRINGE = 2  # times a core's radius. Cells as large as that radius have a node within it
_LAYERS = 2  # of cells: those at a spot, and those that take part in recovering the stress at their nodes
_APART, _MOST_LISTED = 0.15, 8  # of the part's diagonal, and how many singular spots the summary names
_BETWEEN = 0.02  # a corner's least weight in a point


class Spot(NamedTuple):
    at: list[float]
    value: float  # on this mesh
    cause: Cause

    @property
    def entry(self) -> dict[str, object]:
        return {"at": self.at, "value": self.value, "cause": IN_WORDS[self.cause]}


class _Surroundings(NamedTuple):
    """At each node."""

    distances: np.ndarray  # to the nearest spot, or infinite if that is far
    radii: np.ndarray  # of its core
    cores: np.ndarray
    layers: np.ndarray


class Zones:
    """Flags and lengths at the nodes of some `stresses`.

    The `cores` are too near to a spot to hold anything else: within a quarter of the feature size of a singular one,
    and within the `tolerance` times that size of a bounded one. The `fringe` surrounds the singular cores, and
    `at_ends` are the cores of end faces. The values in the `layers` of cells around a spot are spoilt by it, and around
    a singular one their errors show that.
    """

    def __init__(self, stresses: Stresses, tolerance: float) -> None:
        self.stresses, self.comm, vertices = stresses, stresses.comm, stresses.solution.joined_forest.vertices
        self._at_corners = rough_vertices(stresses, tolerance)[vertices.of_leaves]
        spots = self._gathered_spots(self._on_nodes(), tolerance)
        singular, ends, rims = (self._around(spots, kind) for kind in (Cause.KINK, Cause.END_FACE, Cause.BOUNDED_RIM))
        self.fringe, self.singular_layers = singular.distances < _FRINGE * singular.radii, singular.layers
        self.at_ends = ends.cores & (ends.distances <= singular.distances)
        self.cores = singular.cores | self.at_ends | rims.cores
        self.layers = singular.layers | ends.layers | rims.layers
        self.left_out = self.cores | ends.layers | rims.layers
        # Of the smallest core in whose layers a node lies.
        self.radii = np.min([np.where(each.layers, each.radii, np.inf) for each in (singular, ends, rims)], axis=0)

    def _on_nodes(self) -> np.ndarray:
        """A node is rough if every corner that it lies between is."""
        stresses, degree = self.stresses, self.stresses.solution.space.degree
        causes = np.full(len(stresses.values), Cause.NONE, np.int32)
        for shape, cells in stresses.forest.by_shape():
            cells = cells[(self._at_corners[cells] >= 0).any(axis=1)]
            for node, weights in enumerate(shape.tabulate(1, shape.nodes(degree))[0]):
                between = self._at_corners[cells][:, np.flatnonzero(weights > _BETWEEN)]
                np.maximum.at(causes, stresses.nodes[cells, node], between.min(axis=1))
        return stresses.solution.region_space.sharing.reduce(causes, np.maximum)

    def _gathered_spots(self, causes: np.ndarray, tolerance: float) -> np.ndarray:
        """All ranks' rough nodes. The columns are the place, the core's radius and the cause."""
        stresses, solution, forest = self.stresses, self.stresses.solution, self.stresses.forest
        if not reductions.count(self.comm, causes >= 0):
            return np.empty((0, forest.dim + 2))
        corners = solution.joined_forest.vertices.of_leaves
        narrowness = stresses.at_nodes(1 / suspects_of(solution).widths[corners].min(axis=1))
        # The first mesh follows every feature, so none is much smaller than its cells.
        least = stresses.at_nodes(shortest_edges(forest) * 2.0**forest.leaves.level)
        of_ends = stresses.at_nodes(end_zones(solution)[corners].max(axis=1))
        rows = np.column_stack([stresses.places, least, np.maximum(narrowness, 1 / diagonal(forest)), of_ends, causes])
        rows = gathered(self.comm, rows[causes >= 0], forest.dim, stresses.at_nodes(stresses.sizes)[causes >= 0] / 16)
        places, (least, narrowness, of_ends, causes) = rows[:, :-4], rows[:, -4:].T
        to_features = kept_by(forest, places.tobytes(), lambda: distances_to_features(solution.boundary, places))
        sizes = np.maximum(least, np.minimum(to_features, 1 / narrowness))
        radii = np.where(causes == Cause.BOUNDED_RIM, min(tolerance, _CORE), _CORE) * sizes
        return np.column_stack([places, np.where(causes == Cause.END_FACE, of_ends, radii), causes])

    def _around(self, spots: np.ndarray, kind: Cause) -> _Surroundings:
        """Those of the `spots` of one kind, of which all singular ones are one."""
        stresses, spots = self.stresses, spots[np.minimum(spots[:, -1], Cause.KINK) == kind]
        layers, places, radii = np.zeros(len(stresses.values), bool), spots[:, :-2], np.append(spots[:, -2], 0)
        if len(spots):
            cells = (np.minimum(self._at_corners, Cause.KINK) == kind).any(axis=1)
            for _ in range(_LAYERS - 1):
                cells = stresses.solution.joined_forest.vertices.with_neighbours(cells)
            layers = stresses.at_nodes(cells) > 0
        reach = _FRINGE * radii.max()

        def to_nearest() -> tuple[np.ndarray, np.ndarray]:
            distances, rows = nearest(places, stresses.places, reach)
            distances[layers], rows[layers] = nearest(places, stresses.places[layers])
            return distances, rows

        # The second check and the other load cases mostly find the same spots.
        key = kind, reach, places.tobytes(), np.packbits(layers).tobytes()
        distances, rows = kept_by(stresses.solution.region_space, key, to_nearest)
        return _Surroundings(distances, radii[rows], distances < radii[rows], layers)

    def cause_at(self, point: list[Batch]) -> Cause:
        """That at a located point, which is rough if every corner that it lies between is."""
        found = [Cause.NONE]
        for batch in point:
            causes = self._at_corners[batch.cells[0], np.flatnonzero(batch.rule.basis(1)[0][0, 0] > _BETWEEN)]
            found += [causes.max()] * bool((causes >= Cause.KINK).all())
        return Cause(int(reductions.largest(self.comm, np.array(found))))

    def singular_near(self, point: list[float]) -> Spot | None:
        rows = self._singular_rows()
        _, row = reductions.largest_with(self.comm, -np.linalg.norm(rows[:, 2:] - point, axis=1), rows)
        return Spot(row[2:], row[0], Cause(int(row[1]))) if row else None

    def highest_singular(self, most: int = _MOST_LISTED) -> list[Spot]:
        """The worst few, some way apart."""
        rows, apart, spots = self._singular_rows(), _APART * diagonal(self.stresses.forest), list[Spot]()
        while len(spots) < most and (row := reductions.largest_with(self.comm, rows[:, 0], rows)[1]):
            spots.append(Spot(row[2:], row[0], Cause(int(row[1]))))
            rows = rows[np.linalg.norm(rows[:, 2:] - row[2:], axis=1) > apart]
        return spots

    def _singular_rows(self) -> np.ndarray:
        """The value, the cause and the place at this rank's singular vertices."""
        cells, corners = np.nonzero(self._at_corners >= Cause.KINK)
        nodes = self.stresses.nodes[cells, corners]
        columns = self.stresses.values[nodes], self._at_corners[cells, corners], self.stresses.places[nodes]
        return np.column_stack(columns)
