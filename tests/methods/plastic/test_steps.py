"""Load steps against closed forms and other programs."""

import math

import numpy as np
import pytest

import parfem
from tests.methods.plastic import limit_loads
from tests.methods.plastic.limit_loads import slab, steel
from tests.methods.plastic.parts import polyline, ranks, slow_ranks, steins_plate
from tests.support import sources
from tests.support.cases import SHAPES, cycles_of, dim_of, irregular_forest, randomly_refined, summary_of, unit_box

TOPIC = "Plasticity"


@ranks
def test_nafems_nl1(mpi, published, ranks):
    case = slab("quadrilateral", [0, 0], [1, 1], [1, 1], [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}])
    case["boundary"].append({"on": "xmax", "ux": f"2.5e-5*({polyline(0, 1, 2, 2, 2, 1, 0, 0, 0)})"})
    case["boundary"].append({"on": "ymax", "uy": f"2.5e-5*({polyline(0, 0, 0, 1, 2, 2, 2, 1, 0)})"})
    case |= {"material": [{"E": 250e3, "nu": 0.25, "yield_stress": 5, "hardening": 62500}], "steps": {"count": 8}}
    cycles = mpi(ranks, cycles_of, case | {"probe": [{"name": "s", "at": [0.5, 0.5], "field": "von_mises"}]})
    reference, ours = [5, 5.862, 5.482, 6.362, 6.640, 7.322, 4.230, 5.673], [each["probes"]["s"] for each in cycles]
    published(TOPIC, "NL1, one step a leg: von Mises stress", reference, ours, rel=0.015, source=sources.NL1)


def pulled_and_pushed(comm, shape, plane, material, degree):
    """A strain of 0.01 and back, on uneven cells with hanging nodes."""
    dim = dim_of(shape)
    case = {
        "mesh": unit_box("triangle" if dim == 2 else "tetrahedron"),
        "physics": {"model": "plasticity", "degree": degree} | ({"plane": plane} if dim == 2 else {}),
        "material": material,
        "boundary": [{"on": "boundary", "displacement": [0] * dim}],
    }
    case["boundary"][0]["displacement"][0] = f"0.01*y*({polyline(0, 1, 0)})"
    study = parfem.Study(case, comm, forest=irregular_forest(comm, shape))
    forest, state, ranges = randomly_refined(study.forest, 1), None, []
    for t in (0.5, 1):
        state = (solution := study.solve(forest, state, t)).accepted_state()
        shears = np.concatenate(comm.allgather(solution.results["stress"][:, 3]))
        ranges.append([shears.min(), shears.max()])
    return np.array(ranges)


@pytest.mark.parametrize(
    ("shape", "plane", "degree", "kinematic"),
    [
        ("triangle", "stress", 2, 0),
        ("mixed", "strain", 2, 1),
        ("quadrilateral", "strain", 1, 0.5),
        ("tetrahedron", None, 2, 0.5),
    ],
)
def test_patch_test_in_shear_with_a_reversal(mpi, shape, plane, degree, kinematic):
    mu, slope, k = 1000 / 2.6, 90 / 3, 1 / math.sqrt(3)
    first = (mu * 0.01 - k) / (mu + slope)
    centre, radius = kinematic * slope * first, k + (1 - kinematic) * slope * first
    second = (mu * first + centre - radius) / (mu + slope)
    material = [{"E": 1000, "nu": 0.3, "yield_stress": 1, "hardening": 90, "kinematic": kinematic}]
    ranges = mpi(3, pulled_and_pushed, shape, plane, material, degree)
    assert pytest.approx(np.array([[k + slope * first, -mu * (first - second)]] * 2), rel=1e-4) == ranges.T


