"""Limit loads, with their errors."""

import math

import numpy as np
import pytest
from mpi4py import MPI

from parfem.verdict.formatting import readings, verdict
from tests.methods.plastic import limit_loads
from tests.methods.plastic.limit_loads import FAMILIES, SHEAR, problem_of, slab, steel
from tests.methods.plastic.parts import polyline, ranks, slow_ranks, steins_plate
from tests.support import REPOSITORY, sources
from tests.support.cases import cycles_of, summary_of
from tests.support.geometry import OCC, model_file

TOPIC = "Limit loads"


def limit_of(mpi, ranks, case, true, tolerance, *warnings):
    summary = mpi(ranks, summary_of, case | {"adapt": {"goal": "failure", "tolerance": tolerance}})
    failure = summary["failure"]
    assert (summary["status"], failure["state"]) == ("converged", "converged")
    assert [each["code"] for each in summary["warnings"]] == list(warnings)
    assert abs(failure["factor"] - true) <= failure["error"] <= tolerance * failure["factor"]
    return failure["factor"], summary["cycles"][-1]


@ranks
def test_a_thick_cylinder_and_its_first_yield(mpi, published, tmp_path, ranks):
    case, true = limit_loads.cylinder(tmp_path, "quadrilateral", None, ratio=2, cells=2)
    factor, last = limit_of(mpi, ranks, case, true, 0.01)
    published(TOPIC, "Thick cylinder", true, factor, rel=0.01, source=sources.HILL)
    # Lame's stresses at the bore are -1, 5/3 and 0.2 times the pressure.
    first, true = last["first_yield"], 1 / math.sqrt(((8 / 3) ** 2 + 1.2**2 + (22 / 15) ** 2) / 2)
    assert abs(first["factor"] - true) < first["error"] < 0.2 * true and math.hypot(*first["at"]) == pytest.approx(1)


@slow_ranks
@pytest.mark.parametrize(
    ("family", "shape"), [("sphere", "tetrahedron"), ("sphere", "triangle"), ("torsion", "tetrahedron")]
)
def test_a_sphere_and_a_shaft(mpi, published, tmp_path, ranks, family, shape):
    sizes = {"ratio": 2, "cells": 1} if family == "sphere" else {"size": 0.8}
    case, true = getattr(limit_loads, family)(tmp_path, shape, None, **sizes)
    factor, name = (
        limit_of(mpi, ranks, case, true, 0.01)[0],
        {"sphere": "Thick sphere", "torsion": "Round shaft in torsion"},
    )
    published(TOPIC, name[family], true, factor, rel=0.01, source=sources.HILL, case=shape)


@pytest.mark.parametrize(
    ("shape", "degree", "ranks"),
    [("triangle", 2, 3), *(pytest.param("quadrilateral", n, 1, marks=pytest.mark.verify) for n in (1, 2))],
)
def test_prandtls_punch(mpi, published, tmp_path, shape, degree, ranks):
    case, true = limit_loads.punch(tmp_path, shape, np.random.default_rng(1))
    case["physics"]["degree"] = degree
    factor = limit_of(mpi, ranks, case, true, 0.01)[0]
    published(TOPIC, "Prandtl's punch", true, factor, rel=0.01, source=sources.HILL, case=f"{shape} of degree {degree}")


@slow_ranks
def test_steins_plate(mpi, published, tmp_path, ranks):
    factor = limit_of(mpi, ranks, steins_plate(tmp_path, 1), 1.8 * 450 * SHEAR, 0.01)[0]
    published(TOPIC, "Stein's plate", 467.8, factor, rel=0.01, source=sources.PLASTIC_CALCULIX)


@slow_ranks
@pytest.mark.parametrize("section", ["rectangle", "circle"])
def test_bending(mpi, published, tmp_path, ranks, section):
    """The moment comes in through a stronger length. That hinders the flow, so the formula is a little too low."""
    solid = (
        "Box({0}) = {{{1}, -1, -1, {2}, 2, 2}};"
        if section == "rectangle"
        else "Cylinder({0}) = {{{1}, 0, 0, {2}, 0, 0, 1}};"
    )
    script = OCC + solid.format(1, 0, 4) + solid.format(2, 4, 1)
    first_yield, shape_factor = (4 / 3, 1.5) if section == "rectangle" else (math.pi / 4, 16 / (3 * math.pi))
    case = {
        "mesh": {"file": str(model_file(tmp_path, script + "Mesh.MeshSizeFromCurvature = 10;")), "size": 0.8},
        "physics": {"model": "plasticity"},
        "material": [*steel(), {"region": "volume_2", "yield_stress": 3}],
        "boundary": [
            {"at": [0, 0, 0], "ux": 0},
            {"at": [0, 0, 0], "spring": {"tangential": 1e-4}},
            {"at": [5, 0, 0], "moment": [0, 0, first_yield]},
        ],
    }
    factor = mpi(ranks, summary_of, case | {"adapt": {"goal": "failure"}})["failure"]["factor"]
    published(TOPIC, f"Plastic over elastic moment: {section}", shape_factor, factor, rel=0.01, source=sources.HILL)


