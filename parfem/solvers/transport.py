"""Solving advection and diffusion at any Peclet number, by flexible GMRES and multigrid.

A Galerkin coarse matrix keeps the fine level's stabilisation, which is too little for its larger cells. So each level
gets the streamline diffusion of its own cell size. Incomplete factors smooth along the flow, wherever it runs.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.parallel.errors import NumericalError
from parfem.solvers import matrices
from parfem.solvers.linear import LinearSolver, Tolerance
from parfem.solvers.options import Options, has_package, user_option

_SMOOTHER: Options = {
    "ksp_type": "gmres",
    "ksp_max_it": 3,
    "ksp_pc_side": "right",
    "pc_type": "asm",
    "sub_pc_type": "ilu",
    "sub_pc_factor_levels": 1,
    "sub_pc_factor_mat_ordering_type": "rcm",
    "sub_pc_factor_shift_type": "nonzero",
}
# The roots are solved by algebraic multigrid if they are many. Its prolongation must not be smoothed with this matrix.
_CYCLE: Options = {"pc_gamg_agg_nsmooths": 0, **{f"mg_levels_{name}": value for name, value in _SMOOTHER.items()}}
_MOST_TO_FACTOR = {2: 200_000, 3: 30_000}
_OPTIONS: Options = {"ksp_max_it": 300, **_CYCLE, **{f"mg_coarse_{name}": value for name, value in _CYCLE.items()}}


def solve_transport(
    space: Space,
    matrix: BlockMatrix,
    upwinding: BlockMatrix,
    constraints: Constraints,
    load: np.ndarray,
    prescribed: np.ndarray,
    guess: np.ndarray | None,
    tolerance: Tolerance | None,
    datum: np.ndarray | None,
) -> tuple[np.ndarray, int]:
    """As `LinearSolver.solve`.

    `upwinding` is the streamline diffusion |a| h / 2, with the matrix's pattern. Collective.
    """
    with LinearSolver(space, matrix, constraints, symmetric=False, options=_OPTIONS) as solver:
        _upwind_coarse_levels(solver, matrix, upwinding)
        try:
            return solver.solve(load, prescribed, guess, tolerance, datum)
        except NumericalError:
            if solver.ksp.getConvergedReason() >= 0:
                raise
        if user_option("pc_type") is None and (direct := _direct_options(space)):
            with (
                LinearSolver(space, matrix, constraints, symmetric=False, options=direct) as factors,
                suppress(NumericalError),
            ):
                return factors.solve(load, prescribed, guess, tolerance, datum)
    raise NumericalError(
        "the linear solver did not converge; use a stabilization, give the inflow a value, "
        "or pass other PETSc options after --, such as -pc_type lu"
    )


def _upwind_coarse_levels(solver: LinearSolver, share: BlockMatrix, upwinding: BlockMatrix) -> None:
    for level, operator in zip(solver.multigrid.levels, solver.multigrid.operators):
        if level.to_finer is not None:
            share, upwinding = share.projected(level.to_finer), upwinding.projected(level.to_finer)
            share = replace(share, blocks=share.blocks + upwinding.blocks)
            upwinding = replace(upwinding, blocks=2 * upwinding.blocks)
            matrices.fill(operator, level.nodes, share, level.is_fixed)


def _direct_options(space: Space) -> Options | None:
    """The last resort, for flows in closed loops and for no stabilisation: a factorisation, if one fits."""
    unknowns, most = space.free.total, _MOST_TO_FACTOR[space.dim]
    if has_package("mumps") and unknowns <= 5 * most:
        return {"ksp_max_it": 20, "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    if unknowns <= most:
        return {"ksp_max_it": 20, "pc_type": "redundant", "redundant_pc_type": "lu"}
    return None