@pytest.mark.sampled
@pytest.mark.parametrize("shape", SHAPES)
def test_a_bar_follows_its_curve(mpi, shape):
    curve = [[0, 1], [0.002, 1.4], [0.02, 1.8]]
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "traction": ["1.6*t", 0]}]
    case = slab(shape, [0, 0], [2, 1], [2, 1], boundary, "stress") | {"material": steel(hardening=curve)}
    last = mpi(2, cycles_of, case | {"probe": [{"name": "u", "at": [2, 0, 0][: dim_of(shape)], "field": "ux"}]})[-1]
    assert [last["probes"]["u"], last["max_plastic_strain"]] == pytest.approx(
        [2 * (0.011 + 1.6 / 875), 0.011], rel=1e-4
    )
    assert last["energy"] / 2 + last["dissipation"] == pytest.approx(last["work"], rel=0.01)


def hollow(folder, family, shape, pressure, **more):
    """Of the radii 1 and 2, loaded and unloaded. The probes are the outer motion and the hoop stresses."""
    case, _ = family(folder, shape, None, ratio=2, cells=2)
    for entry in case["boundary"]:
        if entry.get("pressure") == "t":
            entry["pressure"] = polyline(0, pressure, 0)
    probes = {"u": (2, "ux"), "inside": (1, "stress_yy"), "outside": (2, "stress_yy")}
    case["probe"] = [{"name": n, "at": [x, 0, 0][: dim_of(shape)], "field": f} for n, (x, f) in probes.items()]
    return case | {"material": steel(240), "steps": {"count": 2}, "adapt": {"tolerance": 0.01}} | more


@slow_ranks
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron"])
def test_a_thick_sphere(mpi, published, tmp_path, ranks, shape):
    case = hollow(tmp_path, limit_loads.sphere, shape, 280)
    loaded, unloaded = (
        c["probes"]
        for c in mpi(ranks, cycles_of, case, f"adapt.tolerance={0.015 if shape == 'tetrahedron' else 0.003}")
    )
    ours, name = (
        [100 * loaded["u"], unloaded["inside"], unloaded["outside"]],
        "Sphere: motion, and residual hoop stresses",
    )
    published(TOPIC, name, [0.06262, -240, 33.93], ours, rel=0.01, source=sources.HILL, case=shape)


@pytest.mark.parametrize(
    ("shape", "ranks"),
    [
        ("quadrilateral", 3),
        *(pytest.param(*each, marks=pytest.mark.verify) for each in [("triangle", 1), ("hexahedron", 3)]),
    ],
)
def test_a_thick_cylinder(mpi, published, tmp_path, shape, ranks):
    # The residual stress is a difference, so 1% of it asks for more than 1% in the energy norm.
    summary = mpi(ranks, summary_of, hollow(tmp_path, limit_loads.cylinder, shape, 180), "adapt.tolerance=0.005")
    loaded, unloaded = summary["cycles"]
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    ours, name = (
        [100 * loaded["probes"]["u"], unloaded["probes"]["inside"]],
        "Cylinder: motion, and residual hoop stress",
    )
    published(TOPIC, name, [0.15402, -203.0], ours, rel=0.01, source=sources.RADIAL_SOLVER, case=shape)
    set_for_good = 0.15402e-2 - 180 / 210e3 * 2 * 0.91 * 2 / 3  # less Lame's motion
    assert abs(unloaded["probes"]["u"] - set_for_good) < unloaded["probe_checks"]["u"]["error"]
    assert abs(unloaded["probes"]["inside"] + 203.0) < unloaded["probe_checks"]["inside"]["error"]
    assert unloaded["energy"] / 2 + unloaded["dissipation"] == pytest.approx(unloaded["work"], rel=0.01)


@slow_ranks
def test_steins_plate(mpi, published, tmp_path, ranks):
    cycles = mpi(ranks, cycles_of, steins_plate(tmp_path, polyline(0, 400, 450)), "steps.count=2")
    ours, name = [value for each in cycles for value in each["probes"].values()], "Stein's plate at 400 and 450: uy, ux"
    published(TOPIC, name, [0.19124, -0.066015, 0.24591, -0.061775], ours, rel=0.01, source=sources.PLASTIC_CALCULIX)


