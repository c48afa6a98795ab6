"""The points at which a law with a history is evaluated, and the strain operator B that leads to them.

A simplex has one for each corner, and any other cell one for each node. So their values are a polynomial, which moves
with its leaf. Arrays over them are `(points, ...)`. No method is collective.
"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from parfem.fem.assembly import MatrixSum
from parfem.fem.batch import Batch, cell_batches
from parfem.fem.rules import Rule
from parfem.fem.space import Space
from parfem.models.kinematics import Kinematics
from parfem.parallel.scatter import add_rows

_SHEARS = [(0, 1), (1, 2), (0, 2)]


class MaterialPoints:
    """Quadrilaterals and hexahedra would lock as the flow keeps its volume, unless they are `free_across` a plane.

    Their dilatation is therefore projected onto polynomials of one degree less: Hughes' B-bar method.
    """

    def __init__(self, space: Space, kinematics: Kinematics, free_across: bool) -> None:
        self.space, self.width, self._free_across = space, 2 * space.dim, free_across
        self.batches = list(cell_batches(space, lambda shape: 2 if shape.simplex else 2 * space.degree))
        self._ends = np.cumsum([batch.weights.size for batch in self.batches], dtype=int)[:-1]
        self._operators = [self._operator(batch, kinematics) for batch in self.batches]
        self.weights = self.joined(batch.weights for batch in self.batches)

    def _operator(self, batch: Batch, kinematics: Kinematics) -> np.ndarray:
        """`(cells, points * width, nodes * dim)`."""
        gradients, dilatation = batch.basis_gradients, kinematics.basis_divergences(batch)
        operator = np.zeros((*batch.size, self.width, *gradients.shape[2:]))
        operator[:, :, 2] = dilatation - gradients  # a ring's hoop strain
        for i in range(batch.dim):
            operator[:, :, i, :, i] = gradients[..., i]
        for row, (i, j) in zip(range(3, self.width), _SHEARS):
            operator[:, :, row, :, i] = gradients[..., j] / np.sqrt(2)
            operator[:, :, row, :, j] = gradients[..., i] / np.sqrt(2)
        if not batch.shape.simplex:
            operator[:, :, :3] += (self.projected(dilatation, batch) - dilatation)[:, :, None] / 3
        vars(batch).pop("basis_gradients", None)  # the operator has them
        return operator.reshape(len(batch), batch.size[1] * self.width, -1)

    def projected(self, dilatation: np.ndarray, batch: Batch) -> np.ndarray:
        """What the cells keep of a `dilatation (cells, points, ...)`."""
        if batch.shape.simplex or self._free_across:
            return dilatation
        offsets = (batch.x - batch.x.mean(axis=1, keepdims=True)) / batch.diameters[:, None, None]
        basis = np.dstack([np.ones(batch.size), *[offsets] * (self.space.degree - 1)])
        tests = (basis * batch.weights[..., None]).swapaxes(1, 2)
        moments = tests @ dilatation.reshape(*batch.size, -1)
        return (basis @ np.linalg.solve(tests @ basis, moments)).reshape(dilatation.shape)

    def joined(self, parts: Iterable[np.ndarray], *shape: int) -> np.ndarray:
        """`(points, *shape)`, from `(cells, points, *shape)` for each batch."""
        rows = [part.reshape(batch.weights.size, *shape) for batch, part in zip(self.batches, parts)]
        return np.concatenate([np.empty((0, *shape)), *rows])

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        parts = np.split(values, self._ends)
        return [part.reshape(*batch.size, *values.shape[1:]) for batch, part in zip(self.batches, parts)]

    def among(self, flagged: np.ndarray) -> np.ndarray:
        """Flags of the points of the `flagged` leaves."""
        return self.joined(np.repeat(flagged[batch.cells], batch.size[1]) for batch in self.batches) > 0

    def strains(self, u: np.ndarray) -> np.ndarray:
        """B u, for `u (nodes, dim)`."""
        nodal = (u.take(batch.nodes, axis=0).reshape(len(batch), -1, 1) for batch in self.batches)
        return self.joined(map(np.matmul, self._operators, nodal), self.width)

    def forces(self, stress: np.ndarray) -> np.ndarray:
        """This rank's share `(nodes, dim)` of the integral of B^T stress."""
        forces = np.zeros((self.space.size, self.space.dim))
        for batch, of_cells in zip(self.batches, self._cell_forces(stress)):
            add_rows(forces, batch.nodes, of_cells.reshape(*batch.nodes.shape, -1))
        return forces

    def squared_cell_forces(self, stress: np.ndarray) -> float:
        return sum(np.vdot(each, each) for each in self._cell_forces(stress))

    def _cell_forces(self, stress: np.ndarray) -> Iterable[np.ndarray]:
        weighted = self.split(self.weights[:, None] * stress)
        return (part.reshape(len(part), 1, -1) @ operator for part, operator in zip(weighted, self._operators))

    def add_stiffness(self, matrix: MatrixSum, tangent_in: Callable[[int], np.ndarray]) -> None:
        """The integral of B^T C B, with the tangent C of each batch by its number."""
        for number, (batch, operator) in enumerate(zip(self.batches, self._operators)):
            weighted = tangent_in(number) * batch.weights[..., None, None]
            stresses = (weighted @ operator.reshape(*batch.size, self.width, -1)).reshape(operator.shape)
            blocks = (operator.swapaxes(1, 2) @ stresses).reshape(len(batch), *(batch.nodes.shape[1], batch.dim) * 2)
            matrix.add(batch, blocks.swapaxes(2, 3))

    def on_leaves(self, values: np.ndarray) -> np.ndarray:
        """The polynomials `(leaves, nodes, k)` through `values (points, k)`."""
        nodal = np.zeros((*self.space.cell_nodes.shape, values.shape[1]))
        for batch, part in zip(self.batches, self.split(values)):
            nodal[batch.cells, : batch.nodes.shape[1]] = _to_nodes(batch.rule, self.space.degree) @ part
        return nodal

    def from_leaves(self, nodal: np.ndarray) -> np.ndarray:
        return self.joined((polynomials_at(batch, nodal) for batch in self.batches), nodal.shape[2])


def polynomials_at(batch: Batch, nodal: np.ndarray) -> np.ndarray:
    """The values `(cells, points, k)` of the leaves' polynomials `nodal (leaves, nodes, k)`."""
    return batch.interpolate(nodal[batch.cells, : batch.nodes.shape[1]])


@cache
def _to_nodes(rule: Rule, degree: int) -> np.ndarray:
    own = 1 if rule.shape.simplex else degree
    return rule.shape.tabulate(own, rule.shape.nodes(degree))[0] @ rule.fit(own)
