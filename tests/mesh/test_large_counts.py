"""Counts and ids past 2^31 are safe, or refused before any work."""

from dataclasses import replace

import numpy as np
import pytest

import parfem
from parfem.io.checkpoint import read_checkpoint, write_checkpoint
from parfem.mesh.limits import require_room
from parfem.parallel import reductions
from tests.support.cases import gathered, irregular_forest


def counted(comm):
    return reductions.count(comm, 2**31), reductions.offsets(comm, 2**31).tolist()


def test_counts_and_offsets_have_64_bits(mpi):
    assert mpi(3, counted) == (3 * 2**31, [0, 2**31, 2**32, 3 * 2**31])


def with_large_roots(comm, path):
    forest = irregular_forest(comm, "tetrahedron")
    forest = forest.with_leaves(replace(forest.leaves, root=(forest.leaves.root + 1) << 33))
    fine, _ = parfem.adapt(forest, np.ones(len(forest), bool))
    write_checkpoint(path, fine, None, {})
    fine = read_checkpoint(comm, path)[0]
    coarse, _ = parfem.adapt(fine, np.zeros(len(fine), bool), np.ones(len(fine), bool))
    return gathered(comm, coarse.leaves.root), gathered(comm, forest.leaves.root)


def test_large_root_numbers_survive_refining_a_checkpoint_and_coarsening(mpi, tmp_path):
    after, before = mpi(3, with_large_roots, tmp_path / "checkpoint.h5")
    assert after.tolist() == before.tolist()


def too_many_cells(comm):
    require_room(comm, 2**31)


def too_many_unknowns(comm):
    from petsc4py import PETSc

    from parfem.solvers.matrices import require_index_room

    require_index_room(int(np.iinfo(PETSc.IntType).max) + 1, "unknowns")


@pytest.mark.parametrize(
    ("request_", "message"), [(too_many_cells, "can number"), (too_many_unknowns, "64-bit-indices")]
)
def test_what_cannot_be_numbered_is_refused(mpi, request_, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, request_)
