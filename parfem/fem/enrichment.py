"""A space that holds another and is one step more accurate."""

import numpy as np

from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.curved.snapping import curved
from parfem.mesh.refine import refine
from parfem.mesh.shapes import node_tables_of, stack_padded
from parfem.mesh.transfer import Merge


class Enrichment:
    """`space` has degree 2: on the same leaves if `plain` has degree 1, else on their children. Collective.

    `leaf_of` is the leaf of the plain space that holds each of its cells. No cell changes its rank.
    """

    def __init__(self, plain: Space) -> None:
        self.plain, forest = plain, plain.forest
        self.leaf_of = np.arange(len(forest))
        if plain.degree == 2:
            forest, self._split = refine(forest, np.ones(len(forest), bool))
            self.leaf_of = self._split.cell_values(self.leaf_of)
        elif forest.geometry_degree == 1:
            forest = curved(forest, 2)
        self.space = Space(forest, 2)

    def lifted(self, field: Field) -> Field:
        """A field of the plain space as one of the enriched space."""
        forest = self.plain.forest
        if self.plain.degree == 2:
            return field.transferred(self._split, self.space)
        to_lattice = stack_padded([shape.tabulate(1, shape.nodes(2))[0] for shape in forest.shapes], (0,))
        return Field(self.space, self.space.from_cells(to_lattice[forest.leaves.kind] @ field.cell_values))

    def interpolated(self, field: Field) -> Field:
        """The field of the plain space that equals one of the enriched space at its free nodes."""
        forest = self.plain.forest
        if self.plain.degree == 2:
            children = np.bincount(self.leaf_of, minlength=len(forest))
            merge = Merge(forest.shapes, forest.leaves.kind, np.cumsum(children) - children, children > 1)
            values = merge.node_values(field.cell_values, 2)
        else:
            corners = node_tables_of(forest.shapes, 1).entities[forest.leaves.kind]
            values = field.values[np.take_along_axis(self.space.cell_nodes, corners, axis=1)]
        return Field(self.plain, self.plain.from_cells(values))
