"""Axisymmetry, thermal strain, gravity and spin."""

import numpy as np
import pytest

from tests.study import runs
from tests.study.test_refusals import SQUARE, refusal
from tests.support import sources
from tests.support.cases import SHAPES, cycles_of, dim_of, example, rate, summary_of, unit_box
from tests.support.geometry import OCC, RING, model_file

TOPIC = "Supports and loads"


@pytest.mark.verify
@pytest.mark.parametrize("name", [pytest.param("nafems_le11", marks=pytest.mark.verify), "nafems_le11_ring"])
def test_nafems_le11(mpi, published, name):
    summary = mpi(2, summary_of, example(name))
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    stress = summary["cycles"][-1]["probes"]["A"]
    published(
        TOPIC, "NAFEMS LE11: axial stress at A, MPa", -105, stress, rel=0.01, source=sources.NAFEMS, case=f"`{name}`"
    )


@pytest.mark.once
@pytest.mark.parametrize("nu", [0.3, 0.5])
def test_a_thick_sphere(mpi, published, tmp_path, nu):
    """Radii 50 and 100, under a pressure of 7. The second probe is on the axis."""
    case = {
        "mesh": {"file": str(model_file(tmp_path, RING)), "size": 15},
        "physics": {"model": "elasticity", "plane": "axisymmetric", "degree": 2},
        "material": [{"E": 100, "nu": nu}],
        "boundary": [{"name": "equator", "at": [75, 0], "uy": 0}, {"name": "inside", "at": [35, 35], "pressure": 7}],
        "adapt": {"tolerance": 0.001},
        "probe": [
            {"name": "u", "at": [50, 0], "field": "ux"},
            {"name": "pole", "at": [0, 50], "field": "uy"},
            {"name": "hoop", "at": [30, 40], "field": "stress_hoop"},
            {"name": "on axis", "at": [0, 50], "field": "stress_xx"},
        ],
    }
    summary = mpi(3, summary_of, case)
    last, motion = summary["cycles"][-1], 0.5 * (1 - 2 * nu + 4 * (1 + nu))
    name = f"Thick sphere as a ring, nu = {nu}: motion and hoop stress, off and on the axis"
    published(TOPIC, name, [motion, motion, 5, 5], list(last["probes"].values()), rel=0.005, source=sources.ELEMENTARY)
    assert (summary["warnings"], last["singular_spots"], list(last["reactions"])) == ([], [], ["equator"])
    assert last["reactions"]["equator"][1] == pytest.approx(-7 * np.pi * 50**2)
    assert last["loads"]["inside"]["area"] == pytest.approx(2 * np.pi * 50**2, rel=1e-6)
    assert last["energy"] == pytest.approx(7 * motion * 2 * np.pi * 50**2, rel=1e-4)


@pytest.mark.parametrize("kind", ["stress", "axisymmetric", "solid"])
def test_a_spinning_disc(mpi, published, tmp_path, kind):
    """At its centre a thin disc has the stress (3 + nu) rho rate^2 R^2 / 8."""
    physics = {"model": "elasticity", "degree": 2, "spin": {"rate": 3}, **({} if kind == "solid" else {"plane": kind})}
    if kind == "axisymmetric":
        mesh = {"box": {"lower": [0, 0], "upper": [2, 0.05], "cells": [10, 1], "shape": "quadrilateral"}}
        supports, centre = [{"on": "ymin", "sliding": True}], [0, 0.03]
    else:
        solid = (
            "Cylinder(1) = {5, 1, 0, 0, 0, 0.1, 2, Pi/3};"
            if kind == "solid"
            else (
                "Point(1) = {5, 1, 0}; Point(2) = {7, 1, 0}; Point(3) = {6, 1 + Sqrt(3), 0};"
                "Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};"
                "Curve Loop(1) = {1:3}; Plane Surface(1) = {1};"
            )
        )
        dim = 2 + (kind == "solid")
        mesh, centre = {"file": str(model_file(tmp_path, OCC + solid)), "size": 0.25}, [5, 1, 0.06][:dim]
        walls = [[6, 1, 0.05], [5.5, 1 + 0.75**0.5, 0.05], [6, 1.5, 0]]
        supports = [{"at": [point[:dim] for point in walls[:dim]], "sliding": True}]
        physics["spin"] |= {"axis": [0, 0, 2], "through": [5, 1, 7]}
    case = {
        "mesh": mesh,
        "physics": physics,
        "material": [{"E": 1e4, "nu": 0.3, "density": 0.5}],
        "boundary": supports,
        "adapt": {"tolerance": 0.003},
        "probe": [{"name": "centre", "at": centre, "field": "stress_xx"}],
    }
    summary = mpi(2, summary_of, case)
    found = summary["cycles"][-1]["probes"]["centre"]
    name = "Spinning disc: stress at the centre"
    published(TOPIC, name, 3.3 * 18 / 8, found, rel=0.005, source=sources.ELEMENTARY, case=kind)
    assert summary["warnings"] == []


