"""How the coarsest level of multigrid is solved."""

from parfem.parallel.exchange import FEW_RANKS
from parfem.solvers.options import Options, factorisation, has_package, on_fewer_ranks

# The most unknowns that are factored, by dimension: whole on a rank by PETSc, and across a few ranks by MUMPS.
_MOST_FOR_PETSC = {2: 60_000, 3: 12_000}
_MOST_FOR_MUMPS = {2: 300_000, 3: 60_000}
_LEAST_FOR_MUMPS = {2: 3_000, 3: 800}  # below this PETSc's own factorisation is as quick
_FOR_EACH_RANK = 3_000  # where there are many ranks


def can_factor(unknowns: int, dim: int) -> bool:
    return unknowns <= (_MOST_FOR_MUMPS if has_package("mumps") else _MOST_FOR_PETSC)[dim]


def root_options(unknowns: int, dim: int, ranks: int, symmetric: bool) -> Options:
    """A factorisation if it is affordable, else algebraic multigrid."""
    if not can_factor(unknowns, dim):
        return {"pc_type": "gamg"}
    by_mumps = has_package("mumps") and unknowns > _LEAST_FOR_MUMPS[dim]
    options = factorisation("cholesky" if symmetric else "lu", ranks, by_mumps)
    if by_mumps and ranks > FEW_RANKS:
        return on_fewer_ranks(options, ranks, min(max(unknowns // _FOR_EACH_RANK, 1), FEW_RANKS))
    return options
