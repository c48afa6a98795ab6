import numpy as np
import pytest

import parfem
from tests.support.cases import SHAPES, cycles_of, dim_of, unit_box


def bar_on_springs(shape, degree=1, **adapt):
    """Pulled by 3 per area against a bed of stiffness 6, with E = 10 and no contraction: u = 0.5 + 0.3 x."""
    rest = [0] * (dim_of(shape) - 1)
    return {
        "mesh": unit_box(shape),
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": 10, "nu": 0}],
        "boundary": [{"on": "xmin", "spring": {"normal": 6, "tangential": 2}}, {"on": "xmax", "traction": [3, *rest]}],
        "probe": [{"name": "end", "at": [1, *rest], "field": "ux"}],
        "adapt": {"max_cycles": 1, **adapt},
        "solver": {"rtol": 1e-12},
    }


@pytest.mark.sampled
@pytest.mark.parametrize("estimator", ["residual", "erm", "srm"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_bar_on_springs_is_exact_and_is_seen_to_be(mpi, shape, estimator):
    (cycle,) = mpi(3, cycles_of, bar_on_springs(shape, estimator=estimator))
    assert cycle["probes"]["end"] == pytest.approx(0.8) and cycle["energy"] == pytest.approx(3 * 0.8)
    assert cycle["reactions"]["xmin"] == pytest.approx([-3, 0, 0][: dim_of(shape)], abs=1e-9)
    assert cycle["estimate"] < 1e-7


def manufactured(shape, degree, estimator):
    """The springs at y = 0, where the outward normal is -y, take 50 u, and the loads there make up for it."""
    u = ["sin(2*x + y)", "cos(x - 2*y)"]
    return {
        "mesh": unit_box(shape, 4),
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": 1, "nu": 0.3}],
        "exact": {"u": u},
        "boundary": [
            {"on": "boundary", "traction": "exact"},
            {"on": "ymin", "name": "bed", "spring": {"normal": 50, "tangential": "20 + 10*x"}},
            {"on": "ymin", "traction": [f"(20 + 10*x)*{u[0]}", f"50*{u[1]}"]},
        ],
        "adapt": {"estimator": estimator, "marking": "fraction", "fraction": 0.6, "tolerance": 0, "max_cycles": 4},
    }


@pytest.mark.sampled
@pytest.mark.parametrize(("degree", "estimator"), [(1, "erm"), (1, "srm"), (2, "erm"), (2, "zz")])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_estimates_follow_the_true_error(mpi, shape, degree, estimator):
    cycles = mpi(3, cycles_of, manufactured(shape, degree, estimator))
    assert cycles[-1]["error"] < 0.3**degree * cycles[0]["error"]
    assert all(0.75 < cycle["effectivity"] < 1.5 for cycle in cycles)


def test_a_goal_can_be_a_springs_force(mpi):
    case = manufactured("triangle", 1, "goal")
    case["boundary"].append({"on": "ymax", "displacement": "exact"})
    case["boundary"][0]["on"] = ["xmin", "xmax", "ymin"]
    case["adapt"] |= {"goal": "bed", "max_cycles": 1}
    x = (np.arange(10_000) + 0.5) / 10_000
    force = np.hypot(((20 + 10 * x) * np.sin(2 * x)).mean(), 50 * np.cos(x).mean())
    (cycle,) = mpi(2, cycles_of, case)
    assert abs(cycle["goal_corrected"] - force) < 0.1 * abs(cycle["goal"] - force)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("boundary.0.spring={normal=6}", "can move along y"),
        ("boundary.0.spring=-1", r"boundary\[0\].spring: -1 is not possible"),
        ("boundary.0.spring={axial=6}", "keys normal and tangential"),
        ("physics.method=mhm", r"boundary\[0\].spring: elasticity by the mhm method does not take it"),
    ],
)
def test_refusals(mpi, change, words):
    with pytest.raises(parfem.InputError, match=words):
        mpi(2, cycles_of, bar_on_springs("triangle"), change)
