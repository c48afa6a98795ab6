"""The strips by which a selection spills over the sharp edges of faces that it takes whole. Collective."""

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.keys import scramble
from parfem.mesh.sets.faces import CREASE_DEGREES, Rims
from parfem.mesh.sets.picking import FacePicker, Ranks


class Strips:
    """Among the facets `entities` of the leaves `cells` of a forest without hanging nodes."""

    def __init__(self, forest: Forest, cells: np.ndarray, entities: np.ndarray) -> None:
        picker = FacePicker(forest)
        row_of = np.zeros(forest.leaves.labels.shape, np.int64)
        row_of[picker.cells, picker.entities] = np.arange(len(picker.cells))
        rows, peers = row_of[cells, entities], Ranks(forest.comm, len(cells))
        self._rims, faces = Rims(picker.facets[rows], peers), picker.faces[rows]
        numbers, self._face = np.unique(faces, return_inverse=True)
        self._over_faces = peers.reducer(scramble(numbers))
        of_both_sides = self._rims.sums(faces[:, None])[self._rims.of_facets]
        between_faces = self._rims.sums(of_both_sides != 2 * faces[:, None]) > 0
        self._sharp = between_faces & (self._rims.angles > np.radians(CREASE_DEGREES[2]))

    def of(self, whole: np.ndarray, touched: np.ndarray) -> np.ndarray:
        """Flags of the `touched` facets that lie beyond such an edge, in a stretch with no `whole` facet."""
        rims = self._rims
        taken = ~self._over_faces(np.bincount(self._face, ~whole) > 0, np.logical_or)[self._face]
        beside_taken = rims.sums(taken[:, None])[rims.of_facets].any(axis=1)
        smooth = rims.on_both_sides(touched) & ~self._sharp
        return touched & (rims.least_in_patches(np.select([whole, beside_taken], [0, 1], 2), smooth) == 1)
