"""Supports that meet each get their own part of the force, with an error."""

import numpy as np
import pytest

from tests.support.cases import SHAPES, dim_of, summary_of


def block(shape, degree, left, right, **more):
    """10 long and 5 high, under a pressure. It stands on two supports that meet at x = 2."""
    dim = dim_of(shape)
    box = {"lower": [0] * dim, "upper": [10, 5, 1][:dim], "cells": [5, 2, 1][:dim], "shape": shape}
    sides = [{"on": "xmin", "ux": 0}, *[{"on": "zmin", "uz": 0}] * (dim - 2)]
    supports = [
        {"name": "left", "where": "y < 1e-9 and x < 2.001"} | left,
        {"name": "right", "where": "y < 1e-9 and x > 1.999"} | right,
    ]
    return {
        "mesh": {"box": box},
        "physics": {"model": "elasticity", "degree": degree} | ({"plane": "stress"} if dim == 2 else {}),
        "material": [{"E": 1, "nu": 0.3}],
        "boundary": [*supports, *sides, {"on": "ymax", "pressure": 1} | more],
    }


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("right", [{"uy": 0}, {"sliding": True}], ids=["held", "sliding"])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_uniform_stress_is_split_exactly(mpi, shape, degree, right, ranks):
    last = mpi(ranks, summary_of, block(shape, degree, {"uy": 0}, right))["cycles"][-1]
    assert [last["reactions"][name][1] for name in ("left", "right")] == pytest.approx([2, 8], rel=1e-6)
    assert last["reaction_checks"]["left"]["error"] < 1e-4


@pytest.mark.parametrize(("shape", "degree"), [("triangle", 1), ("quadrilateral", 2), ("tetrahedron", 2)])
def test_the_error_covers_the_true_one(mpi, shape, degree):
    case = block(shape, degree, {"uy": 0}, {"uy": 0}, pressure="exp(-x/2)")
    reference = block("quadrilateral", 2, {"uy": 0}, {"uy": 0}, pressure="exp(-x/2)")
    for each in (case, reference):
        each["material"][0]["nu"] = 0  # so that the slab is in plane stress
    last, fine = (mpi(2, summary_of, *each)["cycles"][-1] for each in ([case], [reference, "mesh.refine=4"]))
    error = abs(last["reactions"]["left"][1] - fine["reactions"]["left"][1])
    assert 0 < error < last["reaction_checks"]["left"]["error"] < 0.5 * fine["reactions"]["left"][1]


def test_one_of_them_as_the_goal(mpi):
    case = block("triangle", 2, {"uy": 0}, {"uy": 0}, pressure="exp(-x/2)")
    true = mpi(2, summary_of, case, "mesh.refine=4")["cycles"][-1]["reactions"]["left"][1]
    summary = mpi(2, summary_of, case | {"adapt": {"goal": "left.y", "tolerance": 1e-3}})
    assert summary["status"] == "converged" and summary["cycles"][-1]["goal"] == pytest.approx(true, rel=1e-3)


def test_ranks_without_cells_find_the_same(mpi):
    case = block("quadrilateral", 2, {"uy": 0}, {"sliding": True}, pressure="x")
    case["mesh"]["box"]["cells"], case["mesh"]["box"]["upper"] = [2, 1], [4, 5]
    alone, spread = (mpi(ranks, summary_of, case)["cycles"][-1] for ranks in (1, 5))
    np.testing.assert_allclose(spread["reactions"]["left"], alone["reactions"]["left"], atol=1e-6)
    errors = [each["reaction_checks"]["left"]["error"] for each in (alone, spread)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-4)