def test_a_bimetal_strip(mpi, published):
    """Timoshenko's curvature, for equal layers with moduli in the ratio n, is 24 da T / (h (14 + n + 1/n))."""
    case = {
        "mesh": {"box": {"lower": [0, -0.5], "upper": [20, 0.5], "cells": [20, 2], "shape": "quadrilateral"}},
        "physics": {"model": "elasticity", "plane": "stress", "degree": 2, "temperature": 50},
        "material": [{"E": "where(y < 0, 1e5, 2e5)", "nu": 0.3, "expansion": "where(y < 0, 2e-5, 1e-5)"}],
        "boundary": [{"on": "xmin", "sliding": True}, {"where": "x < 1e-6", "spring": {"tangential": 1}}],
        "adapt": {"tolerance": 0.01},
        "probe": [{"name": f"at {x}", "at": [x, 0], "field": "uy"} for x in (0, 10)],
    }
    start, middle = mpi(2, cycles_of, case)[-1]["probes"].values()
    published(
        TOPIC, "Bimetal strip: curvature", 24 * 5e-4 / 16.5, (middle - start) / 50, rel=0.005, source=sources.TIMOSHENKO
    )


@pytest.mark.once
@pytest.mark.parametrize("method", ["galerkin", "mixed"])
@pytest.mark.parametrize(
    ("shape", "plane"), [("triangle", "axisymmetric"), ("quadrilateral", "strain"), ("tetrahedron", None)]
)
def test_a_free_body_expands_without_stress(mpi, shape, plane, method):
    """Plane strain alone holds it back, across the plane."""
    dim = dim_of(shape)
    case = {
        "mesh": unit_box(shape, 3, refine=4 - dim),
        "physics": {"model": "elasticity", "method": method, "degree": 2, "temperature": 100, "plane": plane},
        "material": [{"E": 2e5, "nu": 0.3, "expansion": 1e-5, "density": 1}],
        "boundary": [{"on": [f"{axis}min" for axis in "xyz"[plane == "axisymmetric" : dim]], "sliding": True}],
        "adapt": {"tolerance": 0.001},
        "probe": [{"name": "u", "at": [1] * dim}, {"name": "stress", "at": [0.4] * dim, "field": "stress"}],
    }
    summary = mpi(3, summary_of, case)
    (cycle,), held = summary["cycles"], plane == "strain"
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    assert cycle["probes"]["u"] == pytest.approx([1e-3 * (1 + 0.3 * held)] * dim, rel=1e-6)
    assert cycle["probes"]["stress"] == pytest.approx([0, 0, -200 * held, 0, 0, 0], abs=1e-3)
    assert cycle["energy"] == pytest.approx(0.2 * held, abs=1e-7)
    assert cycle["peak"]["state"] == "converged"


BANDS = {
    "zz": (0.8, 1.25),
    "erm": (0.7, 1.5),
    "srm": (0.7, 1.5),
    "oss": (0.8, 1.6),
    "asgs": (0.8, 1.6),
    "residual": (1, 10),
}


def manufactured(shape, degree, estimator, feature):
    case = {
        "mesh": unit_box(shape, 4),
        "physics": {
            "model": "elasticity",
            "degree": degree,
            "method": "mixed" if estimator in ("oss", "asgs") else None,
        },
        "material": [{"E": "2 + x*y", "nu": 0.3, "expansion": "1 + y/2"}],
        "exact": {"u": ["sin(2*x)*cos(y)", "cos(2*x)*sin(2*y)"]},
        "boundary": [{"on": "ymax", "displacement": "exact"}, {"on": ["xmax", "ymin"], "traction": "exact"}],
        "adapt": {"estimator": estimator, "marking": "uniform", "max_cycles": 3, "tolerance": 1e-9},
    }
    if "ring" in feature:
        case["physics"]["plane"] = "axisymmetric"
    else:
        case["boundary"].append({"on": "xmin", "sliding": True, "traction": "exact"})
    if "heat" in feature:
        case["physics"]["temperature"] = "cos(3*x*y)/2"
    return case


@pytest.mark.once
@pytest.mark.parametrize("feature", ["ring", "heat", "ring and heat"])
@pytest.mark.parametrize(
    ("shape", "degree", "estimator"),
    [
        ("triangle", 1, "zz"),
        ("quadrilateral", 2, "zz"),
        ("triangle", 2, "erm"),
        ("quadrilateral", 1, "erm"),
        ("triangle", 1, "residual"),
        ("triangle", 2, "residual"),
        ("triangle", 1, "oss"),
        ("quadrilateral", 2, "oss"),
        ("triangle", 2, "asgs"),
    ],
)
def test_rates_and_effectivities(mpi, shape, degree, estimator, feature):
    case = manufactured(shape, degree, estimator, feature)
    cycles = mpi(2, cycles_of, case, *["physics.stabilization=asgs"] * (estimator == "asgs"))
    low, high = BANDS[estimator]
    assert rate(cycles, last=2) < -0.48 * degree and low < cycles[-1]["effectivity"] < high


