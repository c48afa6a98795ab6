"""The global problem, for the tractions t = sigma n on the faces and the rigid motion c of each cell.

    [ A  B^T ] [t]   [g]     The first row asks that no traction does work on the jump of the displacement, or on its
    [ B   0  ] [c] = [f]     gap to a support. The second is each cell's equilibrium.

The unknowns are changed so that each face's block of A, and each cell's block of B B^T, is the identity. The system
then has no units, and its constraint preconditioner is the same matrix with the identity for A.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from parfem.conditions.applied import AppliedConditions
from parfem.conditions.resultants import ForceSums
from parfem.mesh.forest import Forest
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.mhm.cell_blocks import CellBlocks, inverse_roots
from parfem.methods.mhm.faces import Faces, prescribed_at, support_numbers
from parfem.methods.mhm.local import Responses
from parfem.models.model import Model
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows
from parfem.solvers.matrices import require_index_room

_ENTRIES_AT_ONCE = 1 << 18


class Skeleton:
    """Collective, like all its methods. A rank's unknowns are its own faces' `tractions`, then its cells' motions.

    Loads on facets are in the local problems, so on the boundary only the supported components are unknown.
    """

    def __init__(self, forest: Forest, boundary: AppliedConditions, responses: Sequence[Responses]) -> None:
        self.forest, self.boundary, self.comm, self.faces = forest, boundary, forest.comm, Faces(forest)
        self.modes = responses[0].resultants.shape[1]
        self._supports = support_numbers(forest, boundary.supports)[self.faces.labels]
        inner = ~forest.sets.labels_in([EXTERIOR], [forest.dim - 1])[self.faces.labels]
        unknown = np.tile(inner[:, None] | (self._supports >= 0), responses[0].template.traces.size)
        mine = (self.faces.owners == self.comm.rank)[:, None]
        self._owned = unknown & mine
        self.tractions = int(self._owned.sum())
        self.size = self.tractions + len(forest) * self.modes
        starts = reductions.offsets(self.comm, self.size)
        self.total, self._first = int(starts[-1]), int(starts[self.comm.rank])
        self.dofs = self.total + reductions.count(self.comm, mine & ~unknown)
        require_index_room(self.total, "unknowns")
        numbers = np.full(unknown.shape, -1)
        numbers[self._owned] = self._first + np.arange(self.tractions)
        self._numbers = self.faces.sharing.copy_from(self.faces.owners, numbers)

        self._parts = [CellBlocks(of_shape, facets) for of_shape, facets in zip(responses, self.faces.of_shapes)]
        blocks = np.zeros((*unknown.shape, unknown.shape[1]))
        for part in self._parts:
            add_rows(blocks, part.faces, part.face_blocks())
        blocks = self.faces.sharing.reduce(blocks) * unknown[:, :, None] * unknown[:, None, :]
        with collective(self.comm):
            scales = inverse_roots(blocks + ~unknown[:, None] * np.eye(unknown.shape[1])) * unknown[:, None, :]
            for part in self._parts:
                part.rescale(scales)

    def matrix(self) -> PETSc.Mat:
        matrix = PETSc.Mat().createAIJ(((self.size, self.total),) * 2, nnz=self._row_lengths(), comm=self.comm)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        for part in self._parts:
            first_motion = self._first + self.tractions + self.modes * part.responses.cells[:, None]
            of_faces = self._numbers[part.faces].reshape(part.responses.flexibility.shape[:2])
            numbers = np.hstack([of_faces, first_motion + np.arange(self.modes)]).astype(PETSc.IntType)
            at_once = max(1, _ENTRIES_AT_ONCE // numbers.shape[1] ** 2)
            for start in range(0, len(numbers), at_once):
                rows = slice(start, start + at_once)
                values = part.matrices(rows)
                matrix.setValuesRCV(numbers[rows], numbers[rows], values.reshape(len(values), -1), PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix

    def _row_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on each row's columns on this rank and on others. They are generous on the partition's border only."""
        of_faces, of_cells = np.zeros((len(self.faces), 2)), np.zeros((len(self.forest), 2))
        for part in self._parts:
            width = part.responses.flexibility.shape[1] + self.modes
            on_border = self.faces.sharing.shared[part.faces].any(axis=1)
            of_cells[part.responses.cells] = lengths = width * np.column_stack([np.ones_like(on_border), on_border])
            add_rows(of_faces, part.faces, np.repeat(lengths, part.faces.shape[1], axis=0))
        of_faces = np.repeat(self.faces.sharing.reduce(of_faces), self._owned.sum(axis=1), axis=0)
        lengths = np.vstack([of_faces, np.repeat(of_cells, self.modes, axis=0)])
        require_index_room(int(reductions.largest(self.comm, lengths[:, 0].sum())), "matrix entries on one rank")
        own, others = np.minimum(lengths, [self.size, self.total - self.size]).astype(PETSc.IntType).T.copy()
        return own, others

    def load(self) -> np.ndarray:
        """This rank's rows of the right-hand side."""
        gaps, forces = np.zeros(self._numbers.shape), np.zeros((len(self.forest), self.modes))
        with collective(self.comm):
            for part in self._parts:
                gap = self._prescribed_work(part) - part.responses.flexibility[..., -1:]
                add_rows(gaps, part.faces, part.to_faces(gap))
                forces[part.responses.cells] = -(part.responses.resultants[:, None, :, -1] @ part.to_motion)[:, 0]
        return np.concatenate([self.faces.sharing.reduce(gaps)[self._owned], forces.ravel()])

    def _prescribed_work(self, part: CellBlocks) -> np.ndarray:
        """The work `(cells, tractions, 1)` of each unit traction on the supports' displacement."""
        template, forest, boundary = part.responses.template, self.forest, self.boundary
        work = np.zeros((*part.faces.shape, template.traces.size, forest.dim))
        for facet, tests in enumerate(template.tests):
            supports = self._supports[part.faces[:, facet]]
            rows = np.flatnonzero((supports >= 0).any(axis=1))
            x = self._points(part, rows, facet)
            work[rows, facet] = tests @ prescribed_at(boundary.supports, supports[rows], x, boundary.t)
        return work.reshape(*part.responses.flexibility.shape[:2], 1)

    def whole_body_motions(self, model: Model) -> np.ndarray:
        """The cells' unknowns `(cells * modes, modes)` in each rigid motion of all the cells together."""
        motions = np.tile(np.eye(self.modes), (len(self.forest), 1, 1))
        motions[:, : self.forest.dim] = model.rigid_modes(self.forest.centres)
        for part in self._parts:
            motions[part.responses.cells] = np.linalg.solve(part.to_motion, motions[part.responses.cells])
        return motions.reshape(-1, self.modes)

    def of_cells(self, solution: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each shape, the cells' own tractions `(cells, tractions)` and rigid motions `(cells, modes)`."""
        of_faces, motions = np.zeros(self._numbers.shape), solution[self.tractions :].reshape(-1, self.modes, 1)
        of_faces[self._owned] = solution[: self.tractions]
        self.faces.sharing.copy_from(self.faces.owners, of_faces)
        return [
            (
                (part.to_facets @ of_faces[part.faces, :, None]).reshape(part.responses.flexibility.shape[:2]),
                (part.to_motion @ motions[part.responses.cells])[..., 0],
            )
            for part in self._parts
        ]

    def reactions(self, tractions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """What each named support exerts on the body, from the tractions of `of_cells`."""
        dim, supports = self.forest.dim, self.boundary.supports
        sums = ForceSums(len(supports), dim, self.forest)
        for part, values in zip(self._parts, tractions):
            template = part.responses.template
            values = values.reshape(-1, *template.tests.shape[:2], dim)
            for facet, tests in enumerate(template.tests):
                holders = self._supports[part.faces[:, facet]]
                rows, components = np.nonzero(holders >= 0)
                forces = (values[rows, facet, :, components] @ tests)[..., None] * np.eye(dim)[components, None]
                sums.add(holders[rows, components, None], forces, self._points(part, rows, facet))
        return sums.by_name(supports)

    def _points(self, part: CellBlocks, rows: np.ndarray, facet: int) -> np.ndarray:
        """Where the tractions on one facet of some of a part's cells are tested, `(rows, points, dim)`."""
        template = part.responses.template
        basis = template.shape.tabulate(self.forest.geometry_degree, template.points[facet])[0]
        return basis @ self.forest.leaves.geometry[part.responses.cells[rows], : basis.shape[1]]
