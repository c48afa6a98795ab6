"""One solve: the local problems that are new, the skeleton's system, and the fields on the sub-cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import cell_batches
from parfem.fem.field import Field
from parfem.mesh.forest import Forest
from parfem.methods.method import Method
from parfem.methods.mhm import admissible
from parfem.methods.mhm.local import LocalProblems, Responses, rigid_modes
from parfem.methods.mhm.reuse import carry_over
from parfem.methods.mhm.skeleton import Skeleton
from parfem.methods.mhm.solution import MhmSolution, costs
from parfem.methods.mhm.solver import solve_skeleton
from parfem.methods.mhm.submesh import SubMesh
from parfem.methods.mhm.template import template_of
from parfem.methods.mhm.traces import Traces
from parfem.methods.problem import Problem
from parfem.methods.state import State
from parfem.methods.wishes import MeshWishes
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective
from parfem.solvers.linear import Tolerance

_DEFAULT_ALPHA = 0.05


class Mhm(Method):
    """Local problems of `degree` on cells refined `levels` times, and tractions of `trace_degree` on faces refined
    `subfaces` times. The stopwatch's "assemble" is the local problems, and its "solve" is the skeleton.
    """

    def __init__(
        self,
        problem: Problem,
        degree: int = 1,
        levels: int | None = None,
        trace_degree: int = 1,
        subfaces: int = 0,
        alpha: float | None = None,
        solver: str | None = None,
    ) -> None:
        super().__init__(problem, degree)
        if alpha is not None and degree != 1:
            raise InputError("mhm.alpha: at degree 2 each sub-cell's shape sets it; remove it")
        self.levels = admissible.valid_levels(degree, levels, trace_degree, subfaces)
        self.trace_degree = trace_degree
        self.subfaces = subfaces
        self.alpha = alpha or _DEFAULT_ALPHA
        self.solver = solver
        self._last: tuple[Forest, float, list[Responses]] | None = None

    def _traces(self, forest: Forest) -> list[Traces]:
        return [Traces(shape, self.trace_degree, self.subfaces) for shape in forest.shapes]

    def check(self, forest: Forest) -> None:
        admissible.require_room_for(forest, self._traces(forest), self.degree, self.levels)
        admissible.require_supports_on_faces(self.problem, forest)
        super().check(forest)
        admissible.require_determined_pressure(self.problem, self.space_on(forest))

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> MhmSolution:
        problem, comm = self.problem, forest.comm
        with self.stopwatch("space"):
            admissible.require_room_for(forest, self._traces(forest), self.degree, self.levels)
            mesh = SubMesh(forest, self.degree, self.levels)
            boundary = problem.boundary(mesh.space, t)
        responses, solved = self._responses(mesh, boundary)
        with self.stopwatch("solve"):
            skeleton = Skeleton(forest, boundary, responses)
            unknowns, iterations = solve_skeleton(skeleton, problem.model, self.solver, (tolerance or Tolerance()).rtol)
            of_cells = skeleton.of_cells(unknowns)
            values, tractions = self._fields(mesh, responses, of_cells), [tractions for tractions, _ in of_cells]
            solution = MhmSolution(
                problem,
                boundary,
                Field(mesh.space, values[:, :-1].copy()),
                energy=0.0,
                reactions=skeleton.reactions(tractions),
                iterations=iterations,
                extras={
                    "skeleton_unknowns": skeleton.total,
                    "local_dofs": mesh.space.free.total * values.shape[1],
                    "local_solves": reductions.count(comm, solved),
                },
                subdivides=(forest, mesh.owners),
                p=Field(mesh.space, values[:, -1:].copy()),
                mesh=mesh,
                subfaces=self.subfaces,
                skeleton_dofs=skeleton.dofs,
                tractions=tractions,
                sizes=(sizes := np.array([part.template.size for part in responses])[forest.leaves.kind]),
                wishes=MeshWishes(weights=costs(sizes, solved)),
            )
            solution.energy = _energy(solution)
            return solution

    def _responses(self, mesh: SubMesh, boundary: AppliedConditions) -> tuple[list[Responses], np.ndarray]:
        """Those of each shape, and flags of the cells that the last solve did not have at this load factor."""
        forest, new = mesh.coarse, np.ones(len(mesh.coarse), bool)
        with self.stopwatch("space"):
            responses = [
                Responses.empty(template_of(traces, self.degree, self.levels), cells)
                for traces, (_, cells) in zip(self._traces(forest), forest.by_shape())
            ]
        with self.stopwatch("adapt"):
            if self._last is not None and self._last[1] == boundary.t:
                for kind, part in enumerate(responses):
                    new[part.cells[carry_over(self._last[0], self._last[2][kind], forest, part)]] = False
            self._last = None
        with self.stopwatch("assemble"), collective(forest.comm):
            problems = LocalProblems(self.problem, mesh, boundary, self.alpha)
            for part in responses:
                problems.solve(part, np.flatnonzero(new[part.cells]))
        self._last = forest, boundary.t, responses
        return responses, new

    def _fields(
        self, mesh: SubMesh, responses: Sequence[Responses], of_cells: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """u and p at the nodes, `(nodes, dim + 1)`: the sum of each cell's responses and its rigid motion."""
        values = np.zeros((mesh.space.size, mesh.space.dim + 1))
        for part, (tractions, motions) in zip(responses, of_cells):
            causes = np.pad(tractions, [(0, 0), (0, 1)], constant_values=1)
            modes = rigid_modes(self.problem.model, mesh.offsets(part.template, part.cells))
            sums = part.fields @ causes[..., None] + modes @ motions[..., None]
            values[mesh.nodes(part.template, part.cells).ravel()] = sums.reshape(-1, values.shape[1])
        return values


def _energy(solution: MhmSolution) -> float:
    batches, energy = cell_batches(solution.space, 2 * solution.space.degree), 0.0
    with collective(solution.space.comm):
        for batch in batches:
            energy += solution.energy_of_pair(solution.gradient(batch), solution.pressure(batch), batch).sum()
    return reductions.total(solution.space.comm, energy)
