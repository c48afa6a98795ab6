"""The elastic body with weakened cells, and its solver, kept for as many solves as the mesh lasts."""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.assembly import MatrixSum, Sparsity
from parfem.fem.batch import cell_batches, stiffness_order
from parfem.methods.datum import datum
from parfem.methods.fracture.cells import Cells
from parfem.methods.fracture.faces import Shut
from parfem.methods.galerkin import linear_solver
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.fracture import TOKEN_STIFFNESS
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.solvers.linear import LinearSolver, Tolerance

ROUGHLY = 0.02  # what the solve of a `response` leaves of its error


class WeakenedBody:
    """Call `destroy` at the end. Every method is collective, and arrays of forces and motions are at the free nodes."""

    is_proportional = True  # whether its motion is in proportion to its loads

    def __init__(self, problem: Problem, boundary: AppliedConditions, cells: Cells) -> None:
        self.problem, self.boundary, self.space, self._cells = problem, boundary, boundary.space, cells
        self._sum = MatrixSum(Sparsity(self.space), self.space.dim, self.space.dim)
        with collective(self.space.comm):
            boundary.add_stiffness(self._sum)
        self.omega = self._fractions = np.zeros(len(self.space.forest))
        self.shut = Shut(np.empty(0, int), np.empty((0, *[self.space.dim] * 3)))
        self._solver: LinearSolver | None = None
        self.iterations = 0

    def begin(self, boundary: AppliedConditions, start: State) -> None:
        """A step, under the loads of this `boundary` or a multiple of them."""
        self.boundary, self.load, self.iterations = boundary, self.problem.load_vector(boundary), 0
        self._datum = datum(self.problem, boundary)

    def weaken(self, omega: np.ndarray, shut: Shut) -> None:
        """Leave each leaf the fraction `omega` of its stiffness. Only the leaves that change are assembled again."""
        fractions, changes = omega + TOKEN_STIFFNESS * (1 - omega), [(self.shut, -1), (shut, 1)]
        changes *= not np.array_equal(shut.rows, self.shut.rows) or not np.array_equal(shut.modes, self.shut.modes)
        if not reductions.count(self.space.comm, bool(changes) or (fractions != self._fractions).any()):
            return
        with collective(self.space.comm):
            self._add_cells(fractions - self._fractions)
            for each, sign in changes:
                for batch in cell_batches(self.space, 1, each.rows):
                    count = batch.nodes.shape[1]
                    self._sum.add(batch, sign * each.matrices(self._cells, batch.rows)[:, :count, :count])
        self.omega, self._fractions, self.shut, self.matrix = omega, fractions, shut, self._sum.condensed()
        self._take_matrix()

    def _add_cells(self, factors: np.ndarray) -> None:
        space, materials = self.space, self.problem.materials
        for batch in cell_batches(space, stiffness_order(space, materials.variable), np.flatnonzero(factors)):
            material = materials.at(batch, 0.0)
            scaled = {**material, "E": material["E"] * factors[batch.cells, None]}
            self._sum.add(batch, self.problem.model.stiffness(batch, scaled))

    def _take_matrix(self) -> None:
        if self._solver is None:
            self._solver = linear_solver(self.problem, self.boundary, self.matrix, is_cracking=True)
        else:
            self._solver.update(self.matrix)

    def times(self, u: np.ndarray) -> np.ndarray:
        return self.space.free.sharing.reduce(self.matrix @ u)

    def motion(self, guess: np.ndarray, scale: float, tolerance: Tolerance) -> np.ndarray:
        """Under this multiple of its loads. Like the `guess` and the `tolerance`, it is divided by that."""
        assert self._solver is not None
        u, iterations = self._solver.solve(self.load, self.boundary.prescribed, guess, tolerance, self._datum)
        self.iterations += iterations
        return u

    def response(self, force: np.ndarray) -> np.ndarray:
        """The further motion under a small further `force`."""
        assert self._solver is not None
        return self._solver.solve(force, 0 * force, None, Tolerance(None, 1e-300, ROUGHLY))[0]

    def complete(self, solution: Solution, residual: np.ndarray) -> dict[str, np.ndarray]:
        """Give a solution its reactions, from the `residual` K u - f. Returns the nodal history of its contacts."""
        solution.reactions = solution.boundary.reactions(residual, solution.u, solution.flux)
        return {}

    def destroy(self) -> None:
        if self._solver is not None:
            self._solver.destroy()