@pytest.mark.parametrize(
    ("plane", "shape"), [("stress", "triangle"), pytest.param("stress", "hexahedron", marks=pytest.mark.verify)]
)
def test_a_held_bar_that_is_heated_and_cooled_is_left_in_tension(mpi, plane, shape):
    case = slab(shape, [0, 0], [2, 1], [2, 1], [{"on": ["xmin", "xmax"], "ux": 0}, {"on": "ymin", "uy": 0}], plane)
    case["physics"]["temperature"] = polyline(0, 1.5, 0)
    case |= {"material": steel(expansion=1 / 875), "steps": {"count": 2}}
    cycles = mpi(
        3, cycles_of, case | {"probe": [{"name": "s", "at": [1, 0.5, 0.5][: dim_of(shape)], "field": "stress_xx"}]}
    )
    assert [each["probes"]["s"] for each in cycles] == pytest.approx([-1, 0.5], rel=1e-4)


@pytest.mark.sampled
@pytest.mark.parametrize("plane", ["strain", "stress", "axisymmetric"])
def test_until_it_yields_it_is_elastic_under_every_kind_of_load(mpi, plane):
    case = {
        "mesh": {"box": {"lower": [1, 0], "upper": [3, 1], "cells": [6, 3], "shape": "triangle"}},
        "physics": {"model": "plasticity", "plane": plane, "gravity": [0, -1], "temperature": "x*t", "degree": 2},
        "material": [{"E": 1000, "nu": 0.3, "density": 1, "expansion": 1e-3, "yield_stress": 1e3}],
        "boundary": [
            {"on": "ymin", "name": "bed", "spring": 300},
            {"on": "xmin", "name": "wall", "sliding": True},
            {"on": "xmax", "uy": "0.001*t"},
            {"on": "ymax", "pressure": "x"},
        ],
        "probe": [{"name": "u", "at": [2.1, 0.6]}, {"name": "s", "at": [2.1, 0.6], "field": "stress"}],
    }
    case["physics"] |= {} if plane == "axisymmetric" else {"thickness": 3}
    plastic = mpi(3, cycles_of, case)[-1]
    del case["material"][0]["yield_stress"]
    elastic = mpi(3, cycles_of, case, "physics.model=elasticity")[-1]
    assert plastic["energy"] == pytest.approx(elastic["energy"], rel=1e-3) and plastic["dissipation"] == 0
    for key, name in [("probes", "u"), ("probes", "s"), ("reactions", "bed"), ("reactions", "wall")]:
        np.testing.assert_allclose(plastic[key][name], elastic[key][name], atol=2e-3 * np.abs(elastic[key][name]).max())


def test_a_load_that_rises_and_falls_within_one_step_is_not_missed(mpi):
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "traction": ["1.5*sin(pi*t)", 0]}]
    case = slab("quadrilateral", [0, 0], [1, 1], [1, 1], boundary, "stress") | {"material": steel(hardening=100)}
    assert mpi(1, cycles_of, case)[-1]["max_plastic_strain"] == pytest.approx(0.005, rel=0.03)


def test_the_work_is_the_area_under_the_load_curve(mpi):
    """Of one step, against that of many."""
    boundary = [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "uy": "0.01*t"}]
    case = slab("quadrilateral", [0, 0], [2, 1], [4, 2], boundary)
    (one,), many = (mpi(1, cycles_of, case | {"steps": {"count": count}}) for count in (1, 25))
    forces = np.array([0, *(each["reactions"]["xmax"][1] for each in many)])
    area = 0.01 * np.mean(forces[1:] + forces[:-1]) / 2
    assert [one["work"], one["energy"] / 2 + one["dissipation"]] == pytest.approx([area, area], rel=0.003)


@pytest.mark.parametrize("load", ["1.5*t^2", "1.5*(t > 0.3)"])
def test_a_load_that_starts_slowly_or_jumps_takes_few_increments(mpi, load):
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "traction": [load, 0]}]
    case = slab("quadrilateral", [0, 0], [1, 1], [1, 1], boundary, "stress") | {"material": steel(hardening=100)}
    (last,) = mpi(1, cycles_of, case)
    assert last["max_plastic_strain"] == pytest.approx(0.005, rel=1e-3) and last["increments"] < 40
