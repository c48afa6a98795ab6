"""What holds for every contact: the patch test, equilibrium, and indifference to units and names."""

import signal

import numpy as np
import pytest

import parfem
from parfem.parallel import reductions
from tests.methods.contact import assemblies
from tests.methods.contact.assemblies import STEEL, E, solved
from tests.methods.fracture.specimens import lug_on_its_pin
from tests.study import runs
from tests.support.cases import SHAPES, randomly_refined, unit_box


def patch_errors(comm, case, times):
    """Of the pressure and of the stress, whose true values are 7."""
    study = parfem.Study(case, comm)
    solution = study.solve(randomly_refined(study.forest, times))
    fields, last = solution.pressing.fields(), study.forest.dim - 1
    pressures = fields["contact_pressure"].values[fields["contact_number"].values > 0]
    errors = abs(pressures - 7), abs(solution.results["stress"] + 7 * np.eye(6)[last])
    return reductions.count(comm, pressures > 0), [reductions.largest(comm, each) / 7 for each in errors]


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_uniform_pressure_passes_exactly_across_hanging_nodes(mpi, tmp_path, shape, apart, degree, ranks):
    case = assemblies.patch(tmp_path, shape, apart=apart) | {"solver": {"rtol": 1e-11}}
    case["physics"]["degree"] = degree
    count, errors = mpi(ranks, patch_errors, case, 1 if shape == "tetrahedron" else 2)
    assert count > 4 and max(errors) < 1e-6


def test_with_empty_ranks(mpi, tmp_path):
    case = assemblies.patch(tmp_path, "quadrilateral", cells=1) | {"solver": {"rtol": 1e-11}}
    assert max(mpi(5, patch_errors, case, 0)[1]) < 1e-6


@pytest.mark.once
@pytest.mark.parametrize("friction", [0.2, 0])
def test_forces_balance_on_each_body(mpi, tmp_path, friction):
    case = assemblies.bolted_sleeves(tmp_path, pull=8e3, friction=friction) | {"adapt": {"tolerance": 0.1}}
    for cycle in mpi(3, solved, case)["cycles"]:
        on = {name: joint["force"][1] for name, joint in cycle["joints"].items()}
        bolt = on["upper+bolt"] + on["lower+bolt"]
        upper = 8e3 + on["upper+bolt"] + on["upper+lower"]
        lower = cycle["reactions"]["held"][1] + on["lower+bolt"] - on["upper+lower"]
        assert np.abs([bolt, upper, lower]).max() < 1e-6 * 20e3


def test_the_units_do_not_matter(mpi):
    lasts = []
    for mm, mpa in [(1, 1), (1e-3, 1e6)]:
        floor = {"on": "ymin", "contact": True, "name": "floor", "gap": f"x^2/{20 * mm}", "friction": 0.2}
        boundary = [floor, {"on": "ymax", "pressure": 500 * mpa}, {"on": "xmin", "ux": 0}]
        case = assemblies.case_of(unit_box("triangle", 4), boundary, "strain", adapt={"tolerance": 0.05})
        case["mesh"]["box"]["upper"] = [mm, mm]
        lasts.append(mpi(1, solved, case | {"material": [{"E": E * mpa, "nu": 0.3}]})["last"])
    assert lasts[0]["dofs"] == lasts[1]["dofs"] and lasts[0]["iterations"] == lasts[1]["iterations"]
    assert lasts[1]["joints"]["floor"]["pressure"] == pytest.approx(
        1e6 * lasts[0]["joints"]["floor"]["pressure"], rel=1e-6
    )


def test_the_side_named_first_only_turns_the_force(mpi, tmp_path):
    case = assemblies.wedge(tmp_path, {"force": ["300*t", 0]}) | {"adapt": {"tolerance": 0.1}}
    first, second = (
        mpi(2, solved, case, *more)["last"]["joints"]["j"] for more in ([], ["joint.0.between=['slope','wedge']"])
    )
    assert np.hstack([*second.values()]) == pytest.approx(np.hstack([*first.values()]) * [-1, -1, 1, 1, 1], rel=1e-8)


@pytest.mark.verify
def test_a_newton_step_costs_at_most_two_bonded_solves(mpi, tmp_path):
    case = assemblies.pinned_lug(tmp_path) | {"adapt": {"tolerance": 0, "max_cycles": 3}}
    bonded = mpi(2, solved, case)["last"]
    pressed = mpi(2, solved, case | {"joint": [{}]})["last"]
    assert (
        pressed["iterations"] <= 10 and pressed["linear_iterations"] / pressed["iterations"] <= 2 * bonded["iterations"]
    )


def on_a_floor(shape="quadrilateral", **floor):
    """A block 1 high, which is pushed down by 0.003."""
    boundary = [
        {"on": "ymin", "contact": True, "name": "floor"} | floor,
        {"on": "ymax", "uy": -0.003},
        {"on": "xmin", "ux": 0},
    ]
    return assemblies.case_of(unit_box(shape), boundary, "stress")


@pytest.mark.parametrize(("gap", "strain"), [(0.001, 0.002), (-0.001, 0.004), (0.005, 0)])
def test_a_counterface_pushes_once_its_gap_is_closed(mpi, gap, strain):
    last = mpi(2, solved, on_a_floor(gap=gap))["last"]
    assert last["reactions"]["floor"] == pytest.approx([0, E * strain], rel=1e-6, abs=1e-5)
    assert last["joints"]["floor"]["area"] == pytest.approx(1 if strain else 0)


def test_a_rough_counterface_holds_as_a_clamp_does(mpi):
    case = on_a_floor(friction=5) | {"adapt": {"tolerance": 0.02}}
    clamped = mpi(1, solved, case, "boundary.0={on='ymin',displacement=[0,0],name='floor'}")["last"]
    assert mpi(3, solved, case)["last"]["energy"] == pytest.approx(clamped["energy"], rel=2e-3)
    assert clamped["energy"] > 1.005 * E * 0.003**2


def test_a_block_that_yields_on_a_counterface(mpi):
    case = on_a_floor(gap=0.001) | {"material": [STEEL[0] | {"yield_stress": 210, "hardening": E}]}
    last = mpi(2, solved, case, "physics.model=plasticity")["last"]
    assert last["joints"]["floor"]["pressure"] == pytest.approx(210 + E / 2 * 0.001, rel=1e-3)


def test_a_stopped_run_resumes_on_other_ranks(mpi, tmp_path):
    whole = mpi(1, runs.run, runs.CONTACT, tmp_path / "whole")
    after = len(whole["cycles"]) - 1
    assert mpi(3, runs.run, runs.CONTACT, tmp_path / "cut", signal=signal.SIGUSR1, after=after)["status"] == "stopped"
    resumed = mpi(2, runs.resume, tmp_path / "cut")
    runs.assert_same_run(tmp_path / "cut", tmp_path / "whole", 1e-4)
    assert resumed["cycles"][-1]["bolts"]["m10"] == pytest.approx(whole["cycles"][-1]["bolts"]["m10"], rel=1e-5)


def test_a_pin_with_friction_settles_from_rest_on_a_fine_mesh(mpi, tmp_path):
    """Renewing the bounds of friction in every Newton step goes round in circles there."""
    case = lug_on_its_pin(tmp_path, friction=0.2) | {"material": [{"E": 100e3, "nu": 0.26}, {"region": "pin", "E": E}]}
    del case["mesh"]["size"]
    last = mpi(1, solved, case, "physics.model=elasticity", "mesh.refine=1")["last"]
    assert last["iterations"] < 100 and last["joints"]["bore"]["force"] == pytest.approx([1000, 781], rel=2e-3)
