"""Solving the skeleton's system by FGMRES, preconditioned by a factorisation or by the constraint preconditioner."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from parfem.methods.mhm.skeleton import Skeleton
from parfem.models.model import Model
from parfem.solvers.linear import DEFAULT_RTOL
from parfem.solvers.matrices import attach_modes, finite_norm
from parfem.solvers.options import (
    Options,
    default_options,
    factorisation,
    freeing,
    has_package,
    require_convergence,
    user_option,
)

# By dimension, the most unknowns of the whole system that are factored by default, and of the rigid motions alone.
_MOST_FOR_DIRECT = {2: 5_000, 3: 1_500}
_MOST_MOTIONS_FOR_DIRECT = {2: 30_000, 3: 6_000}
# In place of the zero block, this lets a factorisation do without pivoting. The iteration removes its effect.
_SHIFT = 1e-9
_ROUNDING = 1e-14
_MOTIONS = "motions_"
_ADVICE = 'check the supports and the material, or set mhm.solver = "direct"'


def solve_skeleton(skeleton: Skeleton, model: Model, choice: str | None, rtol: float | None) -> tuple[np.ndarray, int]:
    """This rank's unknowns and the number of iterations. `choice` is "direct", "iterative" or None. Collective."""
    load, matrix = skeleton.load(), skeleton.matrix()
    x, b = matrix.createVecs()
    b.array[:] = load
    finite_norm(b)
    direct = choice == "direct" or (choice is None and skeleton.total <= _MOST_FOR_DIRECT[model.dim])
    ksp = PETSc.KSP().create(skeleton.comm)
    options: Options = {"ksp_type": "fgmres", "ksp_gmres_restart": 200, "ksp_max_it": 3000, "ksp_atol": 0}
    helper: Any
    if direct or user_option("pc_type") is not None:
        helper = _shifted(matrix, skeleton.tractions)
        ksp.setOperators(matrix, helper)
        options = {**options, "ksp_rtol": _ROUNDING if direct else rtol or DEFAULT_RTOL, **_factoring(skeleton, "lu")}
    else:
        helper = _ConstraintPreconditioner(skeleton, matrix, model)
        ksp.setOperators(matrix)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(helper)
        options = {**options, "ksp_rtol": rtol or DEFAULT_RTOL}
    with freeing(ksp, helper, matrix, x, b):
        with default_options(options):
            ksp.setFromOptions()
            ksp.solve(b, x)
        iterations = require_convergence(ksp, _ADVICE)
        if isinstance(helper, _ConstraintPreconditioner):
            helper.equilibrate(x, load)
        return x.array_r.copy(), iterations


def _shifted(matrix: PETSc.Mat, tractions: int) -> PETSc.Mat:
    shifted, diagonal = matrix.copy(), matrix.getDiagonal()
    diagonal.array[:tractions] += _SHIFT
    diagonal.array[tractions:] = -_SHIFT
    shifted.setDiagonal(diagonal)
    return shifted


def _factoring(skeleton: Skeleton, kind: str) -> Options:
    """Options for a factorisation: by MUMPS across the ranks if it is there and pays, else by every rank alike."""
    ranks = skeleton.comm.size
    by_mumps = ranks > 1 and has_package("mumps") and (skeleton.total > 5_000 or user_option("pc_type") is not None)
    # Pivoting is not needed, and would overrun the memory that MUMPS has planned.
    return {**factorisation(kind, ranks, by_mumps), "mat_mumps_cntl_1": 0}


class _ConstraintPreconditioner:
    """The inverse of [I B^T; B 0], by a solve with B B^T: the stiffness of rigid cells joined by springs."""

    def __init__(self, skeleton: Skeleton, matrix: PETSc.Mat, model: Model) -> None:
        comm, self._split = skeleton.comm, skeleton.tractions
        first = matrix.getOwnershipRange()[0]
        tractions = PETSc.IS().createStride(self._split, first, 1, comm)
        motions = PETSc.IS().createStride(skeleton.size - self._split, first + self._split, 1, comm)
        motions.setBlockSize(skeleton.modes)
        self._balance = matrix.createSubMatrix(motions, tractions)
        self._jumps = matrix.createSubMatrix(tractions, motions)
        self._springs = self._balance.matMult(self._jumps)
        self._springs.setOption(PETSc.Mat.Option.SPD, True)
        (self._t, self._force), self._c = self._balance.createVecs(), self._springs.createVecRight()
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix(_MOTIONS)
        self._ksp.setOperators(self._springs)
        factored = self._c.getSize() <= _MOST_MOTIONS_FOR_DIRECT[model.dim]
        if factored and user_option(_MOTIONS + "pc_type") in (None, "cholesky", "lu"):
            options = {"ksp_type": "preonly", **_factoring(skeleton, "cholesky")}
        else:
            attach_modes(self._springs, skeleton.whole_body_motions(model))
            options = {"ksp_type": "cg", "ksp_rtol": 1e-3, "ksp_norm_type": "natural", "pc_type": "gamg"}
        with default_options(options, _MOTIONS):
            self._ksp.setFromOptions()
            self._ksp.setUp()

    def _project(self, tractions: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """The tractions nearest to the given ones with B t = `forces`. Their multiplier is left in `_c`."""
        self._t.array_w[:] = tractions
        self._balance.mult(self._t, self._force)
        self._force.array[:] -= forces
        self._ksp.solve(self._force, self._c)
        self._jumps.mult(self._c, self._t)
        return tractions - self._t.array_r

    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        source, result = x.array_r, y.array_w
        result[: self._split] = self._project(source[: self._split], source[self._split :])
        result[self._split :] = self._c.array_r

    def equilibrate(self, x: PETSc.Vec, load: np.ndarray) -> None:
        """Put every cell in equilibrium far more closely than the iteration has."""
        self._ksp.setTolerances(rtol=1e-8)
        x.array[: self._split] = self._project(x.array_r[: self._split], load[self._split :])
        require_convergence(self._ksp, _ADVICE)

    def destroy(self, _: Any = None) -> None:
        for part in (self._ksp, self._springs, self._balance, self._jumps, self._t, self._force, self._c):
            part.destroy()
