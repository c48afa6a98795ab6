"""The largest stress is found with its place, and told from stresses that grow without limit."""

import math

import numpy as np
import pytest

import parfem
from parfem.estimators.stress_errors import Stresses, flux_errors
from parfem.mesh.measures import flat_cells
from parfem.parallel import reductions
from tests.support import PUBLIC_CAD, sources
from tests.support.cases import cycles_of, summary_of, unit_box
from tests.support.geometry import OCC, QUARTER_SHAFT, model_file

TOPIC = "Peak stresses at 1%"
STEEL = {"material": [{"E": 210e3, "nu": 0.3}], "adapt": {"goal": "peak", "tolerance": "1%"}}
SOLID = STEEL | {"physics": {"model": "elasticity", "degree": 2}}
SHEET = STEEL | {"physics": {"model": "elasticity", "degree": 2, "plane": "stress"}}
CUT_OUT = "BooleanDifference{{{0}{{1}}; Delete;}}{{{0}{{2}}; Delete;}}"


def part(folder, first, second, kind="Surface"):
    return {"file": str(model_file(folder, f"{OCC}{first}\n{second}\n{CUT_OUT.format(kind)}"))}


def shaft(folder):
    planes = [{"at": [30, 9, 0], "uz": 0}, {"at": [30, 0, 9], "uy": 0}, {"at": [-80, 9, 9], "ux": 0}]
    return SOLID | {
        "mesh": {"file": str(model_file(folder, OCC + QUARTER_SHAFT))},
        "boundary": [*planes, {"at": [80, 9, 9], "traction": [100, 0, 0]}],
    }


def ellipse(folder):
    return SHEET | {
        "mesh": part(folder, "Rectangle(1) = {-500, -500, 0, 1000, 1000};", "Disk(2) = {0, 0, 0, 10, 5};"),
        "boundary": [{"at": [0, -500], "uy": 0}, {"at": [-500, 0], "ux": 0}, {"at": [0, 500], "traction": [0, 100]}],
    }


def clamped_hole(folder):
    return SHEET | {
        "mesh": part(folder, "Rectangle(1) = {0, -20, 0, 100, 40};", "Disk(2) = {15, 0, 0, 5};"),
        "boundary": [{"at": [0, 0], "displacement": [0, 0]}, {"at": [100, 0], "traction": [100, 0]}],
    }


def cavity(folder):
    planes = [{"at": [0, 9, 9], "ux": 0}, {"at": [9, 0, 9], "uy": 0}, {"at": [9, 9, 0], "uz": 0}]
    return SOLID | {
        "mesh": part(folder, "Box(1) = {0, 0, 0, 20, 20, 20};", "Sphere(2) = {0, 0, 0, 1};", "Volume"),
        "boundary": [*planes, {"at": [9, 9, 20], "traction": [0, 0, 100]}],
    }


def found(mpi, ranks, case, *overrides):
    summary = mpi(ranks, summary_of, case, *overrides)
    last = summary["cycles"][-1]
    assert (summary["status"], summary["warnings"], last["peak"]["state"]) == ("converged", [], "converged")
    return last["peak"]["value"], np.array(last["peak"]["at"]), last["singular_spots"]


@pytest.mark.verify
def test_shaft(mpi, published, tmp_path):
    value, at, spots = found(mpi, 2, shaft(tmp_path))
    published(TOPIC, "Stepped shaft", 193, value, rel=0.01, source=sources.PEAK_MARKING)
    assert not spots and math.hypot(at[0] - 4, math.hypot(*at[1:]) - 24) == pytest.approx(4) and 2 < at[0] < 3.5


@pytest.mark.parametrize("ranks", [1, 3])
def test_ellipse(mpi, published, tmp_path, ranks):
    value, at, spots = found(mpi, ranks, ellipse(tmp_path))
    published(TOPIC, "Elliptical hole", 500, value, rel=0.01, source=sources.INGLIS)
    assert not spots and abs(at) == pytest.approx([10, 0], abs=0.2)


