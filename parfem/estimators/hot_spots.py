"""Where the stress is highest, how well it is known there, and where it is infinite. Everything is collective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parfem.estimators.corners import CAUSES, corner_causes
from parfem.fem.batch import Batch, cell_batches
from parfem.mesh.measures import cell_sizes, diagonal, flat_cells, longest_edges
from parfem.mesh.shapes import TETRAHEDRON
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel
from parfem.parallel.errors import collective
from parfem.parallel.kept import kept

# At a singular vertex the computed flux differs from the recovered one by a fraction that refining does not lower.
_LEAST_ROUGHNESS = 0.005
_NEGLIGIBLE = 1e-3  # of the largest flux
# Around singular vertices, these layers of cells are left out. So are values that only rise towards one, this near it.
_LAYERS, _SLOPE_RADIUS = 3, 0.02
_SPOT_RADIUS, _MOST_SPOTS = 0.15, 8
_MOST_BOXES = 50_000  # on all ranks
_BETWEEN = 0.02  # a corner's least weight in a point
_PACKED = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]


@dataclass(frozen=True)
class Peak:
    value: float
    at: list[float]
    error: float  # from the cells around it, and from those that could be higher
    on_a_slope: bool  # whether it is no summit, but only the highest value at some distance from a singular spot


class HotSpots:
    """Of the von Mises stress of a solid, or else of the size of the flux. Arrays are over the space's cells.

    `energy_errors` come from an estimator that sees the loads, since recovery alone is blind on a coarse mesh.
    """

    def __init__(self, solution: Solution, energy_errors: np.ndarray | None = None) -> None:
        self.solution, self.comm = solution, solution.space.comm
        self.forest, self.nodes = solution.space.forest, solution.region_space.cell_nodes
        fields = solution.results
        self.values = fields["von_mises"][:, 0] if "von_mises" in fields else np.linalg.norm(fields["flux"], axis=1)
        self.highest = self.values[self.nodes].max(axis=1, initial=0)
        self.errors, of_energy = _flux_errors(solution)
        if energy_errors is not None:
            # Alone in its local problem a flat cell bends like a plate, which only a large one may really do.
            is_small = longest_edges(self.forest) < _SLOPE_RADIUS * diagonal(self.forest)
            ceiling = np.where(flat_cells(self.forest) & is_small, self.highest, np.inf)
            self.errors = np.maximum(self.errors, np.minimum(of_energy * energy_errors, ceiling))
        # The peak's error over a cell's mean one. On tetrahedra the worst of a hot spot's many cells is margin enough.
        self.margin = 1 if self.forest.shapes == (TETRAHEDRON,) else solution.space.degree
        self.sizes, self.node_errors = cell_sizes(self.forest), self.margin * self._at_nodes(self.errors)
        self._causes_of_corners = self._singular_corners()
        self._is_singular = self.disturbed = (self._causes_of_corners >= 0).any(axis=1)
        for _ in range(_LAYERS - 1):  # in these cells a singularity spoils the stress
            self.disturbed = solution.joined_forest.vertices.with_neighbours(self.disturbed)
        self._places = np.zeros((len(self.values), self.forest.dim))
        self._places[self.nodes] = solution.space.coordinates[solution.space.cell_nodes]
        self._counted, self._settled = self._candidates()
        # The largest value that no singular spot has a part in.
        self.summit = max(reductions.largest(self.comm, self.values[self._settled]), 0.0)

    @staticmethod
    def apply_to(solution: Solution) -> bool:
        """A model of the user's may have other results."""
        names = set(solution.problem.model.field_names)
        return "flux" in names or names >= {"stress", "von_mises"}

    def _singular_corners(self) -> np.ndarray:
        """`(cells, corners)`: places in `CAUSES`, or -1. A corner that disturbs nothing is not singular."""
        solution, forest = self.solution, self.solution.joined_forest
        floor = max(_NEGLIGIBLE * reductions.largest(self.comm, self.highest), rounding(solution).flux)
        rough = forest.vertices.largest((self.errors > _LEAST_ROUGHNESS * self.highest) & (self.highest > floor)) > 0
        return np.where(rough, _possible_causes(solution), -1)[forest.vertices.of_leaves]

    def cause_at(self, point: list[Batch]) -> int:
        """That at a located point, which is singular if every corner that it lies between is."""
        corners, found = self._causes_of_corners, [-1]
        for batch in point:
            causes = corners[batch.cells[0], np.flatnonzero(batch.rule.basis(1)[0][0, 0] > _BETWEEN)]
            found += [causes.max()] * bool((causes >= 0).all())
        return int(reductions.largest(self.comm, np.array(found)))

    def _at_nodes(self, cell_values: np.ndarray) -> np.ndarray:
        """The largest of non-negative values over the cells at each node."""
        result = _largest_at_nodes(len(self.values), self.nodes, cell_values.astype(float))
        return self.solution.region_space.sharing.reduce(result, np.maximum)

    def distances_to(
        self, points: np.ndarray, x: np.ndarray, spacing: np.ndarray | float, reach: float = np.inf
    ) -> np.ndarray:
        """From `x` to the nearest of all ranks' `points`, or infinite beyond `reach`.

        One point in each box of the side `spacing` stands for the rest. The boxes grow until they are few.
        """
        from scipy.spatial import cKDTree

        sides = 2.0 ** np.floor(np.log2(np.broadcast_to(spacing, len(points))))[:, None]
        while True:
            boxes = np.unique((np.floor(points / sides + 0.37) + 0.13) * sides, axis=0)
            if reductions.count(self.comm, len(boxes)) <= _MOST_BOXES + 8 * self.comm.size:
                break
            sides = np.maximum(sides, 2 * reductions.smallest(self.comm, sides))
        boxes = np.concatenate(self.comm.allgather(boxes))
        return (
            cKDTree(boxes).query(x, distance_upper_bound=reach)[0] if len(boxes) and len(x) else np.full(len(x), np.inf)
        )

    def _candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """Flags of the nodes that count for the peak, and of those that are not near a singular spot at all."""
        used = np.bincount(self.nodes.ravel(), minlength=len(self.values)) > 0
        clear = used & (self._at_nodes(self.disturbed) == 0)
        if not reductions.count(self.comm, self._is_singular):
            return clear, clear
        radius, far = _SLOPE_RADIUS * diagonal(self.forest), np.zeros(len(self.values), bool)
        singular = self.forest.centres[self._is_singular]
        far[clear] = self.distances_to(singular, self._places[clear], radius / 4, 2 * radius) > radius
        # Hanging nodes see only some of their cells, so a summit must also top the cells around its own.
        around = self._at_nodes(self._at_nodes(self.highest)[self.nodes].max(axis=1, initial=0))
        summits = clear & (self.values >= around * (1 - 1e-9))
        counted = summits | far
        borders = self._at_nodes((~counted[self.nodes]).any(axis=1)) > 0
        borders = self._at_nodes(borders[self.nodes].any(axis=1)) > 0
        return counted, summits | (far & ~borders)

    def peak(self) -> Peak | None:
        """The largest value outside the singular spots; None if they disturb the whole mesh."""
        counted, settled = self._counted, self._settled
        rows = np.column_stack([self.node_errors, ~settled, self._places])[counted]
        value, row = reductions.largest_with(self.comm, self.values[counted], rows)
        if not row:
            return None
        reach = reductions.largest(self.comm, (self.values + self.node_errors)[settled]) - value
        return Peak(value, row[2:], max(row[0], reach), bool(row[1]))

    def contenders(self, least: float, errors: float) -> np.ndarray:
        """Flags of the cells at nodes, clear of singular spots, whose value with that many `errors` reaches `least`."""
        return (self._settled & (self.values + errors * self.node_errors >= least))[self.nodes].any(axis=1)

    def may_hide(self, value: float) -> np.ndarray:
        """Flags of the cells around singular spots that top a `value`, and are too large to tell why they do."""
        is_large = self.sizes > _SLOPE_RADIUS * diagonal(self.forest)
        return self.disturbed & (self.highest > value * (1 + _NEGLIGIBLE)) & is_large

    def singular_spots(self) -> list[dict[str, object]]:
        """The worst few, some way apart."""
        cells, corners = np.nonzero(self._causes_of_corners >= 0)
        nodes = self.nodes[cells, corners]
        rows = np.column_stack([self._causes_of_corners[cells, corners], self._places[nodes]])
        values, radius = self.values[nodes], _SPOT_RADIUS * diagonal(self.forest)
        spots: list[dict[str, object]] = []
        for _ in range(_MOST_SPOTS):
            value, row = reductions.largest_with(self.comm, values, rows)
            if not row:
                break
            spots.append({"at": row[1:], "value": value, "cause": CAUSES[int(row[0])]})
            far = np.linalg.norm(rows[:, 1:] - row[1:], axis=1) > radius
            values, rows = values[far], rows[far]
        return spots


