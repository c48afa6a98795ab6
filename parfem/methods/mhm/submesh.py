"""The sub-cells of all of one rank's cells."""

import numpy as np

from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.mesh.refine import refine
from parfem.mesh.separation import separated_subtrees
from parfem.methods.mhm.template import Template
from parfem.parallel import reductions


class SubMesh:
    """Building it is collective. Its `space` is continuous within each leaf of `coarse`, and on that leaf's rank.

    `joined` has the same sub-cells as `space.forest`, but is not cut apart. `owners (sub-cells,)` are the leaves.
    """

    def __init__(self, coarse: Forest, degree: int, levels: int) -> None:
        self.coarse, self.levels, self.per_cell = coarse, levels, 1 << coarse.dim * levels
        # Sub-cells follow their cell's map without snapping, so that a local problem depends on its cell alone.
        self.joined = coarse.unguided()
        for _ in range(levels):
            self.joined, _ = refine(self.joined, np.ones(len(self.joined), bool))
        self.owners = np.repeat(np.arange(len(coarse)), self.per_cell)
        self.first_cell = int(reductions.offsets(coarse.comm, len(coarse))[coarse.comm.rank])
        self.space = Space(separated_subtrees(self.joined, self.first_cell + self.owners, levels), degree)
        self._coordinates, self._centres = self.space.coordinates, coarse.centres

    def parts(self, cells: np.ndarray) -> np.ndarray:
        """The sub-cells of the leaves `cells`, `(cells, sub-cells)`."""
        return cells[:, None] * self.per_cell + np.arange(self.per_cell)

    def nodes(self, template: Template, cells: np.ndarray) -> np.ndarray:
        """The space's node at each of the template's, `(cells, nodes)`."""
        _, uses = np.unique(template.cell_nodes, return_index=True)
        parts, columns = np.divmod(uses, template.cell_nodes.shape[1])
        return self.space.cell_nodes[cells[:, None] * self.per_cell + parts, columns]

    def offsets(self, template: Template, cells: np.ndarray) -> np.ndarray:
        """The nodes' places relative to their cell's centre, about which it rotates, `(cells, nodes, dim)`."""
        return self._coordinates[self.nodes(template, cells)] - self._centres[cells, None]