@pytest.mark.verify
def test_a_hole_beside_a_clamp_is_the_peak_and_the_clamp_is_singular(mpi, published, tmp_path):
    case = clamped_hole(tmp_path)
    value, at, spots = found(mpi, 2, case)
    angles = np.radians(np.arange(84, 97))
    probes = [{"name": f"{a}", "at": [15 + 5 * math.cos(a), 5 * math.sin(a)], "field": "von_mises"} for a in angles]
    fine = mpi(2, summary_of, case | {"probe": probes, "adapt": {"tolerance": 3e-4, "max_cycles": 30}})
    reference = max(fine["cycles"][-1]["probes"].values())
    name = "Hole beside a clamp, against probes at 0.03% in the energy norm"
    published(TOPIC, name, reference, value, rel=0.01, source=sources.FINER_RUN)
    assert abs(at) == pytest.approx([15, 5], abs=0.5)
    assert sorted(spot["at"] for spot in spots) == [[0, -20], [0, 20]]
    assert {spot["cause"] for spot in spots} == {"the edge of a support"}


@pytest.mark.verify
def test_spherical_cavity(mpi, published, tmp_path):
    value, at, spots = found(mpi, 2, cavity(tmp_path))
    along, around = 100 * (27 - 4.5) / 11, 100 * (4.5 - 3) / 11
    exact = math.sqrt(along**2 - along * around + around**2)
    published(TOPIC, "Spherical cavity", exact, value, rel=0.01, source=sources.PEAK_MARKING)
    assert not spots and [math.hypot(*at[:2]), at[2]] == pytest.approx([1, 0], abs=0.06)


def plate(length, cells, degree, shape="quadrilateral", **more):
    """Of height 1 and nu = 0, so that a pull along it gives a stress that depends on x alone."""
    return {
        "mesh": {"box": {"lower": [0, 0], "upper": [length, 1], "cells": cells, "shape": shape}},
        "physics": SHEET["physics"] | {"degree": degree} | more,
        "material": {"E": 1, "nu": 0},
        "boundary": [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}],
        "adapt": {"goal": "peak", "tolerance": 0.02},
    }


def assert_covers(mpi, case, true):
    peak = mpi(1, cycles_of, case)[-1]["peak"]
    assert abs(peak["value"] - true) <= peak["error"] < 0.1 * true


def test_the_peaks_error_covers_the_pollution_from_afar(mpi):
    """A stiff fibre draws the peak. The force on it comes from a set motion, through soft stretches far away."""
    case = plate(16, [16, 1], 2)
    case["material"]["E"] = "(1 + 30*exp(-4*(x - 1)^2 - 20*y^2)) * (1 - 0.9*sin(pi*x/2)^2*(x > 4))"
    case["boundary"].append({"on": "xmax", "ux": 1})
    assert_covers(mpi, case, mpi(1, cycles_of, case, "adapt.tolerance=0.002")[-1]["peak"]["value"])


@pytest.mark.parametrize(("degree", "load", "true"), [(1, 1, 4), (2, "x^3", 64)])
def test_a_second_opinion_sees_the_peak_that_recovery_cannot(mpi, degree, load, true):
    """In one cell the recovered stress is the computed one."""
    assert_covers(mpi, plate(4, [1, 1], degree, body_force=[load, 0]), true)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_the_peaks_error_has_a_margin_at_degree_2(mpi, shape):
    case = plate(1, [2, 2], 2, shape) | {"exact": {"u": ["exp(3*x)/3", 0]}, "adapt": None}
    case["boundary"] = [{"on": "xmin", "displacement": "exact"}, {"on": "xmax", "traction": "exact"}]
    assert_covers(mpi, case, math.exp(3))