def outcomes(comm, seeds, folder):
    """Whether each converges, and its true error over the tolerance and over the printed error."""
    rows = []
    for seed in seeds[comm.rank :: comm.size]:
        (own := folder / str(seed)).mkdir()
        case, true = problem_of(seed, own)
        failure = summary_of(MPI.COMM_SELF, case)["failure"]
        off = abs(failure["factor"] - true)
        rows.append([failure["state"] == "converged", off / true / case["adapt"]["tolerance"], off / failure["error"]])
    return rows


@pytest.mark.verify
def test_sweep(mpi, published, tmp_path):
    seeds = np.random.default_rng(0).permutation(range(1200, 1200 + 12 * len(FAMILIES))).tolist()
    converged, ratios, of_printed = np.concatenate(mpi.all(2, outcomes, seeds, tmp_path, timeout=3000)).T
    for name, target, ours, band in [
        (f"Of {len(seeds)} seeded parts, those that converge, %", "at least 95", 100 * converged.mean(), (95, 100)),
        ("Within their tolerance, %", "at least 95", 100 * np.mean(ratios <= 1), (95, 100)),
        ("Within their printed error, %", "at least 95", 100 * np.mean(of_printed <= 1), (95, 100)),
        ("Their largest true error over tolerance", "at most 2", ratios.max(), (0, 2)),
    ]:
        published(TOPIC, name, target, ours, within=band, source=sources.LIMIT_SWEEP)


def bar(traction, cells=(2, 1), plane="stress", **more):
    boundary = [
        {"on": "xmin", "ux": 0, "name": "wall"},
        {"on": "ymin", "uy": 0},
        {"on": "xmax", "traction": [traction, 0]},
    ]
    return slab("quadrilateral", [0, 0], [2, 1], list(cells), boundary, plane) | more


def test_one_cell_is_not_believed_and_ranks_may_be_empty(mpi):
    """Its recovered strain is its own, and it cannot bend as a hinge does."""
    boundary = [{"on": "xmin", "ux": 0}, {"on": "xmin", "spring": {"tangential": 1}}]
    boundary += [{"on": "xmax", "traction": ["sign(y)", 0]}]
    limit_of(mpi, 5, slab("quadrilateral", [0, -0.5], [3, 0.5], [1, 1], boundary, "stress"), 1, 0.03)


def test_the_factor_multiplies_only_the_loads_that_name_t(mpi):
    case = bar("0.2*t", material=steel(hardening=50, expansion=1e-3), steps={"count": 5})
    case["boundary"].append({"on": "ymax", "pressure": 0.5})
    case["physics"]["temperature"] = 7
    # From s^2 + 0.5 s + 0.25 = 1. Hardening and heat play no part.
    factor, last = limit_of(mpi, 2, case, true := (math.sqrt(3.25) - 0.5) / 2 / 0.2, 0.01)
    assert last["reactions"]["wall"][0] == pytest.approx(-0.2 * factor) and last["loads"]["ymax"]["force"][
        1
    ] == pytest.approx(-1)
    assert last["first_yield"]["factor"] == pytest.approx(true, rel=1e-3)


def test_it_multiplies_all_if_none_does(mpi):
    case = bar(0.1, material=steel(density=1))
    case["physics"] |= {"gravity": [0, -1e-5], "thickness": 2}
    factor, last = limit_of(mpi, 2, case, 10, 0.03)
    assert last["loads"]["xmax"]["force"][0] == pytest.approx(0.2 * factor)
    assert last["reactions"]["ymin"][1] == pytest.approx(4e-5 * factor, rel=1e-3)


def test_a_sharp_corner_has_a_limit_load_but_no_first_yield(mpi, tmp_path):
    case, true = limit_loads.cracked(tmp_path, "quadrilateral", np.random.default_rng(2))
    last = limit_of(mpi, 2, case, true, 0.05)[1]
    assert last["first_yield"]["state"] == "singular" and dict(readings(last))["load factor at first yield"].startswith(
        "none"
    )


