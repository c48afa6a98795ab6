"""Adapting the coarse mesh, reusing local problems, and the files of a run."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from tests.support import EXAMPLES
from tests.support.cases import cycles_of, gathered, irregular_forest, random_values, rate, summary_of

# From ordinary meshes: degree 2 on 128 x 128 squares, and the mixed method with one cell for each voxel.
END_OF_SHEET, COMPOSITE_MODULUS = 0.20559, 5.297


def adapt_at_random(comm, shape, seed):
    """For each adaptation: the local solves, the leaves that are new, and the distance to a solve from nothing."""
    forest = irregular_forest(comm, shape)
    case = parfem.Case.from_dict(
        {
            "mesh": {"file": "unused"},
            "physics": {"model": "elasticity", "method": "mhm", "body_force": ["y", -1]},
            "material": [{"E": "2 + sin(20*x*y)", "nu": 0.49}],
            "boundary": [{"on": "xmin", "displacement": [0, 0]}],
        }
    )
    study, known, results = parfem.Study(case, comm, forest=forest), set(), []
    for step in range(4):
        solution = study.solve(forest)
        afresh = parfem.Study(case, comm, forest=forest).solve(forest)
        leaves = forest.leaves
        names = set(map(tuple, gathered(comm, np.column_stack([leaves.root, leaves.level, leaves.path]))))
        distance = abs(gathered(comm, solution.u.values - afresh.u.values)).max()
        results.append((solution.extras["local_solves"], len(names - known), distance))
        chance, known = random_values(forest, seed + step), names
        forest, _ = parfem.adapt(forest, chance < 0.2, chance > 0.25, solution.weights_after(chance < 0.2))
    return results


@settings(max_examples=5)
@given(st.sampled_from(["triangle", "quadrilateral", "mixed"]), st.sampled_from([3, 1, 2, 5]), st.integers(0, 99))
def test_only_new_leaves_are_solved_and_the_answer_is_the_same(mpi, shape, ranks, seed):
    for solves, new, distance in mpi(ranks, adapt_at_random, shape, seed):
        assert solves == new and distance < 1e-9


def corner(degree, **adapt):
    """The singular solution of Williams at the inner corner of an L-shape, nearly incompressible."""
    radial = "r^a*(-(a + 1)*cos((a + 1)*q) + (c2 - a - 1)*c1*cos((a - 1)*q))"
    angular = "r^a*((a + 1)*sin((a + 1)*q) + (c2 + a - 1)*c1*sin((a - 1)*q))"
    return {
        "parameters": {
            "nu": 0.4999,
            "a": 0.5444837367824639,
            "r": "sqrt(x^2 + y^2)",
            "q": "atan2(y - x, x + y)",
            "c1": "-cos((a + 1)*3*pi/4)/cos((a - 1)*3*pi/4)",
            "c2": "4*(1 - nu)",
            "ur": radial,
            "uq": angular,
        },
        "mesh": {
            "box": {
                "lower": [-1, -1],
                "upper": [1, 1],
                "cells": [2, 2],
                "shape": "triangle",
                "remove": "x < 0 and y < 0",
            }
        },
        "physics": {"model": "elasticity", "method": "mhm", "degree": degree, "body_force": [0, 0]},
        "material": [{"E": 1, "nu": "nu"}],
        "exact": {"u": ["(x*ur - y*uq)/r", "(y*ur + x*uq)/r"]},
        "boundary": [{"on": ["xmin", "xmax", "ymin", "ymax"], "displacement": "exact"}],
        "adapt": {"tolerance": 0, **adapt},
    }


@pytest.mark.parametrize("degree", [1, 2])
def test_adaptation_restores_the_rate_at_a_corner(mpi, degree):
    cycles = mpi(1, cycles_of, corner(degree, max_dofs=1500 * degree))
    # Uniform refinement would give -0.27.
    assert rate(cycles, last=5) < -0.45 * degree
    assert all(0.5 < cycle["effectivity"] < 2 for cycle in cycles)
    assert sum(cycle["local_solves"] for cycle in cycles) < 4 / 3 * cycles[-1]["cells"]


def test_the_ranks_change_nothing_and_share_the_cost(mpi):
    serial, parallel = (mpi(ranks, cycles_of, corner(1, max_cycles=7)) for ranks in (1, 3))
    for key in ("cells", "dofs", "local_solves", "energy", "estimate", "error"):
        assert [cycle[key] for cycle in parallel] == pytest.approx([cycle[key] for cycle in serial], rel=1e-7)
    assert parallel[-1]["imbalance"] < 1.1


def resumed(comm, folder, *overrides):
    return parfem.resume(folder, overrides=overrides, comm=comm).summary["cycles"]


def test_a_run_resumes_on_other_ranks(mpi, tmp_path):
    whole = mpi(1, cycles_of, corner(1, max_cycles=5))
    mpi(2, summary_of, corner(1, max_cycles=3), "output.checkpoint_every=1", output=tmp_path)
    cycles = mpi(3, resumed, tmp_path, "adapt.max_cycles=5")
    assert [cycle["energy"] for cycle in cycles] == pytest.approx([cycle["energy"] for cycle in whole])
    assert cycles[2]["local_solves"] == cycles[2]["cells"] and cycles[4]["local_solves"] == whole[4]["local_solves"]


def test_the_inclusions_example_writes_its_fine_fields(mpi, tmp_path):
    (cycle,) = mpi(2, summary_of, EXAMPLES / "mhm_inclusions/mhm_inclusions.toml", output=tmp_path)["cycles"]
    assert cycle["skeleton_unknowns"] == 800 and cycle["reactions"]["xmin"] == pytest.approx([-1, 0], abs=1e-10)
    assert cycle["probes"]["end"][0] == pytest.approx(END_OF_SHEET, rel=0.015)
    frame = meshio.read(next((tmp_path / "frames").glob("*.xdmf")))
    stiffness, coarse = frame.cell_data["E"][0], frame.cell_data["coarse_cell"][0]
    assert np.array_equal(np.bincount(coarse), [256] * 32) and np.mean(stiffness > 100) == 0.25
    assert frame.point_data["stress"][:, 0].mean() == pytest.approx(1, rel=0.03)
    assert frame.point_data["pressure"].mean() == pytest.approx(-1.3 / 3, rel=0.05)
    at_end = (frame.points[:, :2] == [1, 0.5]).all(axis=1)
    assert frame.point_data["displacement"][at_end, 0].mean() == pytest.approx(END_OF_SHEET, rel=0.015)


@pytest.mark.verify
def test_the_composite_example(mpi):
    (cycle,) = mpi(2, cycles_of, EXAMPLES / "mhm_composite/mhm_composite.toml")
    assert 100 * cycle["reactions"]["zmax"][2] == pytest.approx(COMPOSITE_MODULUS, rel=0.01)


def held_square(comm, young=1, **physics):
    case = {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [1, 1], "shape": "quadrilateral"}},
        "physics": {"model": "elasticity", "method": "mhm", **physics},
        "material": [{"E": young, "nu": 0}],
        "boundary": [{"on": "xmin", "displacement": [0, 0]}],
    }
    return parfem.Study(parfem.Case.from_dict(case), comm)


def energies_at_two_load_factors(comm):
    study = held_square(comm, body_force=[0, "-t"])
    return [study.solve(study.forest, t=t).energy for t in (0.5, 1)]


def test_local_problems_are_solved_again_at_another_load_factor(mpi):
    half, whole = mpi(2, energies_at_two_load_factors)
    assert whole == pytest.approx(4 * half)


def skeleton_estimate_of_a_gap(comm):
    """The cell is shifted by 1 from its support, on which the harmonic mean of 2 mu is 2."""
    study = held_square(comm, "where(y < 0.5, 1, 1e7)")
    solution = study.solve(study.forest)
    solution.u.values[:, 0] = 1
    return study.estimator(solution).extras["skeleton_estimate"]


def test_a_gap_is_weighed_by_the_soft_part_of_its_face(mpi):
    assert mpi(2, skeleton_estimate_of_a_gap) ** 2 == pytest.approx(2)