def test_a_hot_spot_among_the_coarse_cells_of_a_singular_one_is_found(mpi, tmp_path):
    """The hole's side towards the clamp's corner has a third more stress than the other."""
    hole = "Disk(2) = {10, 12, 0, 4}; Mesh.MeshSizeMax = 20; Mesh.MeshSizeFromCurvature = 12;"
    script = f"{OCC}Rectangle(1) = {{0, -20, 0, 100, 40}}; {hole} {CUT_OUT.format('Surface')} Mesh 2;"
    case = clamped_hole(tmp_path) | {"mesh": {"file": str(model_file(tmp_path, script))}}
    assert found(mpi, 1, case, "physics.degree=1", "adapt.tolerance=0.05")[1] == pytest.approx([10, 16], abs=1.5)


def l_shape(shape="triangle", **more):
    box = {"lower": [-1, -1], "upper": [1, 1], "cells": [4, 4], "shape": shape, "remove": "x > 0 and y > 0"}
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "traction": [1, 0]}]
    probes = [{"name": name, "at": at, "field": "von_mises"} for name, at in [("corner", [0, 0]), ("arm", [0.6, -0.5])]]
    return SHEET | {"mesh": {"box": box}, "boundary": boundary, "probe": probes, "adapt": {"tolerance": 0.005}} | more


@pytest.mark.parametrize(("shape", "ranks"), [("triangle", 1), ("quadrilateral", 3)])
def test_an_inner_corner_is_singular(mpi, shape, ranks):
    summary = mpi(ranks, summary_of, l_shape(shape))
    last = summary["cycles"][-1]
    assert [(spot["at"], spot["cause"]) for spot in last["singular_spots"]] == [([0, 0], "a sharp inner corner")]
    assert [check["state"] for check in last["probe_checks"].values()] == ["singular", "converged"]
    assert [warning["code"] for warning in summary["warnings"]] == ["singular-probe"]
    assert last["peak"]["value"] < last["probes"]["corner"]


def faceted_fillet(folder, facets):
    """The bar of a shoulder fillet, as a mesh file whose fillet is a polygon."""
    angles = np.linspace(0, math.pi / 2, facets + 1)
    arc = np.column_stack([4 - 4 * np.sin(angles), 24 - 4 * np.cos(angles)]).tolist()
    points = [[-60, 0], [60, 0], [60, 20], *arc, [0, 30], [-60, 30]]
    count = len(points)
    text = "".join(f"Point({n + 1}) = {{{x}, {y}, 0, 6}};\n" for n, (x, y) in enumerate(points))
    text += "".join(f"Line({n + 1}) = {{{n + 1}, {(n + 1) % count + 1}}};\n" for n in range(count))
    text += f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}}; Mesh 2;"
    boundary = [{"where": "y < 1e-6", "uy": 0}, {"where": "x < -59.999", "ux": 0}]
    return SHEET | {
        "mesh": {"file": str(model_file(folder, text, ".msh"))},
        "boundary": [*boundary, {"where": "x > 59.999", "traction": [100, 0]}],
        "probe": [{"name": "kink", "at": arc[1], "field": "von_mises"}],
        "adapt": {"tolerance": 0.002},
    }


@pytest.mark.parametrize("facets", [3, 8])
def test_a_faceted_fillet_is_singular_and_the_cure_is_named(mpi, tmp_path, facets):
    summary = mpi(3, summary_of, faceted_fillet(tmp_path, facets))
    last = summary["cycles"][-1]
    assert last["singular_spots"][0]["cause"] == "a kink of a faceted mesh"
    assert last["probe_checks"]["kink"]["state"] == last["peak"]["state"] == "singular"
    assert "mesh.geometry" in summary["warnings"][0]["message"]


