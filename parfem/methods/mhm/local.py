"""The local problems: how each cell, free in space, answers each traction on its facets and its own loads.

Nothing here communicates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import cell_batches
from parfem.methods.mhm.gls import LeastSquares
from parfem.methods.mhm.submesh import SubMesh
from parfem.methods.mhm.template import Template
from parfem.methods.problem import Problem
from parfem.models.model import Model
from parfem.parallel.errors import NumericalError
from parfem.parallel.scatter import add_rows

_NUMBERS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Responses:
    """What the leaves `cells`, all of one shape, do under each *cause*.

    The causes are the unit tractions, ordered by facet, trace function and component, and last the cell's own loads.
    """

    template: Template
    cells: np.ndarray
    fields: np.ndarray  # (cells, nodes * (dim + 1), causes): u and p, the multiscale basis
    flexibility: np.ndarray  # (cells, tractions, causes): the work of each traction on each displacement
    resultants: np.ndarray  # (cells, rigid modes, causes): the force and moment

    @classmethod
    def empty(cls, template: Template, cells: np.ndarray) -> Responses:
        dim = template.shape.dim
        tractions = len(template.work) * dim
        heights = template.size * (dim + 1), tractions, dim * (dim + 1) // 2
        return cls(template, cells, *(np.empty((len(cells), height, tractions + 1)) for height in heights))

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.fields, self.flexibility, self.resultants


def rigid_modes(model: Model, offsets: np.ndarray) -> np.ndarray:
    """`(cells, nodes * (dim + 1), modes)` at the `offsets (cells, nodes, dim)`, with no pressure."""
    cells, nodes, dim = offsets.shape
    modes = np.pad(model.rigid_modes(offsets.reshape(-1, dim)), [(0, 0), (0, 1), (0, 0)])
    return modes.reshape(cells, nodes * (dim + 1), modes.shape[2])


class LocalProblems:
    """The local problems on a sub-mesh, at the load factor of the `boundary`."""

    def __init__(self, problem: Problem, mesh: SubMesh, boundary: AppliedConditions, alpha: float) -> None:
        self.problem, self.mesh, self.t, self.alpha = problem, mesh, boundary.t, alpha
        self._facet_loads = np.zeros((mesh.space.size, mesh.space.dim))
        boundary.add_loads(self._facet_loads)

    def solve(self, responses: Responses, rows: np.ndarray) -> None:
        """Fill these `rows` of the responses."""
        template = responses.template
        numbers = responses.fields.shape[1] * responses.fields.shape[2] + template.dissection.workspace
        at_once = max(1, _NUMBERS_AT_ONCE // numbers)
        for start in range(0, len(rows), at_once):
            part = rows[start : start + at_once]
            with np.errstate(all="ignore"):
                try:
                    solved = self._solved(template, responses.cells[part])
                except np.linalg.LinAlgError:
                    solved = None
            if solved is None or not np.isfinite(solved[1]).all():
                raise NumericalError(
                    "a local problem is singular or overflows; choose units that bring the data nearer to 1"
                )
            for array, values in zip(responses.arrays, solved):
                array[part] = values

    def _solved(self, template: Template, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        dim = template.shape.dim
        matrices, loads = self._assembled(template, cells)
        fields = np.zeros((len(cells), template.size, dim + 1, len(template.work) * dim + 1))
        for axis in range(dim):
            fields[:, :, axis, axis:-1:dim] = template.work.T
        fields[..., -1] = loads
        flat = fields.reshape(len(cells), -1, fields.shape[3])

        # A cause's resultant is balanced where the cell is stiff, and the result is freed of rigid motion there. This
        # is the system bordered by the rigid modes, solved without the border's dense rows.
        modes = rigid_modes(self.problem.model, self.mesh.offsets(template, cells))
        unknowns = (template.cell_nodes[..., None] * (dim + 1) + np.arange(dim + 1)).reshape(matrices.shape[1:3])
        diagonal = add_rows(np.zeros(flat.shape[1::-1]), unknowns, np.einsum("ceii->eic", matrices)).T[..., None]
        holding = _dual(modes, diagonal)
        resultants = modes.swapaxes(1, 2) @ flat
        flat -= holding @ resultants
        _add_springs(matrices, modes, unknowns, diagonal)
        template.dissection.solve(matrices, flat)
        flat -= modes @ (holding.swapaxes(1, 2) @ flat)
        work = template.work @ fields[:, :, :dim].reshape(len(cells), template.size, -1)
        return flat, work.reshape(len(cells), -1, flat.shape[2]), resultants

    def _assembled(self, template: Template, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sub-cells' matrices `(cells, sub-cells, n, n)` and the loads `(cells, nodes, dim + 1)`."""
        problem, space, parts = self.problem, self.mesh.space, self.mesh.parts(cells)
        size = template.cell_nodes.shape[1] * (space.dim + 1)
        matrices, loads = np.empty((parts.size, size, size)), np.zeros((len(cells), template.size, space.dim + 1))
        loads[..., :-1] = self._facet_loads[self.mesh.nodes(template, cells)]
        nodes = (np.arange(len(cells))[:, None, None] * template.size + template.cell_nodes).reshape(parts.size, -1)
        for batch in cell_batches(space, 2 * space.degree, parts.ravel()):
            form = LeastSquares(problem, batch, self.t, self.alpha)
            matrices[batch.rows] = form.matrices().reshape(-1, size, size)
            if problem.loads.source is not None or problem.exact is not None:
                add_rows(loads.reshape(-1, space.dim + 1), nodes[batch.rows], form.loads())
        return matrices.reshape(*parts.shape, size, size), loads


def _dual(modes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The forces W R (R^T W R)^-1, each of which does unit work on one of the `modes` R and none on the others."""
    return weights * modes @ np.linalg.inv(modes.swapaxes(1, 2) @ (weights * modes))


def _add_springs(matrices: np.ndarray, modes: np.ndarray, unknowns: np.ndarray, diagonal: np.ndarray) -> None:
    """Hold each cell's stiffest sub-cell by one spring for each rigid mode. A balanced load stretches none of them."""
    cells, stiffest = np.arange(len(matrices)), np.einsum("ceii->ce", matrices).argmax(axis=1)
    there = modes[cells[:, None], unknowns[stiffest]]
    weights = diagonal[cells[:, None], unknowns[stiffest]]
    matrices[cells, stiffest] += _dual(there, weights) @ (weights * there).swapaxes(1, 2)
