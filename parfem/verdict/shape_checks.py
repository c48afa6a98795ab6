"""Where a mesh falls short of its true shape. Every function is collective."""

import numpy as np

from parfem.fem.space import Space
from parfem.mesh.curved import jacobians
from parfem.mesh.curved.snapping import mean_jacobians
from parfem.mesh.forest import Forest
from parfem.mesh.measures import cell_sizes, diagonal, flat_cells
from parfem.parallel import reductions
from parfem.parallel.errors import shown_point, warn

# A node that stays off its face by more than this fraction of the part's diagonal makes a dent.
_DENT = 1e-6
# It is deep past this fraction of its cell, by the cells' order. Straight cells cut a curve short by nearly as much.
_DEEP_DENT = {1: 0.1, 2: 0.02}


def dented(forest: Forest) -> np.ndarray:
    """Flags of the leaves at dents that refining can mend, by giving their nodes room to reach the faces.

    The children of a flat cell are flat, and have no more room.
    """
    if not forest.follows_curves:
        return np.zeros(len(forest), bool)
    flags = forest.leaves.gap > _DENT * diagonal(forest)
    return flags & (forest.leaves.gap < cell_sizes(forest)) & ~flat_cells(forest) if flags.any() else flags


def warn_of_dents(forest: Forest) -> None:
    if not forest.follows_curves:
        return
    deep = forest.leaves.gap > np.maximum(
        _DENT * diagonal(forest), _DEEP_DENT[forest.geometry_degree] * cell_sizes(forest)
    )
    if reductions.count(forest.comm, deep):
        gap, at = reductions.largest_with(forest.comm, forest.leaves.gap * deep, forest.centres)
        warn(
            "shape-gap",
            f"the mesh is {gap:.3g} off the true surface near {shown_point(at)}, where reaching it would turn cells "
            "inside out. Stresses there are not to be trusted; give a smaller mesh.size",
        )


def warn_of_folds(space: Space) -> None:
    """Degree 1 takes the straight cells through the corners of curved ones, and only the curved ones are kept valid."""
    forest = space.forest
    if not (forest.follows_curves and space.degree < forest.geometry_degree):
        return
    corners, signs, folded = space.coordinates[space.cell_nodes], np.sign(mean_jacobians(forest)), np.zeros(len(forest))
    for shape, cells in forest.by_shape():
        straight = jacobians.coefficients(shape, 1, corners[cells, : len(shape.corners)])
        folded[cells] = straight.mean(axis=1) * signs[cells] <= 0
    if count := reductions.count(forest.comm, folded):
        at = shown_point(reductions.largest_with(forest.comm, folded, forest.centres)[1])
        warn(
            "folded-cells",
            f"{count} cell(s), such as the one at {at}, are inside out at degree 1, which cuts their curves short. "
            "Results there are not to be trusted; use degree 2, or a CAD model without mesh.order and mesh.curved",
        )
