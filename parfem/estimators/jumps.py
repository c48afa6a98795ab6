"""The residual of equilibrium on facets: flux jumps inside the mesh, and unmet tractions on its boundary."""

from collections.abc import Callable, Iterator

import numpy as np

from parfem.fem.batch import Batch, view_batches
from parfem.fem.rules import facet_rule
from parfem.mesh.sides import Sides
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows


class FacetResiduals:
    """`values (pieces, points, components)` is the applied traction less flux . n from each side. Collective.

    It is zero for prescribed components. `side_counts (pieces,)` is 1 on the boundary and 2 inside.
    """

    def __init__(self, solution: Solution, order: int, flux: Callable[[Batch], np.ndarray] | None = None) -> None:
        self.space, self.order = solution.space, order
        self.sides = sides = Sides(self.space.forest)
        boundary, flux = solution.boundary, flux or solution.flux
        points = len(facet_rule(self.space.forest.shapes[0], order).weights)
        self.values = np.zeros((sides.sharing.size, points, boundary.components))
        self.weights = np.empty((len(sides.cells), points))  # of each side
        self.diameters = np.empty(len(sides.cells))
        with collective(self.space.comm):
            for batch in self.batches():
                residual = boundary.applied(batch, solution.u) - batch.through_facets(flux(batch))
                add_rows(self.values, sides.pieces[batch.rows], boundary.unheld(residual, batch))
                self.weights[batch.rows], self.diameters[batch.rows] = batch.weights, batch.facet_diameters
        sides.sharing.reduce(self.values)
        self.side_counts = sides.sharing.reduce(np.bincount(sides.pieces, minlength=sides.sharing.size))

    def batches(self) -> Iterator[Batch]:
        """Batches over all sides; a batch's `rows` are its sides."""
        return view_batches(self.space, self.order, self.sides.cells, self.sides.views)

    def squared_norms(self) -> np.ndarray:
        """The integral of the squared residual over each side."""
        return np.einsum(
            "sq,sq->s", self.weights, np.einsum("pqi,pqi->pq", self.values, self.values)[self.sides.pieces]
        )

    def over_both_sides(self, cell_values: np.ndarray, op: np.ufunc = np.add) -> np.ndarray:
        """For each side, the sum or maximum of non-negative `cell_values (leaves,)` over its piece's sides.

        Collective.
        """
        of_pieces = np.zeros(self.sides.sharing.size)
        op.at(of_pieces, self.sides.pieces, cell_values[self.sides.cells])
        return self.sides.sharing.reduce(of_pieces, op)[self.sides.pieces]
