"""Beside corners, supports and the rims of loads, a peak is right or is called singular."""

import math

import pytest

from parfem.verdict.formatting import readings, verdict
from tests.support import sources
from tests.support.cases import summary_of
from tests.support.geometry import OCC, model_file

TOPIC = "Peak stresses beside rough spots"
STEEL = {"E": 210e3, "nu": 0.3}
BEAM = "Rectangle(1) = {0, -5, 0, 100, 10};"
BUILT_IN = [{"at": [0, 0], "displacement": [0, 0]}, {"at": [100, 0], "force": [0, -100]}]

ranks = pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.verify), 3])
slow_ranks = pytest.mark.parametrize("ranks", [pytest.param(n, marks=pytest.mark.verify) for n in (1, 3)])


def polygon(*corners):
    count = len(corners)
    text = "".join(f"Point({n}) = {{{x}, {y}, 0}};" for n, (x, y) in enumerate(corners, 1))
    text += "".join(f"Line({n}) = {{{n}, {n % count + 1}}};" for n in range(1, count + 1))
    return text + f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"


def hole(x, y, radius, surfaces="1"):
    disk = f"Disk(99) = {{{x}, {y}, 0, {radius}}};"
    return disk + f"BooleanDifference{{Surface{{{surfaces}}}; Delete;}}{{Surface{{99}}; Delete;}}"


def case_of(folder, script, boundary, tolerance, plane="stress", **physics):
    return {
        "mesh": {"file": str(model_file(folder, OCC + script))},
        "physics": {"model": "elasticity", "degree": 2} | ({"plane": plane} if plane else {}) | physics,
        "material": [dict(STEEL)],
        "boundary": boundary,
        "adapt": {"goal": "peak", "tolerance": tolerance, "max_dofs": 200_000},
    }


def last_of(summary, *warnings):
    assert (summary["status"], [each["code"] for each in summary["warnings"]]) == ("converged", list(warnings))
    return summary["cycles"][-1]


def assert_covers(peak, true, doubt=0.0):
    """The reference itself has a relative `doubt`."""
    assert peak["state"] == "converged" and abs(peak["value"] - true) <= peak["error"] + doubt * true


@ranks
def test_a_neck_between_singular_corners_is_not_hidden(mpi, tmp_path, ranks):
    """The neck carries 100, and the hole in the plate 37."""
    neck = polygon((0, 0), (1000, 0), (1000, 100), (0, 100), (0, 55), (-10, 55), (-10, 45), (0, 45))
    boundary = [{"at": [-10, 50], "displacement": [0, 0]}, {"at": [1000, 50], "force": [1000, 0]}]
    peak = mpi(ranks, summary_of, case_of(tmp_path, neck + hole(500, 50, 20), boundary, 0.01))["cycles"][-1]["peak"]
    assert peak["value"] > 99 and peak["at"][0] < 5 and peak["state"] in ("converged", "singular")


def tooth(length, width):
    """With round root fillets. A pocket with a sharp floor lies behind the root."""
    return f"""Box(1) = {{{-length}, {-width / 2}, 0, {length}, {width}, 5}}; Box(2) = {{0, -5, 0, 1.5, 10, 5}};
    Cylinder(3) = {{1.5, 5, 0, 0, 0, 5, 1.5}}; Cylinder(4) = {{1.5, -5, 0, 0, 0, 5, 1.5}};
    BooleanDifference(5) = {{Volume{{2}}; Delete;}}{{Volume{{3, 4}}; Delete;}}; Box(6) = {{1.5, -3.5, 0, 10, 7, 5}};
    BooleanUnion(7) = {{Volume{{1}}; Delete;}}{{Volume{{5, 6}}; Delete;}}; Box(8) = {{-10, -6, 2, 9.4, 12, 5}};
    BooleanDifference(9) = {{Volume{{7}}; Delete;}}{{Volume{{8}}; Delete;}};"""


@slow_ranks
@pytest.mark.parametrize(("length", "width"), [(100, 120), (40, 60)])
def test_a_fillet_beside_a_sharp_pocket(mpi, published, tmp_path, ranks, length, width):
    boundary = [{"at": [-length, 0, 2.5], "displacement": [0, 0, 0]}, {"at": [11.5, 0, 2.5], "force": [0, -200, 0]}]
    peak = last_of(mpi(ranks, summary_of, case_of(tmp_path, tooth(length, width), boundary, 0.05, None)))["peak"]
    name = "A tooth's root fillet at 5%, against runs at 1%"
    published(TOPIC, name, 148.4, peak["value"], rel=0.05, source=sources.FINER_RUN)
    assert_covers(peak, 148.4)
    assert [peak["at"][0], abs(peak["at"][1])] == pytest.approx([0.78, 3.68], abs=0.4)