def test_a_corner_between_materials_is_singular_and_a_straight_joint_is_not(mpi, tmp_path):
    text = "Rectangle(1) = {0, 0, 0, 2, 2}; Rectangle(2) = {0, 0, 0, 1, HEIGHT};\n"
    text += "BooleanFragments{Surface{1, 2}; Delete;}{}"
    case = SHEET | {
        "material": [{"E": 1, "nu": 0.3}, {"region": "surface_2", "E": 50}],
        "boundary": [{"where": "x < 1e-6", "ux": 0}, {"where": "y < 1e-6 or y > 1.99999", "uy": 0}],
        "physics": SHEET["physics"] | {"body_force": [1, 0]},
        "adapt": {"tolerance": 0.01},
    }
    for height, expected in [(1, [([1, 1], "a corner between materials")]), (2, [])]:
        case["mesh"] = {"file": str(model_file(tmp_path, OCC + text.replace("HEIGHT", str(height)))), "size": 0.5}
        spots = mpi(2, summary_of, case)["cycles"][-1]["singular_spots"]
        assert [(spot["at"], spot["cause"]) for spot in spots] == expected


@pytest.mark.parametrize(("nu", "spots"), [(0, 0), (0.3, 2)])
def test_a_clamp_is_singular_only_if_it_hinders_contraction(mpi, nu, spots):
    case = l_shape(material=[{"E": 1, "nu": nu}], probe=[], boundary=[{"on": "xmin", "displacement": [0, 0]}])
    del case["mesh"]["box"]["remove"]
    overrides = "physics.degree=1", "physics.body_force=[1, 0]", "adapt.tolerance=0.05"
    assert len(mpi(2, summary_of, case, *overrides)["cycles"][-1]["singular_spots"]) == spots


def test_refining_for_a_peak_that_is_only_a_singularity_says_so(mpi):
    summary = mpi(2, summary_of, l_shape(probe=[], adapt={"goal": "peak", "max_dofs": 20_000}))
    assert [warning["code"] for warning in summary["warnings"]] == ["singular-peak"]


def test_a_probe_named_peak_stays_the_goal(mpi):
    case = l_shape(probe=[{"name": "peak", "at": [0.6, -0.5], "field": "ux"}], adapt={"goal": "peak"})
    last = mpi(1, summary_of, case)["cycles"][-1]
    assert last["goal"] == pytest.approx(last["probes"]["peak"])


def test_the_peak_is_refused_as_a_goal_without_a_stress(mpi):
    case = l_shape(physics={"model": "diffusion"}, material=[{"conductivity": 1}], probe=[], adapt={"goal": "peak"})
    with pytest.raises(parfem.InputError, match="largest stress of an elastic solid"):
        mpi(1, summary_of, case | {"boundary": [{"on": "xmin", "value": 0}]})


def test_principal_stresses_are_the_extreme_eigenvalues():
    from parfem.models.solid import stress_results

    stress = np.random.default_rng(0).normal(size=(50, 3, 3))
    stress = np.concatenate([stress + stress.swapaxes(1, 2), [np.zeros((3, 3)), np.eye(3), np.diag([5.0, 0, 0])]])
    results, values = stress_results(stress), np.linalg.eigvalsh(stress)
    assert np.hstack([results["principal_min"], results["principal_max"]]) == pytest.approx(values[:, ::2], abs=1e-6)


@pytest.mark.parametrize("method", ["galerkin", "mixed", "smart", "mhm"])
def test_ranks_without_cells_find_the_same(mpi, method):
    case = l_shape(physics={"model": "elasticity", "method": method}, adapt={"tolerance": 0.9})
    case["mesh"]["box"]["cells"], case["mesh"]["box"]["shape"] = [2, 2], "quadrilateral"
    case["material"] = [{"E": "where(x < 0, 1, 2)", "nu": 0.3}]
    case["boundary"][2] = {"where": "x > 0.999 and y < -0.4", "traction": [1, 0]}
    alone, spread = (mpi(ranks, summary_of, case)["cycles"][-1] for ranks in (1, 5))
    assert spread["peak"]["value"] == pytest.approx(alone["peak"]["value"], rel=1e-5)
    assert [spot["at"] for spot in spread["singular_spots"]] == [spot["at"] for spot in alone["singular_spots"]]