@kept
def _flux_errors(solution: Solution) -> np.ndarray:
    """`(2, cells)`: the root mean square of the recovered flux less the computed one, and of a flux of unit energy."""
    space, fields, model = solution.space, solution.results, solution.problem.model
    dim = space.dim + solution.problem.kinematics.has_third_strain
    if "stress" in fields:
        smooth = fields["stress"].take(np.array(_PACKED)[:dim, :dim], axis=1)
    else:
        smooth = -fields["flux"].reshape(-1, model.components, dim)
    squares = np.zeros((2, len(space.forest)))
    with collective(space.comm):
        for batch in cell_batches(space, 2 * space.degree):
            nodal = smooth.take(batch.nodes_in(solution.region_space), axis=0)
            difference = batch.interpolate(nodal) - solution.flux(batch)
            moduli = solution.modulus(batch).mean(axis=1)
            squares[:, batch.cells] = (batch.integrate(difference**2), moduli) / batch.weights.sum(axis=1)
    return np.sqrt(squares)


@kept
def _possible_causes(solution: Solution) -> np.ndarray:
    return corner_causes(solution.boundary, solution.problem.materials, solution.joined_forest)


@kernel
def _largest_at_nodes(size: int, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.zeros(size)
    for cell in range(len(nodes)):
        for node in nodes[cell]:
            result[node] = max(result[node], values[cell])
    return result
