"""Stress from a computed temperature."""

import math
import signal

import pytest

import parfem
from tests.design.cases import HOT, STEEL, bar, heated_cylinder, hoop_stress_of_heat, solid
from tests.methods.contact.assemblies import stacked_blocks
from tests.study import runs
from tests.support import sources
from tests.support.cases import cycles_of, unit_box

SLOW = pytest.mark.verify
EXPANDING = STEEL | {"expansion": 1e-5}


def diffusion(*boundary, **physics):
    return {"physics": {"model": "diffusion"} | physics, "material": {"conductivity": 1}, "boundary": [*boundary]}


@pytest.mark.parametrize(
    ("dim", "ranks"), [(1, 3), *(pytest.param(*each, marks=SLOW) for each in [(1, 1), (2, 1), (2, 3), (3, 1), (3, 3)])]
)
def test_a_heated_thick_cylinder(mpi, tmp_path, dim, ranks, published):
    case = heated_cylinder(tmp_path, dim) | {"adapt": {"goal": "hoop", "tolerance": 0.005}}
    last = mpi(ranks, cycles_of, case)[-1]
    for name, true in {"hoop": hoop_stress_of_heat(), "middle": 20 + HOT * math.log(2 / 1.5) / math.log(2)}.items():
        assert abs(last["probes"][name] - true) <= last["probe_checks"][name]["error"]
    assert last["highest_temperature"]["value"] == pytest.approx(HOT + 20)
    what = f"{['A ring', '2D', '3D'][dim - 1]} on {ranks}"
    published(
        "Design checks",
        "Heated thick cylinder: hoop stress at the bore",
        hoop_stress_of_heat(),
        last["probes"]["hoop"],
        source=sources.ELEMENTARY,
        rel=0.005,
        case=what,
    )


def test_the_error_of_the_heat_alone_refines_the_mesh(mpi):
    """The heat enters a part that does not expand, so the solid by itself would leave that part coarse."""
    heat = diffusion({"on": "xmax", "value": 0}, {"where": "x < 1e-9 and y < -0.24", "value": 100})
    material = STEEL | {"expansion": "where(x > 2, 1e-5, 0)", "nu": 0}
    boundary = [{"on": ["xmin", "xmax"], "ux": 0}, {"on": "ymin", "uy": 0}]
    more = {"probe": {"name": "s", "at": [1, 0], "field": "stress_xx"}, "physics": {"temperature": {"case": heat}}}
    case = solid(bar("triangle", 4), boundary, "stress", material, adapt={"goal": "s", "tolerance": 0.005}, **more)
    last, fine = (mpi(2, cycles_of, case, f"adapt.tolerance={each}")[-1] for each in (0.005, 0.0005))
    assert abs(last["probes"]["s"] - fine["probes"]["s"]) < last["probe_checks"]["s"]["error"]
    assert last["probe_checks"]["s"]["state"] == "converged"


@pytest.mark.sampled
@pytest.mark.parametrize("physics", [{}, {"method": "mixed"}, {"model": "plasticity"}])
def test_it_equals_its_formula(mpi, physics):
    heat = diffusion({"on": "xmin", "value": 30}, {"on": "xmax", "value": 30}, source=800)
    material = EXPANDING | {"yield_stress": 150, "hardening": 2e4}
    energies = []
    for temperature in ({"case": heat, "reference": 30}, "400*x*(1 - x)"):
        supports = [{"on": ["xmin", "xmax"], "displacement": [0, 0]}]
        case = solid(unit_box("triangle", 4), supports, None, material, physics | {"temperature": temperature})
        energies.append(mpi(2, cycles_of, case)[-1]["energy"])
    assert energies[0] == pytest.approx(energies[1], rel=1e-5)


def test_a_stopped_run_keeps_its_heat_case(mpi, tmp_path):
    case = heated_cylinder(tmp_path, 1) | {"adapt": {"tolerance": 0.002}}
    mpi(1, runs.run, case, tmp_path / "whole")
    assert mpi(2, runs.run, case, tmp_path / "cut", signal=signal.SIGUSR1, after=1)["status"] == "stopped"
    (tmp_path / "heat.toml").unlink()
    mpi(3, runs.resume, tmp_path / "cut")
    runs.assert_same_run(tmp_path / "cut", tmp_path / "whole", 1e-4)