@ranks
def test_two_regions_of_one_material_make_no_corner(mpi, tmp_path, ranks):
    script = "Rectangle(1) = {0, 0, 0, 100, 50}; Rectangle(2) = {100, 0, 0, 100, 50}; Coherence;" + hole(
        100, 0, 5, "1, 2"
    )
    boundary = [{"at": [0, 25], "ux": 0}, {"at": [[50, 0], [150, 0]], "uy": 0}, {"at": [200, 25], "traction": [100, 0]}]
    case = case_of(tmp_path, script, boundary, 0.01) | {
        "material": [STEEL | {"region": f"surface_{n}"} for n in (1, 2)],
        "joint": [{"kind": "bonded"}],
    }
    last = last_of(mpi(ranks, summary_of, case, "mesh.size=20"))
    assert not last["singular_spots"]
    assert_covers(last["peak"], 304, 0.002)


@ranks
def test_a_singular_peak_comes_first_and_has_no_figure(mpi, tmp_path, ranks):
    summary = mpi(ranks, summary_of, case_of(tmp_path, BEAM, BUILT_IN, 0.01))
    last = last_of(summary, "singular-peak")
    assert verdict(summary).startswith("The highest stress is singular, at the edge of a support near [0, ")
    assert dict(readings(last))["peak von Mises stress"].startswith("none; it grows without limit")
    assert len(summary["cycles"]) <= 5 and last["peak"]["value"] > 540  # beam theory, one depth from the root


@ranks
def test_another_goal_prints_no_lower_figure_for_a_singular_peak(mpi, tmp_path, ranks):
    case = case_of(tmp_path, BEAM, BUILT_IN, 0.01) | {"probe": [{"name": "tip", "at": [100, 0], "field": "uy"}]}
    summary = mpi(ranks, summary_of, case, "adapt.goal=tip")
    assert verdict(summary).startswith("The highest stress is singular") and verdict(summary).endswith("Converged.")
    assert dict(readings(last_of(summary)))["peak von Mises stress"].startswith("none")


@ranks
def test_the_stress_under_a_round_pressure_converges(mpi, published, tmp_path, ranks):
    block = polygon((0, 0), (100, 0), (100, 100), (10, 100), (0, 100))
    boundary = [{"at": [50, 0], "uy": 0}, {"at": [5, 100], "pressure": 1000}]
    summary = mpi(ranks, summary_of, case_of(tmp_path, block, boundary, 0.05, "axisymmetric"))
    peak, depth = last_of(summary)["peak"], 0.638
    cosine = depth / math.hypot(1, depth)
    half_space = 1000 * (0.2 + 1.3 * cosine - 1.5 * cosine**3)
    name = "Under a round pressure at 5%, against a half space"
    published(TOPIC, name, half_space, peak["value"], rel=0.02, source=sources.ELEMENTARY)
    assert peak["at"] == pytest.approx([0, 100 - 10 * depth], abs=1) and not summary["cycles"][-1]["singular_spots"]


def test_the_large_cells_at_a_small_loads_rims_do_not_hide_the_peak_under_it(mpi, tmp_path):
    """In a half plane under the same pull, Flamant's solution gives 141.7, at the depth of half the load's width."""
    plate = polygon((0, 0), (300, 0), (300, 100), (151, 100), (149, 100), (0, 100)) + "Mesh.MeshSizeMax = 50; Mesh 2;"
    boundary = [{"at": [0, 50], "ux": 0}, {"at": [150, 0], "uy": 0}, {"at": [300, 50], "traction": [100, 0]}]
    boundary.append({"at": [150, 100], "pressure": 100})
    assert_covers(last_of(mpi(1, summary_of, case_of(tmp_path, plate, boundary, 0.05)))["peak"], 141.7, 0.005)


def test_the_rim_of_a_shear_load_is_named(mpi, tmp_path):
    block = polygon((0, 0), (100, 0), (100, 100), (60, 100), (40, 100), (0, 100))
    boundary = [{"at": [50, 0], "displacement": [0, 0]}, {"at": [50, 100], "traction": [100, 0]}]
    spot = last_of(mpi(2, summary_of, case_of(tmp_path, block, boundary, 0.02)), "singular-peak")["peak"]["spot"]
    assert spot["cause"] == "the rim of a load" and abs(spot["at"][0] - 50) == pytest.approx(10)


