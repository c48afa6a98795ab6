"""The linear step of Newton's method for a minimum, where the Hessian need not be positive."""

from __future__ import annotations

import numpy as np
import scipy
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.parallel.numbering import Numbering
from parfem.solvers import matrices
from parfem.solvers.options import freeing, petsc_failures
from parfem.solvers.scalar_matrix import scalar_matrix

_RTOL, _MOST_ITERATIONS = 1e-2, 200


def descent_direction(nodes: Numbering, hessian: scipy.sparse.csr_matrix, force: np.ndarray) -> np.ndarray:
    """H^-1 force, roughly, by conjugate gradients that stop at negative curvature.

    The `hessian` is this rank's share of H. Collective.
    """
    hessian.sort_indices()
    share = BlockMatrix(hessian.indptr.astype(np.int64), hessian.indices.astype(np.int32), hessian.data[:, None, None])
    matrix, ksp = scalar_matrix(nodes, share, np.zeros((nodes.size, 1), bool)), PETSc.KSP().create(nodes.comm)
    b, x = matrices.vector(nodes, force[:, None]), matrices.vector(nodes, 0 * force[:, None])
    with freeing(ksp, matrix, b, x), petsc_failures():
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("jacobi")
        ksp.setTolerances(rtol=_RTOL, atol=0, max_it=_MOST_ITERATIONS)
        ksp.solve(b, x)
        if not x.dot(b) > 0:
            ksp.getPC().apply(b, x)
        return nodes.spread(x.array_r)
