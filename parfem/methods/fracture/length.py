"""Which lengths b suit a part and its materials. Every function is collective."""

import math

import numpy as np

from parfem.fem.batch import facet_batches
from parfem.mesh.leaves import deepest_level
from parfem.mesh.limits import require_room
from parfem.mesh.measures import diagonal
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.fracture.cells import Cells
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, about, warn

# Shares of the characteristic length: what is advised, what is warned of, and where the law stops being convex.
_ADVISED, _COARSE, _LONGEST = 1 / 25, 1 / 10, 0.8
_FRACTION_OF_LIGAMENT = 0.1
_FINE_WIDTH = 5.0  # of the refined band, in lengths


def require_usable_length(cells: Cells, length: float | None, cells_per_length: float) -> None:
    forest, comm = cells.space.forest, cells.space.comm
    if not reductions.count(comm, ~cells.intact):
        raise InputError("physics.intact: it holds in the whole part, so nothing can crack; leave some of it out")
    characteristic = reductions.smallest(comm, cells.characteristic_length[~cells.intact])
    ligament = _typical_thickness(cells)
    advised = _rounded_down(min(_ADVISED * characteristic, _FRACTION_OF_LIGAMENT * ligament))
    advice = (
        f"try length = {advised:g}, which is within a 25th of the material's characteristic length, "
        f"{characteristic:.3g}, and a tenth of the part's typical thickness, {ligament:.3g}"
    )
    if length is None:
        raise InputError(f"physics.length: fracture needs the width over which to spread a crack; {advice}")
    if length > _LONGEST * characteristic:
        raise InputError(f"physics.length: {length:g} is too long for a crack to soften gradually; {advice}")
    if math.pi * length > diagonal(forest):
        raise InputError(f"physics.length: a crack is {math.pi * length:.3g} wide, more than the whole part; {advice}")
    size = length / cells_per_length
    levels = forest.leaves.level + np.log2(cells.sizes / size)
    if reductions.largest(comm, levels) > deepest_level(forest.dim):
        raise InputError(f"physics.length: {length:g} is too short for any refinement of this mesh to reach; {advice}")
    with about(f"physics.length: {length:g} is too short for a crack through this part"):
        require_room(comm, int(_FINE_WIDTH * length * ligament ** (forest.dim - 1) / size**forest.dim))
    if length > _COARSE * characteristic:
        warn(
            "long-length",
            f"physics.length: {length:g} is over a tenth of the material's characteristic length, so the failure "
            f"load at a sharp notch may be too high by 5% or more; {advice}",
        )


def _typical_thickness(cells: Cells) -> float:
    """That of a strip or a rod with the part's ratio of volume to surface."""
    space, forest = cells.space, cells.space.forest
    areas = [batch.weights.sum() for batch in facet_batches(space, 1, *forest.facets_in([EXTERIOR]))]
    volume, area = reductions.combine(space.comm, np.array([cells.volumes.sum(), sum(areas)]))
    return 2 * (space.dim - 1) * volume / area


def _rounded_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-2) * unit:.2g}")
