"""Multigrid levels, read off the forest.

Every node that is not a root vertex lies at the centre of an entity of a leaf or ancestor. That entity's corners are
its *parents*, and they never hang. A coarser level drops all the nodes that are no one's parent, and gives each the
mean of its parents. So the first step takes degree 2 to degree 1, and each later step merges every family once. The
levels depend on the current forest alone, and no coarse mesh is ever built.
"""

from dataclasses import dataclass

import numpy as np

from parfem.fem.projection import interpolation
from parfem.fem.space import Space
from parfem.mesh.combination import Combination
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel
from parfem.parallel.keytable import KeyTable
from parfem.parallel.numbering import Numbering

# Coarsening stops at this many unknowns, or when it could remove less than this fraction of them.
_FEW_UNKNOWNS = 1200
_LEAST_SHRINKAGE = 0.3


@dataclass(frozen=True)
class Level:
    nodes: Numbering
    is_fixed: np.ndarray  # (nodes, components)
    in_space: np.ndarray  # (nodes,): the same nodes among the space's
    to_finer: Combination | None = None

    @property
    def unknowns(self) -> int:
        return self.nodes.total * self.is_fixed.shape[1]


def finest_level(space: Space, is_fixed: np.ndarray) -> Level:
    return Level(space.free, is_fixed, np.arange(space.free.size))


def smoothing_steps(levels: list[Level], number: int, is_unassembled: bool = False) -> int:
    """More smoothing on the small levels costs little, and keeps the iterations from growing with the depth."""
    if number == 0:
        return 3 if is_unassembled else 1 if levels[0].is_fixed.shape[1] == 1 else 2
    return steps_beside(levels[0], levels[number])


def steps_beside(finest: Level, level: Level) -> int:
    return min(round(2 * (finest.nodes.total / level.nodes.total) ** (1 / 3)), 6)


def level_of_degree_2(space: Space, linear: Space, is_fixed: np.ndarray) -> tuple[Level, Level]:
    """The finest level, and below it the `linear` space, whose `to_finer` has the owned rows alone. Collective."""
    table = KeyTable(space.free.size)
    table.add(space.keys[: space.free.size])
    in_space, hanging = table.find(linear.keys[: linear.free.size]), linear.constraints.below_identity()
    to_finer = interpolation(linear, space).after(hanging, space.free.owned)
    return finest_level(space, is_fixed), Level(linear.free, is_fixed[in_space], in_space, to_finer)


def levels_of(space: Space, is_fixed: np.ndarray, few: int = 0) -> list[Level]:
    """From the finest to the coarsest. `is_fixed` is `(free nodes, components)`. Collective.

    Coarsening ends early at a level of `few` unknowns or less.
    """
    levels = [finest_level(space, is_fixed)]
    parents = space.parents()
    roots = reductions.count(space.comm, parents[: space.free.owned, 0] < 0)
    while True:
        fine = levels[-1]
        if fine.unknowns <= max(few, _FEW_UNKNOWNS) or roots > (1 - _LEAST_SHRINKAGE) * fine.nodes.total:
            return levels
        kept = np.append(parents[:, 0] < 0, False)
        kept[parents] = True
        kept = fine.nodes.sharing.reduce(kept[:-1], np.logical_or)
        renumber = np.append(np.cumsum(kept) - 1, -1).astype(np.int32)
        starts, columns, weights = _means_of_parents(parents, kept, renumber)
        to_finer = Combination(starts, columns, weights, int(np.count_nonzero(kept)))
        nodes = fine.nodes.restricted(kept)
        # A coarse function must vanish wherever a fine one does, even where a set is smaller than a coarse facet.
        coarse_fixed = nodes.sharing.reduce(to_finer.transposed @ fine.is_fixed > 0, np.logical_or)
        levels.append(Level(nodes, coarse_fixed, fine.in_space[kept], to_finer))
        parents = renumber[parents[kept]]


@kernel
def _means_of_parents(parents: np.ndarray, kept: np.ndarray, renumber: np.ndarray) -> tuple[np.ndarray, ...]:
    starts = np.zeros(len(parents) + 1, np.int64)
    columns, weights = np.empty(parents.size, np.int32), np.empty(parents.size)
    for node in range(len(parents)):
        count = 1
        while not kept[node] and count < parents.shape[1] and parents[node, count] >= 0:
            count += 1
        for i in range(count):
            columns[starts[node] + i] = renumber[node if kept[node] else parents[node, i]]
            weights[starts[node] + i] = 1 / count
        starts[node + 1] = starts[node] + count
    return starts, columns[: starts[-1]], weights[: starts[-1]]
