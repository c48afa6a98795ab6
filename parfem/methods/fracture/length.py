"""Which lengths b suit a part and its materials. Everything is collective."""

import math
from collections.abc import Callable

import numpy as np

from parfem.fem.batch import facet_batches
from parfem.mesh.leaves import deepest_level
from parfem.mesh.limits import most_cells, require_room
from parfem.mesh.measures import diagonal
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.fracture.cells import Cells
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, about, warn

# Fractions of the characteristic length: what is advised, what is warned of, where a search for the failure load
# starts, and where the law stops being convex.
_ADVISED, _COARSE, _FIRST, _LONGEST = 1 / 25, 1 / 10, 1 / 8, 0.8
_FRACTION_OF_LIGAMENT = 0.1
_FINE_WIDTH = 5.0  # of the refined band, in lengths
_TOO_HIGH = 0.7  # the failure load's error at a sharp crack, over b / l_ch: measured on an edge crack


class Lengths:
    """`characteristic` is the least l_ch of what may crack, and `ligament` the part's typical thickness."""

    def __init__(self, cells: Cells, cells_per_length: float) -> None:
        forest, self._comm, self._cells_per_length = cells.space.forest, cells.space.comm, cells_per_length
        if not reductions.count(self._comm, ~cells.intact):
            raise InputError("physics.intact: it holds in the whole part, so nothing can crack; leave some of it out")
        self.characteristic = reductions.smallest(self._comm, cells.characteristic_length[~cells.intact])
        self.ligament, self._diagonal, self._dim = _typical_thickness(cells), diagonal(forest), forest.dim
        roots = reductions.largest(self._comm, cells.sizes * 2.0**forest.leaves.level)
        self.least = cells_per_length * roots / 2 ** deepest_level(forest.dim)  # that refining can reach
        self.first = _rounded(min(_FIRST * self.characteristic, 2 * _FRACTION_OF_LIGAMENT * self.ligament), math.floor)

    def bluntness(self, length: float) -> float:
        """By about what fraction the length makes the failure load at a sharp notch too high. Not collective."""
        return _TOO_HIGH * length * (1 / self.characteristic + 1 / self.ligament)

    def _cells_of_a_crack(self, length: float) -> float:
        return _FINE_WIDTH * length * self.ligament ** (self._dim - 1) * (self._cells_per_length / length) ** self._dim

    def _advice(self) -> str:
        advised = _rounded(min(_ADVISED * self.characteristic, _FRACTION_OF_LIGAMENT * self.ligament), math.floor)
        fitting = (self._cells_of_a_crack(1) / most_cells(self._comm)) ** (1 / (self._dim - 1))
        shortest, of_material = _rounded(1.01 * max(fitting, self.least), math.ceil), f"{self.characteristic:.3g}"
        if advised >= shortest:
            return (
                f"try length = {advised:g}, which is within a 25th of the material's characteristic length, "
                f"{of_material}, and a tenth of the part's typical thickness, {self.ligament:.3g}"
            )
        longest = _rounded(0.99 * min(_LONGEST * self.characteristic, self._diagonal / math.pi), math.floor)
        some = f", and only a length from {shortest:g} to {longest:g} might fit in memory" * (shortest <= longest)
        return (
            f"the part is far larger than the material's characteristic length, {of_material}{some}. Such a part "
            'breaks where model = "elasticity" has the largest principal stress at the strength, or a [[crack]] at the '
            "toughness"
        )

    def require_gradual(self, length: float) -> None:
        if length > _LONGEST * self.characteristic:
            raise InputError(
                f"physics.length: {length:g} is too long for a crack to soften gradually; {self._advice()}"
            )
        if math.pi * length > self._diagonal:
            raise InputError(
                f"physics.length: a crack is {math.pi * length:.3g} wide, more than the whole part; {self._advice()}"
            )

    def require_usable(self, length: float | None) -> None:
        """For a crack through the whole part."""
        if length is None:
            raise InputError(
                'physics.length: fracture needs the width over which to spread a crack, or adapt.goal = "failure"; '
                + self._advice()
            )
        self.require_gradual(length)
        if length < self.least:
            raise InputError(
                f"physics.length: {length:g} is too short for any refinement of this mesh to reach; {self._advice()}"
            )
        with about(f"physics.length: {length:g} is too short for a crack through this part"):
            require_room(self._comm, int(self._cells_of_a_crack(length)), self._advice())
        if length > _COARSE * self.characteristic:
            warn(
                "long-length",
                f"physics.length: {length:g} is over a tenth of the material's characteristic length, so the failure "
                f"load at a sharp notch may be {_TOO_HIGH * length / self.characteristic:.0%} too high; "
                + self._advice(),
            )


def _typical_thickness(cells: Cells) -> float:
    """That of a strip or a rod with the part's ratio of volume to surface."""
    space, forest = cells.space, cells.space.forest
    areas = [batch.weights.sum() for batch in facet_batches(space, 1, *forest.facets_in([EXTERIOR]))]
    volume, area = reductions.combine(space.comm, np.array([cells.volumes.sum(), sum(areas)]))
    return 2 * (space.dim - 1) * volume / area


def _rounded(value: float, whole: Callable[[float], int]) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{whole(value / unit + 1e-2) * unit:.2g}")
