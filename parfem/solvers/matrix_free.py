"""Solving with an operator that is only applied, preconditioned by the multigrid of a matrix near it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.space import Space
from parfem.parallel.errors import InputError
from parfem.parallel.numbering import Numbering
from parfem.solvers.linear import LinearSolver
from parfem.solvers.multigrid import Modes
from parfem.solvers.options import Options, user_option

Times = Callable[[np.ndarray], np.ndarray]  # from and to complete arrays `(free nodes, components)`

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

    def __init__(self, space: Space, times: Times, nearby: BlockMatrix, is_fixed: np.ndarray, modes: Modes) -> None:
        if user_option("ksp_type") in ("preonly", "cg"):
            raise InputError(
                f"-ksp_type {user_option('ksp_type')} cannot solve this method's operator, "
                "which is not symmetric and has no matrix to factor; remove the option"
            )
        restart = int(np.clip(_NUMBERS_KEPT // (space.free.total * is_fixed.shape[1]), *_VECTORS_KEPT))
        super().__init__(space, nearby, is_fixed, modes, options={**_GMRES, "ksp_gmres_restart": restart})
        self.symmetric, self._times = False, times
        preconditioning = self.multigrid.operators[0]
        self._shell = PETSc.Mat().createPython(
            preconditioning.getSizes(), _Shell(space.free, times, is_fixed), comm=space.comm
        )
        self._shell.setUp()
        self.ksp.setOperators(self._shell, preconditioning)

    def destroy(self) -> None:
        super().destroy()
        self._shell.destroy()

    def times(self, values: np.ndarray) -> np.ndarray:
        return self._times(values)


class _Shell:
    """The operator on PETSc's vectors, with the identity for the fixed unknowns."""

    def __init__(self, nodes: Numbering, times: Times, is_fixed: np.ndarray) -> None:
        self.nodes, self.times, self.is_fixed = nodes, times, is_fixed

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values = self.nodes.spread(x.array_r.reshape(-1, self.is_fixed.shape[1]))
        result = np.where(self.is_fixed, values, self.times(np.where(self.is_fixed, 0.0, values)))
        y.array_w[:] = result[: self.nodes.owned].ravel()
