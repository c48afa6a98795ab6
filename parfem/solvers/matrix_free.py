"""Solving with an operator that is only applied, preconditioned by the multigrid of a matrix near it."""

from __future__ import annotations

import numpy as np

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.parallel.errors import InputError
from parfem.solvers.linear import LinearSolver
from parfem.solvers.multigrid import Modes
from parfem.solvers.operator import Times, shell_matrix
from parfem.solvers.options import Options, user_option

_GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "pc_use_amat": "false",
}
# A restart can stall GMRES for good, so it keeps as many vectors as hold this many numbers, within these limits.
_NUMBERS_KEPT, _VECTORS_KEPT = 20_000_000, (200, 1500)


class MatrixFreeSolver(LinearSolver):
    """A `LinearSolver` for the operator `times`, which need not be symmetric. The `nearby` matrix must be."""

    def __init__(self, space: Space, times: Times, nearby: BlockMatrix, constraints: Constraints, modes: Modes) -> None:
        if user_option("ksp_type") in ("preonly", "cg"):
            raise InputError(
                f"-ksp_type {user_option('ksp_type')} cannot solve this method's operator, "
                "which is not symmetric and has no matrix to factor; remove the option"
            )
        restart = int(np.clip(_NUMBERS_KEPT // (space.free.total * constraints.components), *_VECTORS_KEPT))
        super().__init__(space, nearby, constraints, modes, options={**_GMRES, "ksp_gmres_restart": restart})
        self.symmetric, self._times = False, times
        self._shell = shell_matrix(space.free, times, constraints)
        self.ksp.setOperators(self._shell, self.multigrid.operators[0])

    def destroy(self) -> None:
        super().destroy()
        self._shell.destroy()

    def times(self, values: np.ndarray) -> np.ndarray:
        return self._times(values)
