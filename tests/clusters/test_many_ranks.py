"""The root solve on fewer ranks. Here 2 ranks count as few, so that 3 and 5 are many."""

import pytest

from parfem.solvers import options, root
from tests.clusters.cases import SQUARE, cracking
from tests.study import runs

BLOCK = {
    "mesh": {"box": {"lower": [0, 0, 0], "upper": [1, 1, 1], "cells": [4, 4, 4], "shape": "tetrahedron"}, "refine": 1},
    "physics": {"model": "elasticity", "body_force": [0, 0, -1]},
    "material": [{"E": 1, "nu": 0.3}],
    "boundary": [{"on": "xmin", "displacement": [0, 0, 0]}],
    "adapt": {"estimator": "none", "max_cycles": 1},
}


def solved(comm, case, overrides, few, least_for_mumps):
    """The energies and the iterations, and whether PETSc was asked for a telescope."""
    asked, on_fewer_ranks = [], options.on_fewer_ranks
    with pytest.MonkeyPatch.context() as patch:
        for module in (options, root):
            patch.setattr(module, "FEW_RANKS", few)
            patch.setattr(module, "on_fewer_ranks", lambda *given: (asked.append(1), on_fewer_ranks(*given))[1])
        patch.setattr(options, "_GATHERED", 2)
        patch.setattr(root, "_LEAST_FOR_MUMPS", dict.fromkeys((2, 3), least_for_mumps))
        patch.setattr(root, "_FOR_EACH_RANK", least_for_mumps)
        cycles = runs.run(comm, case, None, *overrides)["cycles"]
    return [cycle["energy"] for cycle in cycles], [cycle["iterations"] for cycle in cycles], bool(asked)


@pytest.mark.parametrize(
    ("ranks", "case", "overrides", "least_for_mumps"),
    [
        (5, BLOCK, [], 3000),
        (5, BLOCK, [], 100),
        (3, BLOCK, ["physics.method=mixed"], 3000),
        (5, SQUARE, ["mesh.box.cells=[2, 2]"], 3000),
        (3, BLOCK, ["physics.method=mhm", "mesh.box.cells=[1, 1, 1]", "mesh.refine=0"], 3000),
        (3, cracking("fracture", 2), ["boundary.1.ux=0.002*t"], 3000),
        (3, cracking("fracture", 2), ["boundary.1.ux=0.002*t"], 100),
    ],
    ids=["levels", "mumps", "mixed", "empty ranks", "mhm", "new values", "new values by mumps"],
)
def test_fewer_ranks_give_the_same_solve(mpi, ranks, case, overrides, least_for_mumps):
    on_all, on_fewer = (mpi(ranks, solved, case, overrides, few, least_for_mumps) for few in (8, 2))
    assert on_fewer[0] == pytest.approx(on_all[0], rel=1e-6) and on_fewer[1] == on_all[1]
    assert (on_all[2], on_fewer[2]) == (False, True)


@pytest.mark.parametrize("unknowns", [500, 7_000, 50_000])
@pytest.mark.parametrize("ranks", [9, 64, 1000, 100_000])
def test_few_ranks_factor_and_none_gathers_from_many(unknowns, ranks):
    chosen, partners = root.root_options(unknowns, 2, ranks, True), 0
    while chosen["pc_type"] == "telescope":
        factor = chosen["pc_telescope_reduction_factor"]
        ranks, partners = -(-ranks // factor), partners + factor - 1
        chosen = {name.removeprefix("telescope_"): v for name, v in chosen.items() if name.startswith("telescope_")}
    assert chosen["pc_type"] == "cholesky" and partners < 30
    assert ranks <= (8 if "pc_factor_mat_solver_type" in chosen else 1)
