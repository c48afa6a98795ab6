"""Moments, forces through a point and pins: their totals are exact, and the reactions balance them."""

import numpy as np
import pytest

import parfem
from parfem.parallel import reductions
from tests.support import sources
from tests.support.cases import cycles_of, summary_of, unit_box
from tests.support.geometry import HOLED_PLATE, OCC, model_file

TOPIC = "Supports and loads"


def holed_plate(folder, **physics):
    return {
        "mesh": {"file": str(model_file(folder, HOLED_PLATE)), "size": 1},
        "physics": {"model": "elasticity", **physics},
        "material": [{"E": 1000, "nu": 0.3}],
        "boundary": [
            {"name": "foot", "at": [0, -2, 0.5], "displacement": [0, 0, 0]},
            {"name": "pin", "at": [0.6, 0.8, 0.5], "bearing": [30, 40, 0]},
            {"name": "arm", "at": [2, 0, 0.5], "force": [1, 2, 3], "through": [10, 20, 30.5], "moment": [0, 0, 7]},
            {"name": "wall", "at": [-2, 0, 0.5], "sliding": True},
            {"name": "bed", "at": [0, 2, 0.5], "spring": 50},
        ],
        "adapt": {"tolerance": 1e-6, "max_cycles": 3},
    }


@pytest.mark.parametrize(("ranks", "degree", "method"), [(1, 1, "galerkin"), (3, 2, "galerkin"), (3, 1, "mixed")])
def test_totals_are_exact_and_balance_on_every_mesh(mpi, tmp_path, ranks, degree, method):
    case = holed_plate(tmp_path, degree=degree, method=method)
    for cycle in mpi(ranks, cycles_of, case, *["solver.rtol=1e-11"] * (method == "mixed")):
        pin, arm = cycle["loads"]["pin"], cycle["loads"]["arm"]
        assert pin["force"] == pytest.approx([30, 40, 0], abs=1e-11)
        assert pin["moment"] == pytest.approx([-20, 15, 0], abs=0.5)
        assert (arm["force"], arm["area"]) == (pytest.approx([1, 2, 3], abs=1e-11), pytest.approx(4))
        assert arm["moment"] == pytest.approx(np.cross([10, 20, 30.5], [1, 2, 3]) + np.array([0, 0, 7]), abs=1e-10)
        for loads, reactions in (("force", "reactions"), ("moment", "reaction_moments")):
            assert abs(np.sum([pin[loads], arm[loads], *cycle[reactions].values()], axis=0)).max() < 1e-8 * 50


@pytest.mark.parametrize("method", ["galerkin", "mixed", "smart", "mhm"])
def test_every_method_takes_a_couple_and_gravity(mpi, method):
    case = {
        "mesh": unit_box("triangle", 4),
        "physics": {"model": "elasticity", "method": method, "thickness": 2, "gravity": [0, -3]},
        "material": [{"E": 1, "nu": 0.3, "density": 0.5}],
        "boundary": [
            {"on": "xmin", "displacement": [0, 0]},
            {"on": "xmax", "force": [1, 0], "through": [0, 5], "moment": 2},
        ],
        "solver": {"rtol": 1e-12},
    }
    (cycle,) = mpi(2, cycles_of, case)
    assert cycle["loads"]["xmax"]["moment"] == pytest.approx(-3)
    assert (cycle["reactions"]["xmin"], cycle["reaction_moments"]["xmin"]) == (
        pytest.approx([-1, 3]),
        pytest.approx(4.5),
    )


def test_a_shaft_in_torsion(mpi, published, tmp_path):
    case = {
        "mesh": {"file": str(model_file(tmp_path, OCC + "Cylinder(1) = {0, 0, 0, 40, 0, 0, 10};"))},
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 2.6e4, "nu": 0.3}],
        "boundary": [{"at": [0, 1, 1], "displacement": [0, 0, 0]}, {"at": [40, 1, 1], "moment": [9000, 0, 0]}],
        "probe": [
            {"name": "u", "at": [40, 10, 0], "field": "uz"},
            {"name": "tau", "at": [20, 10, 0], "field": "stress_xz"},
        ],
        "adapt": {"tolerance": 0.005},
    }
    found, stress = list(mpi(2, cycles_of, case)[-1]["probes"].values()), 9000 * 10 / (np.pi * 1e4 / 2)
    published(
        TOPIC,
        "Shaft in torsion: rim's motion, shear stress",
        [stress * 40 / 1e4, stress],
        found,
        rel=0.005,
        source=sources.ELEMENTARY,
    )


def pin_pressures(comm, case):
    """The largest departure from the cosine law, over its peak."""
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    boundary = study.method.problem.boundary(parfem.Space(study.forest, 2), 1.0)
    worst = 0.0
    for batch in boundary.batches([term for term in boundary.terms if term.name == "pin"]):
        outward = batch.x * [1, 1, 0]
        expected = 2 * 50 / np.pi * np.maximum(outward @ [0.6, 0.8, 0], 0)[..., None] * outward
        worst = max(worst, abs(boundary.applied(batch) - expected).max())
    return reductions.largest(comm, worst) / (100 / np.pi)


def test_a_pin_presses_as_a_cosine_on_half_of_its_bore(mpi, tmp_path):
    assert 0 < mpi(2, pin_pressures, holed_plate(tmp_path, degree=2)) < 0.02


def test_half_a_bore_keeps_the_cosine_and_says_so(mpi, tmp_path):
    script = OCC + "Rectangle(1) = {0, -2, 0, 2, 4}; Disk(2) = {0, 0, 0, 1};"
    case = {
        "mesh": {
            "file": str(model_file(tmp_path, script + "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"))
        },
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 1, "nu": 0.3}],
        "boundary": [
            {"at": [[0, 1.5], [0, -1.5], [1, -2]], "sliding": True},
            {"name": "pin", "where": "hypot(x, y) < 1.001", "bearing": [0, 10]},
        ],
    }
    summary = mpi(1, summary_of, case)
    assert summary["cycles"][0]["loads"]["pin"]["force"] == pytest.approx([20 / np.pi, 10], rel=0.005)
    assert "plane of symmetry" in summary["warnings"][0]["message"]


@pytest.mark.parametrize("model", ["damage", "fracture"])
def test_the_softening_models_take_them_too(mpi, tmp_path, model):
    """Until it damages, the body is the elastic one."""
    case = holed_plate(tmp_path, method="mixed" if model == "damage" else "galerkin")
    case |= {"adapt": {"tolerance": 0.99}, "solver": {"rtol": 1e-10}}
    (elastic,) = mpi(2, cycles_of, case)
    case["material"][0] |= {"strength": 1e4, "fracture_energy": 1e7}
    case["physics"] |= {"model": model, **({"length": 0.5} if model == "fracture" else {})}
    (softening,) = mpi(2, cycles_of, case)
    assert softening["energy"] == pytest.approx(elastic["energy"], rel=1e-6)
    assert softening["reaction_moments"]["wall"] == pytest.approx(
        elastic["reaction_moments"]["wall"], rel=1e-5, abs=1e-6
    )
