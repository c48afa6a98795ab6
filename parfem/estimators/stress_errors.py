"""The von Mises stress of a solid, or else the size of the flux, with its error in each cell. All is collective."""

from __future__ import annotations

import numpy as np

from parfem.estimators.heat import held_back_errors
from parfem.estimators.missed_data import missed_stress
from parfem.fem.batch import cell_batches
from parfem.mesh.forest import Forest
from parfem.mesh.measures import cell_sizes, diagonal, flat_cells, longest_edges
from parfem.mesh.shapes import TETRAHEDRON
from parfem.methods.solution import Solution
from parfem.models.solid import PACKED
from parfem.parallel.compiled import kernel
from parfem.parallel.errors import collective
from parfem.parallel.kept import kept
from parfem.parallel.scatter import add_rows, largest_around

_TOO_SMALL_FOR_A_WALL = 0.02  # of the part's diagonal


class Stresses:
    """`values` and their `places` are at the nodes of the solution's `region_space`, and `errors` in its cells.

    `energy_errors` come from an estimator that sees the loads, since recovery alone is blind on a coarse mesh.
    """

    def __init__(self, solution: Solution, energy_errors: np.ndarray | None = None) -> None:
        self.solution, self.comm, space = solution, solution.space.comm, solution.space
        self.forest, self.nodes, fields = space.forest, solution.region_space.cell_nodes, solution.results
        self.values = fields["von_mises"][:, 0] if "von_mises" in fields else np.linalg.norm(fields["flux"], axis=1)
        self.highest, self.sizes = self.in_cells(self.values), kept(cell_sizes)(self.forest)
        self.places = space.coordinates
        if solution.region_space is not space:
            self.places = np.zeros((len(self.values), space.dim))
            self.places[self.nodes] = space.coordinates[space.cell_nodes]
        self.errors, of_energy = flux_errors(solution)
        if energy_errors is not None:
            # Alone in its local problem a flat cell bends like a plate, which only a large one may really do.
            ceiling = np.where(_small_and_flat(self.forest), self.highest, np.inf)
            self.errors = np.maximum(self.errors, np.minimum(of_energy * energy_errors, ceiling))
        self.margin = space.degree  # the error at a node over its cell's mean one
        if self.forest.shapes == (TETRAHEDRON,):
            # A node's value is fitted to dozens of cells. The worst of their patches is margin enough.
            self.errors, self.margin = np.minimum(self.errors, self._of_patches(self.errors)), 1
        if energy_errors is not None:
            self.errors = np.maximum(self.errors, missed_stress(solution) + held_back_errors(solution))
        self.node_errors = self.margin * self.at_nodes(self.errors)

    @staticmethod
    def apply_to(solution: Solution) -> bool:
        """A model of the user's may have other results."""
        names = set(solution.problem.model.field_names)
        return "flux" in names or names >= {"stress", "von_mises"}

    def _of_patches(self, errors: np.ndarray) -> np.ndarray:
        """For each tetrahedron, the largest root mean square of the `errors` in the cells around one of its corners."""
        corners, sums = self.nodes[:, :4], np.zeros((len(self.values), 2))
        add_rows(sums, corners, np.column_stack([errors**2, np.ones(len(errors))])[:, None].repeat(4, axis=1))
        squares, counts = self.solution.region_space.sharing.reduce(sums)[corners].T
        return np.sqrt(squares / counts).max(axis=0)

    def in_cells(self, node_values: np.ndarray) -> np.ndarray:
        """The largest over each cell's nodes, or 0. Not collective."""
        return _largest_in_cells(self.nodes, np.ascontiguousarray(node_values, float)).astype(node_values.dtype)

    def at_nodes(self, cell_values: np.ndarray) -> np.ndarray:
        """The largest over the cells at each node, or 0."""
        result = largest_around(len(self.values), self.nodes, cell_values.astype(float), 0)
        return self.solution.region_space.sharing.reduce(result, np.maximum)


@kept
def _small_and_flat(forest: Forest) -> np.ndarray:
    return flat_cells(forest) & (longest_edges(forest) < _TOO_SMALL_FOR_A_WALL * diagonal(forest))


@kept
def flux_errors(solution: Solution) -> np.ndarray:
    """`(2, cells)`: the root mean square of the recovered flux less the computed one, and of a flux of unit energy."""
    space, fields, model = solution.space, solution.results, solution.problem.model
    dim = space.dim + solution.problem.kinematics.has_third_strain
    if "stress" in fields:
        smooth = fields["stress"].take(np.array(PACKED)[:dim, :dim], axis=1)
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


@kernel
def _largest_in_cells(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.empty(len(nodes))
    for cell in range(len(nodes)):
        largest = 0.0
        for a in range(nodes.shape[1]):
            largest = max(largest, values[np.uint32(nodes[cell, a])])
        result[cell] = largest
    return result