def test_a_heated_block_presses_on_one_that_is_insulated_from_it(mpi, tmp_path):
    """Each of the two takes half of the lower one's expansion."""
    joint, ends = {"between": ["lower", "upper"], "name": "faces"}, [f"y {each}" for each in ("< 1e-6", "> 1.999999")]
    heat = diffusion({"where": ends[0], "value": 70}, {"where": ends[1], "value": 20}) | {
        "joint": joint | {"kind": "free"}
    }
    boundary = [*({"where": end, "uy": 0} for end in ends), {"where": "x < 1e-6", "ux": 0}]
    mesh, physics = (
        {"file": str(stacked_blocks(tmp_path, "triangle"))},
        {"temperature": {"case": heat, "reference": 20}},
    )
    last = mpi(3, cycles_of, solid(mesh, boundary, "stress", EXPANDING | {"nu": 0}, physics, joint=joint))[-1]
    assert last["joints"]["faces"]["force"][1] == pytest.approx(-STEEL["E"] * 1e-5 * 50 / 2, rel=0.01)


HELD = {"on": "xmin", "value": 1}


@pytest.mark.parametrize(
    ("heat", "more", "message"),
    [
        ("none.toml", {}, "physics.temperature.case: none.toml: cannot read it"),
        (3, {}, "physics.temperature.case: must be the name of a case file"),
        (diffusion({"on": "xmin", "flux": 1}), {}, "physics.temperature.case: boundary: the body is not held"),
        (diffusion({"on": "nowhere", "value": 1}), {}, r"physics.temperature.case: boundary\[0\].on"),
        (diffusion(HELD, model="elasticity"), {}, 'a temperature comes from "diffusion"'),
        (diffusion(HELD, plane="axisymmetric"), {}, 'one of the two cases is "axisymmetric"'),
        (diffusion(HELD) | {"mesh": {"file": "other.step"}}, {}, "mesh: it is another part"),
        (diffusion(HELD) | {"joint": {"kind": "free"}}, {}, "heat cannot cross a joint"),
        (diffusion(HELD | {"value": "t"}), {"physics.model": "plasticity"}, "cannot change with t"),
        (diffusion(HELD), {"adapt.closure": True}, "adapt.closure: it takes no load cases, computed temperature"),
        (diffusion(HELD), {"adapt.estimator": "erm", "adapt.local_levels": 1}, "takes no computed temperature"),
    ],
)
def test_refusals(heat, more, message):
    material, held = EXPANDING | {"yield_stress": 1}, [{"on": "xmin", "displacement": [0, 0]}]
    case = solid(unit_box("triangle"), held, None, material, {"temperature": {"case": heat}})
    with pytest.raises(parfem.InputError, match=message):
        parfem.Study(parfem.Case.from_dict(case).replace(more))


@pytest.mark.verify
def test_orthotropic_conduction_and_stiffness_in_a_free_part_from_cad_resume(mpi, tmp_path):
    case = heated_cylinder(tmp_path, 2) | {"boundary": [], "adapt": {"tolerance": 0.01}}
    case["physics"] |= {"plane": "stress", "inertia_relief": True}
    case["material"] = {"E1": 3e5, "E2": 1e5, "nu12": 0.2, "G12": 4e4, "expansion": 1e-5, "axes": [[1, 2]]}
    heat = tmp_path / "heat.toml"
    heat.write_text(heat.read_text().replace("conductivity = 50", "conductivity1 = 50\nconductivity2 = 20"))
    mpi(1, runs.run, case, tmp_path / "whole")
    assert mpi(2, runs.run, case, tmp_path / "cut", signal=signal.SIGUSR1, after=1)["status"] == "stopped"
    mpi(3, runs.resume, tmp_path / "cut")
    runs.assert_same_run(tmp_path / "cut", tmp_path / "whole", 1e-2)