def test_an_undisturbed_corner_is_not_singular(mpi):
    case = l_shape(boundary=[{"on": "boundary", "displacement": ["x/1000", 0]}])
    summary = mpi(2, summary_of, case)
    assert (summary["cycles"][-1]["singular_spots"], summary["warnings"]) == ([], [])


def test_a_probe_on_a_coarse_mesh_is_as_good_as_its_error_says(mpi):
    u, x, y = "sin(2*x + 0.4)*sin(1.5*y + 0.5)", 0.8, 0.3
    case = {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [1, 1], "shape": "quadrilateral"}},
        "physics": {"model": "diffusion", "degree": 2},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "xmin", "value": "exact"}, {"on": ["xmax", "ymin", "ymax"], "flux": "exact"}],
        "exact": {"u": u},
        "probe": [{"name": "p", "at": [x, y], "field": "flux"}],
    }
    last = mpi(1, summary_of, case)["cycles"][-1]
    a, b = 2 * x + 0.4, 1.5 * y + 0.5
    error = np.linalg.norm(np.add(last["probes"]["p"], [2 * np.cos(a) * np.sin(b), 1.5 * np.sin(a) * np.cos(b)]))
    assert error < last["probe_checks"]["p"]["error"] < 10 * error


def test_the_peak_of_an_unloaded_part_is_zero_with_a_warning(mpi):
    case = l_shape(probe=[], boundary=[{"on": "xmin", "displacement": [0, 0]}], adapt={"goal": "peak"})
    summary = mpi(2, summary_of, case)
    assert summary["cycles"][-1]["peak"]["value"] == 0
    assert [warning["code"] for warning in summary["warnings"]] == ["no-load"]


@pytest.mark.verify
@pytest.mark.skipif(not PUBLIC_CAD.exists(), reason="the public models are absent")
def test_sharp_corners_do_not_hide_a_bend_between_them(mpi):
    """On the first mesh, the rings of cells around the corners cover the whole bend."""
    case = SOLID | {
        "mesh": {"file": str(PUBLIC_CAD / "bracket.step")},
        "boundary": [{"at": [0, 4, -9.525], "displacement": [0, 0, 0]}],
    }
    value, at, _ = found(mpi, 2, case, "physics.body_force=[0, 0, -1]", "adapt.tolerance=0.03")
    assert value == pytest.approx(1061, rel=0.03) and at[[0, 2]] == pytest.approx([46.7, 39], abs=2)


def errors_in_slivers(comm):
    """Over the peak: the worst stress error of the flat cells as the hot spots take it, and by `erm` alone."""
    forest = parfem.box(comm, [0, 0, 0], [100, 3, 3], [100, 3, 3], "tetrahedron")
    corners = forest.leaves.geometry
    corners[np.isclose(corners, [80, 1, 1]).all(axis=2)] = [80.499, 0.501, 1]
    case = SOLID | {"boundary": [{"on": "xmin", "displacement": [0, 0, 0]}], "mesh": unit_box("tetrahedron")}
    case["physics"] = SOLID["physics"] | {"body_force": [0, 0, 1]}
    solution = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest).method.solve(forest)
    energies, flat = parfem.erm(solution).indicators, flat_cells(forest)
    stresses, of_energy = Stresses(solution, energies), flux_errors(solution)[1]
    peak = reductions.largest(comm, stresses.values)
    return [reductions.largest(comm, each[flat]) / peak for each in (stresses.errors, of_energy * energies)]


def test_a_sliver_far_from_the_peak_cannot_hold_it(mpi):
    heeded, by_local_problem = mpi(2, errors_in_slivers)
    assert 0 < heeded < 0.2 and by_local_problem > 1


def test_a_peak_takes_few_solves_unless_the_case_has_its_own_marking(mpi, tmp_path):
    own, given = (
        mpi(1, cycles_of, clamped_hole(tmp_path), "adapt.tolerance=0.0005", *more)
        for more in ([], ["adapt.marking=dorfler"])
    )
    assert len(own) < len(given)
    assert own[-1]["goal"] == pytest.approx(given[-1]["goal"], rel=0.001)