@pytest.mark.parametrize(
    ("traction", "more", "factor", "records"),
    [
        ("1.25*t", {"steps": {"count": 3}}, 0.8, 3),
        (2, {"adapt": {"tolerance": 0.01}}, 0.5, 2),
        (polyline(0, 0.9, -1.9), {"steps": {"count": 2}, "material": steel(hardening=[[0.01, 1.2]])}, 0.875, 2),
    ],
)
def test_a_load_above_the_limit_ends_with_the_limit(mpi, traction, more, factor, records):
    summary = mpi(3, summary_of, bar(traction, **more))
    assert abs(summary["failure"]["factor"] - factor) <= summary["failure"]["error"] < 0.01
    assert (summary["status"], len(summary["cycles"])) == ("limit", records)
    assert [each["code"] for each in summary["warnings"]] == ["collapse"] and "collapses" in verdict(summary)


def test_a_coarse_mesh_that_carries_too_much_collapses_once_it_is_refined(mpi, tmp_path):
    case, true = limit_loads.punch(tmp_path, "triangle", np.random.default_rng(1))
    case["boundary"][-1]["pressure"] = 1.05 * true
    summary = mpi(1, summary_of, case | {"adapt": {"tolerance": 0.03}})
    assert "failure" not in summary["cycles"][0] and "load_factor" not in summary["cycles"][0]
    assert abs(summary["failure"]["factor"] - 1 / 1.05) < summary["failure"]["error"] < 0.03


def test_a_coarse_mesh_that_carries_too_little_goes_on_once_it_is_refined(mpi, tmp_path):
    case, true = limit_loads.bending(tmp_path, "triangle", np.random.default_rng(3))
    for entry in case["boundary"][2:]:
        entry["traction"][0] *= 0.95 * true
    summary = mpi(1, summary_of, case | {"adapt": {"tolerance": 0.03}})
    assert "load_factor" in summary["cycles"][0] and "failure" not in summary and summary["status"] == "converged"


def column(length, load):
    """Pinned at the middle of its ends, so that Euler's load is that of a column of twice this length."""
    boundary = [
        {"on": "xmin", "ux": 0},
        {"on": "xmin", "spring": {"tangential": 1e3}},
        {"on": "xmax", "traction": [load, 0]},
    ]
    return slab("quadrilateral", [0, -0.5], [length, 0.5], [length, 1], boundary, "stress")


@pytest.mark.parametrize(("length", "load", "warns"), [(20, -1, True), (20, 1, False), (4, -1, False)])
def test_a_slender_column_is_warned_of(mpi, length, load, warns):
    summary = mpi(3, summary_of, column(length, load) | {"adapt": {"goal": "failure"}})
    assert [each["code"] for each in summary["warnings"]] == ["buckling"] * warns
    euler = math.pi**2 * 875 / 12 / (2 * length) ** 2
    assert not warns or f"about {euler:.2g} times its limit load" in summary["warnings"][0]["message"]


def test_so_it_is_in_load_steps_and_once(mpi):
    summary = mpi(2, summary_of, column(20, "-0.3*t") | {"steps": {"count": 3}})
    assert [each["code"] for each in summary["warnings"]] == ["buckling"] and "t = 0.6667" in summary["warnings"][0][
        "message"
    ]


@pytest.mark.parametrize(
    ("motion", "words"), [(["0.06*x", 0], "strains exceed"), (["-0.06*y", "0.06*x"], "rotations exceed")]
)
def test_large_strains_and_rotations_are_warned_of(mpi, motion, words):
    case = bar(0, boundary=[{"on": "boundary", "displacement": motion}])
    ((code, message),) = (each.values() for each in mpi(2, summary_of, case)["warnings"])
    assert code == "large-deformation" and message.startswith(words)


@pytest.mark.verify
def test_iterations_at_most_double_at_ten_times_the_unknowns(mpi, published):
    case = REPOSITORY / "benchmarks/cases/steel_bracket.toml"
    cycles = mpi(2, cycles_of, case, "adapt.tolerance=0.003", "adapt.max_dofs=590000", timeout=1500)
    first, last = (each["linear_iterations"] / each["iterations"] for each in (cycles[0], cycles[-1]))
    assert cycles[-1]["dofs"] >= 10 * cycles[0]["dofs"]
    name = "`cad_bracket`: iterations of a solve at ten times the unknowns, over the first mesh's"
    published(TOPIC, name, "at most 2", last / first, within=(0, 2), source=sources.TARGET)
