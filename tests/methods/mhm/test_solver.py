"""The skeleton's solvers."""

import numpy as np
import pytest
from petsc4py import PETSc

from tests.support.cases import cycles_of, dim_of, unit_box


def block(shape, cells, nu, solver="iterative"):
    dim = dim_of(shape)
    return {
        "mesh": unit_box(shape, cells),
        "physics": {"model": "elasticity", "method": "mhm", "degree": 2},
        "material": [{"E": 2e9, "nu": nu}],
        "boundary": [{"on": "xmin", "displacement": [0] * dim}, {"on": "xmax", "traction": [1e6, 2e5, 0][:dim]}],
        "mhm": {"solver": solver},
        "adapt": {"estimator": "none", "max_cycles": 1},
    }


def with_options(comm, case, options):
    for name, value in options.items():
        PETSc.Options()[name] = value
    try:
        return cycles_of(comm, case)[0]
    finally:
        for name in options:
            del PETSc.Options()[name]


@pytest.mark.parametrize(
    ("shape", "sizes"), [("triangle", (8, 32)), pytest.param("hexahedron", (4, 8), marks=pytest.mark.verify)]
)
def test_iterations_are_flat_in_the_mesh_size_and_in_nu(mpi, shape, sizes):
    counts = np.array(
        [[mpi(1, with_options, block(shape, n, nu), {})["iterations"] for nu in (0.3, 0.49999)] for n in sizes]
    )
    assert (counts[1] < 1.25 * counts[0]).all() and (counts[:, 1] < 1.25 * counts[:, 0]).all() and counts.max() < 70


@pytest.mark.once
@pytest.mark.parametrize(
    ("ranks", "solver", "options"),
    [
        (3, "iterative", {}),
        (3, "iterative", {"parfem_without": "mumps,hypre"}),
        (1, "iterative", {"motions_pc_type": "gamg"}),
        (3, "iterative", {"motions_pc_type": "gamg", "parfem_without": "mumps,hypre"}),
        (3, "direct", {}),
        (3, "direct", {"parfem_without": "mumps,hypre"}),
        (1, "iterative", {"pc_type": "lu"}),
    ],
)
def test_every_solver_gives_one_answer(mpi, ranks, solver, options):
    reference = mpi(1, with_options, block("quadrilateral", 24, 0.49999, "direct"), {})
    cycle = mpi(ranks, with_options, block("quadrilateral", 24, 0.49999, solver), options)
    assert cycle["energy"] == pytest.approx(reference["energy"], rel=1e-7)
    assert cycle["reactions"]["xmin"] == pytest.approx([-1e6, -2e5], rel=1e-9)
    factored = solver == "direct" or "pc_type" in options
    assert cycle["iterations"] < 8 if factored else 10 < cycle["iterations"] < 70


def test_no_load_gives_no_displacement(mpi):
    case = block("triangle", 2, 0.3)
    del case["boundary"][1]
    assert mpi(2, with_options, case, {})["energy"] == 0