@ranks
@pytest.mark.parametrize("stiffness", [1e5, 1e8])
def test_the_rim_of_a_stiff_spring_is_named(mpi, tmp_path, ranks, stiffness):
    case = case_of(tmp_path, BEAM, [{"at": [0, 0], "spring": stiffness}, BUILT_IN[1]], 0.02)
    summary = mpi(ranks, summary_of, case)
    assert last_of(summary, "singular-peak")["peak"]["spot"]["cause"] == "the rim of a spring"
    assert len(summary["cycles"]) <= 6


def twisted(folder, solid, tolerance):
    boundary = [{"at": [0, 0, 0], "displacement": [0, 0, 0]}, {"at": [0, 0, 80], "moment": [0, 0, 1e4]}]
    return case_of(folder, solid, boundary, tolerance, None)


@pytest.mark.parametrize(
    ("ranks", "tolerance"), [(2, 0.05), *(pytest.param(n, 0.02, marks=pytest.mark.verify) for n in (1, 3))]
)
def test_a_peak_from_how_a_moment_is_spread_says_so(mpi, published, tmp_path, ranks, tolerance):
    summary = mpi(ranks, summary_of, twisted(tmp_path, "Box(1) = {-5, -5, 0, 10, 10, 80};", tolerance))
    peak, saint_venant = last_of(summary, "spread-load")["peak"], math.sqrt(3) * 1e4 / (0.20817 * 10**3)
    name = f"A square bar in torsion at {tolerance:.0%}"
    published(TOPIC, name, saint_venant, peak["value"], rel=tolerance, source=sources.ELEMENTARY)
    assert_covers(peak, saint_venant)
    assert peak["spreading"]["value"] > peak["value"] and peak["spreading"]["at"][2] > 70


def test_a_clamp_and_a_journal_under_pure_torsion_are_smooth(mpi, tmp_path):
    case = twisted(tmp_path, "Cylinder(1) = {0, 0, 0, 0, 0, 30, 10}; Cylinder(2) = {0, 0, 30, 0, 0, 50, 10};", 0.03)
    case["boundary"].append({"at": [10, 0, 15], "sliding": True})
    last = last_of(mpi(2, summary_of, case, "mesh.size=8"))
    assert not last["singular_spots"]
    assert_covers(last["peak"], math.sqrt(3) * 1e4 * 2 / (math.pi * 10**3))


def strip(folder, **physics):
    """Under 100, with a hole at which the stress is 314."""
    boundary = [{"at": [0, 25], "ux": 0}, {"at": [200, 0], "uy": 0}, {"at": [400, 25], "traction": [100, 0]}]
    case = case_of(folder, "Rectangle(1) = {0, 0, 0, 400, 50};" + hole(100, 0, 5), boundary, 0.01, **physics)
    return case | {"material": [STEEL | {"expansion": 1.2e-5}]}


@ranks
def test_a_narrow_cold_spot_is_found_beside_a_hole(mpi, published, tmp_path, ranks):
    case = strip(tmp_path, temperature="-300*exp(-((x - 313)^2 + (y - 27)^2))")
    peak, rise = last_of(mpi(ranks, summary_of, case))["peak"], 210e3 * 1.2e-5 * 300 / 2
    true = math.sqrt((100 + rise) ** 2 - (100 + rise) * rise + rise**2)
    published(TOPIC, "A cold spot 1/400 of its strip, at 1%", true, peak["value"], rel=0.01, source=sources.ELEMENTARY)
    assert_covers(peak, true)


def test_a_narrow_body_force_is_found_beside_a_hole(mpi, tmp_path):
    """The force is the gradient of a Gaussian, which acts as a cold spot does but for a pressure of its own size."""
    slopes = [f"-2000*{offset}*exp(-((x - 313)^2 + (y - 27)^2))" for offset in ("(x - 313)", "(y - 27)")]
    peak, fall = last_of(mpi(2, summary_of, strip(tmp_path, body_force=slopes)))["peak"], -1000 * 1.3 / 2
    assert_covers(peak, math.sqrt((100 + fall) ** 2 - (100 + fall) * fall + fall**2))


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("sign", ["<", "<="])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_a_jump_that_lies_on_the_facets_is_exact(mpi, shape, degree, sign, ranks):
    case = {
        "mesh": {"box": {"lower": [0, 0, 0], "upper": [3, 1, 1], "cells": [3, 1, 1], "shape": shape}},
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": f"where(x {sign} 2, 1, 40)", "nu": 0}],
        "boundary": [{"on": "xmin", "displacement": [0, 0, 0]}, {"on": "xmax", "traction": [5, 0, 0]}],
    }
    last = mpi(ranks, summary_of, case)["cycles"][-1]
    assert [last["energy"], last["peak"]["value"]] == pytest.approx([25 * (2 + 1 / 40), 5], rel=1e-6)
    assert last["estimate"] < 1e-5