@pytest.mark.parametrize("more", [["adapt.estimator=srm"], ["adapt.local_levels=2"]])
def test_refined_local_problems_see_heat_and_walls(mpi, more):
    last = mpi(2, cycles_of, manufactured("triangle", 1, "erm", "heat"), *more)[-1]
    assert 0.7 < last["effectivity"] < 1.5 and 0.5 < last["lower_bound"] / last["error"] <= 1


@pytest.mark.once
@pytest.mark.parametrize("feature", ["ring", "ring and heat"])
def test_a_stress_goal_knows_its_error(mpi, feature):
    case = manufactured("triangle", 1, "goal", feature)
    case["probe"] = [{"name": "hoop", "at": [0.55, 0.3], "field": "stress_zz"}]
    first = mpi(2, cycles_of, case, "adapt.max_cycles=1")[0]
    exact = mpi(1, cycles_of, case, "physics.degree=2", "mesh.refine=3", "adapt.max_cycles=1")[0]["goal"]
    assert first["goal_corrected"] == pytest.approx(exact, abs=0.5 * abs(first["goal"] - exact))


@pytest.mark.once
@pytest.mark.parametrize("shape", SHAPES[:2])
@pytest.mark.parametrize("estimator", ["zz", "erm"])
def test_heat_in_a_rod(mpi, shape, estimator):
    """A source of 4 in a rod of radius 1 and length 1, cooled outside, gives 1 - r^2 + 2 / h."""
    case = {
        "mesh": unit_box(shape),
        "physics": {"model": "diffusion", "plane": "axisymmetric", "source": 4},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "xmax", "convection": {"coefficient": 4}}],
        "exact": {"u": "1.5 - x^2"},
        "adapt": {"tolerance": 0.02, "estimator": estimator, "closure": shape == "triangle"},
        "probe": [{"name": "axis", "at": [0, 0.5]}, {"name": "flux", "at": [0, 0.5], "field": "flux"}],
    }
    last = mpi(3, cycles_of, case)[-1]
    assert last["reactions"]["xmax"] == pytest.approx(-4 * np.pi) and 0.8 < last["effectivity"] < 1.25
    assert (last["probes"]["axis"], last["probes"]["flux"][0]) == (pytest.approx(1.5, rel=0.005), 0)


def test_a_ring_resumes(mpi, tmp_path):
    case = manufactured("triangle", 2, "zz", "ring and heat") | {
        "output": {"checkpoint_every": 1},
        "solver": {"rtol": 1e-12},
    }
    whole = mpi(1, cycles_of, case)
    mpi(2, runs.run, case, tmp_path, "adapt.max_cycles=2")
    resumed = mpi(3, runs.resume, tmp_path, "adapt.max_cycles=3")
    assert resumed["new"] == 2 and resumed["cycles"][-1]["error"] == pytest.approx(whole[-1]["error"], rel=1e-6)


def test_a_narrow_hot_spot_is_not_missed(mpi):
    """Its energy in a wide plate is E (alpha T)^2 / 2 per area."""
    case = {
        "mesh": unit_box("quadrilateral", 2),
        "physics": {
            "model": "elasticity",
            "plane": "stress",
            "temperature": "exp(-((x - 0.31)^2 + (y - 0.63)^2)/1e-4)",
            "degree": 2,
        },
        "material": [{"E": 1, "nu": 0.3, "expansion": 1}],
        "boundary": [{"on": ["xmin", "ymin"], "sliding": True}, {"on": "xmax", "traction": [0.01, 0]}],
        "adapt": {"tolerance": 0.05},
    }
    assert mpi(2, cycles_of, case)[-1]["energy"] == pytest.approx(1e-4 + np.pi * 1e-4 / 2, rel=0.01)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["physics.gravity=[0, -1]"], "has no density"),
        (["physics.temperature=1"], "has no expansion"),
        (["physics.temperature=1", "physics.method=mhm"], "physics.temperature: elasticity by the mhm method does not"),
        (["physics.plane=axisymmetric", "physics.method=smart"], "the smart method does not take it"),
        (["physics.plane=axisymmetric", "mesh.box.lower=[-1, 0]"], "x is the radius"),
        (["physics.plane=axisymmetric", "physics.thickness=2"], "physics.thickness"),
        (["physics.plane=axisymmetric", "boundary.1.moment=1"], "boundary[1].moment"),
        (["physics.plane=axisymmetric", "adapt.estimator=srm"], '"srm" does not take'),
        (["physics.plane=axisymmetric", "physics.gravity=[1, 0]"], "along the axis"),
        (["physics.plane=axisymmetric", "boundary.0={on = 'xmin', ux = 0}"], "it can move along y"),
        (["physics.spin={rate = 1, axis = [1, 0, 1]}"], "physics.spin.axis"),
        (["boundary.1.sliding=true", "physics.method=mhm"], "boundary[1].sliding: elasticity by the mhm method"),
        (["boundary.1.through=[0, 0]"], "add force"),
        (["boundary.1.moment=[1, 0, 0]"], "about z only"),
        (["boundary.1.moment=x"], "must not depend on x"),
        (["boundary.1.bearing=[1, 0]"], "a pin cannot press on it"),
    ],
)
def test_refusals(mpi, overrides, words):
    assert words in mpi(2, refusal, SQUARE, *overrides)
