"""The cells that are fine enough to crack, and how their region keeps ahead of the damage. Everything is collective.

Damage is held at zero on every coarser cell. A step whose damage or stress presses against that limit is done again on
a finer mesh. To make that rare, the mesh is also refined between steps, as soon as the margin runs thin.
"""

import numpy as np

from parfem.methods.fracture.cells import Cells
from parfem.methods.wishes import MeshWishes
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel
from parfem.parallel.kept import kept

_SLACK = 1.05  # of the finest size
# In lengths b: the margin of fine cells that sets off refining, the one that it restores, and that for coarsening.
_THIN_MARGIN, _MARGIN, _WIDE_MARGIN = 0.5, 1.25, 3.0
# Damage that counts as a crack's, and that which a cell beside coarse ones may have.
_NOTICED, _PRESSING = 0.01, 0.05
# Shares of the strength: what presses, what sets off refining, what is then refined, and what may coarsen.
_AT_STRENGTH, _NEAR_STRENGTH, _STRESSED, _RELAXED = 0.999, 0.9, 0.75, 0.4
# A coarse cell understates a concentration of stress, by about this factor for each further level, down to the least.
_UNDERSTATED, _MOST_UNDERSTATED = 0.85, 0.6


class Band:
    """The `fine` leaves, those of them `at_rim`, beside coarse ones, and the free nodes whose damage is `held`.

    `caution (leaves,)` is the factor on a leaf's stress that makes up for what a coarse one understates.
    """

    def __init__(self, cells: Cells, length: float, size: float) -> None:
        self.cells, self.length, self.size = cells, length, size
        space = cells.space
        self.fine = cells.sizes <= _SLACK * size
        on_coarse = np.zeros(space.size)
        on_coarse[space.cell_nodes[~self.fine]] = 1
        blocked = space.accumulate(on_coarse) > 0
        self.held = blocked | cells.intact_nodes[: space.free.size]
        held_by_the_mesh = space.expand(blocked & ~cells.intact_nodes[: space.free.size]) > 0
        self.at_rim = self.fine & held_by_the_mesh[space.cell_nodes].any(axis=1)
        further_levels = np.maximum(np.ceil(np.log2(cells.sizes / (_SLACK * size))) - 1, 0)
        self.caution = 1 / np.maximum(_UNDERSTATED**further_levels, _MOST_UNDERSTATED)


class Margins:
    """How a band stands to the `damage (nodes,)`, and to each leaf's `demand`: its tension over its strength."""

    def __init__(self, band: Band, damage: np.ndarray, demand: np.ndarray) -> None:
        self.band, self.damage, self.demand = band, damage, demand
        self._coarse = ~band.fine & ~band.cells.intact
        self._coarse_demand = demand * band.caution * self._coarse
        self._most_damage = damage[band.cells.space.cell_nodes].max(axis=1)

    def wishes(self, weights: np.ndarray) -> MeshWishes:
        near = self._coarse & (self._distances() < _THIN_MARGIN)
        ahead = self._wanted() if self._any(near | (self._coarse_demand > _NEAR_STRENGTH)) else None
        out_of_reach = (self._most_damage == 0) & (self._distances() >= _WIDE_MARGIN) & (self.demand < _RELAXED)
        return MeshWishes(self.too_coarse(), ahead, out_of_reach, weights)

    @kept
    def _distances(self) -> np.ndarray:
        """From each leaf to the nearest damage, or fine cell near its strength, in lengths b."""
        band, space = self.band, self.band.cells.space
        distances = np.where(self.damage > _NOTICED, 0, np.inf)
        distances[space.cell_nodes[band.fine & (self.demand > _NEAR_STRENGTH)]] = 0
        x = space.coordinates / band.length
        while True:
            _spread(distances, space.cell_nodes, x, _WIDE_MARGIN)
            if not self._any(distances > space.sharing.reduce(shared := distances.copy(), np.minimum)):
                # The corners of a coarse cell may all be further than the middle of its side.
                return distances[space.cell_nodes].min(axis=1) - band.cells.sizes / (4 * band.length) * ~band.fine
            distances = shared

    def _any(self, flags: np.ndarray) -> bool:
        return reductions.count(self.band.cells.space.comm, flags) > 0

    def _wanted(self) -> np.ndarray | None:
        # Far past the strength, only the worst cells are sure to crack.
        worst = reductions.largest(self.band.cells.space.comm, self._coarse_demand)
        stressed = self._coarse_demand > _STRESSED * max(1, _STRESSED * worst)
        wanted = stressed | self._coarse & (self._distances() < _MARGIN)
        return wanted if self._any(wanted) else None

    def too_coarse(self) -> np.ndarray | None:
        """The leaves to refine before the step can be accepted, if any."""
        pressing = self.band.at_rim & ((self._most_damage > _PRESSING) | (self.demand >= _AT_STRENGTH))
        return self._wanted() if self._any(pressing | (self._coarse_demand >= _AT_STRENGTH)) else None


@kernel
def _spread(distances: np.ndarray, cell_nodes: np.ndarray, x: np.ndarray, reach: float) -> None:
    """Shorten the `distances` that are within reach by going from corner to corner, until none changes."""
    fresh = distances < reach
    while fresh.any():
        changed = np.zeros_like(fresh)
        for nodes in cell_nodes:
            for source in nodes:
                if not fresh[source]:
                    continue
                for target in nodes:
                    square = 0.0
                    for axis in range(x.shape[1]):
                        square += (x[target, axis] - x[source, axis]) ** 2
                    through = distances[source] + np.sqrt(square)
                    if through < distances[target]:
                        distances[target], changed[target] = through, through < reach
        fresh = changed
