"""A `where` that cuts across facets acts on the region that it describes."""

import math
import signal

import pytest

from tests.study import runs
from tests.support.cases import cycles_of, dim_of, summary_of, unit_box
from tests.support.geometry import OCC, model_file


def cantilever(shape):
    """1 MPa on the last 35 mm of a bar of 200 x 40 x 20."""
    return {
        "mesh": {"box": {"lower": [0, 0, 0], "upper": [200, 40, 20], "cells": [7, 2, 1], "shape": shape}},
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 210e3, "nu": 0.3}],
        "boundary": [
            {"where": "x < 1e-6", "name": "wall", "displacement": [0, 0, 0]},
            {"where": "z > 19.999 and x > 165", "name": "patch", "pressure": 1},
        ],
        "probe": [{"name": "mid", "at": [100, 20, 20], "field": "stress_xx"}],
        "adapt": {"tolerance": 0.03},
    }


@pytest.mark.once
@pytest.mark.parametrize(("shape", "ranks"), [("tetrahedron", 1), ("hexahedron", 3)])
def test_a_patch_load_is_applied_in_full(mpi, shape, ranks):
    last = mpi(ranks, cycles_of, cantilever(shape))[-1]
    load = last["loads"]["patch"]
    assert [load["area"], -load["force"][2], last["reactions"]["wall"][2]] == pytest.approx([1400] * 3, rel=5e-3)
    assert load["moment"] == pytest.approx([-1400 * 20, 1400 * 182.5, 0], rel=5e-3, abs=1e-6)
    assert last["probes"]["mid"] == pytest.approx(1400 * 82.5 / (40 * 20**2 / 6), rel=0.01)


def heated(shape, *boundary, cells=2):
    return {
        "mesh": unit_box(shape, cells),
        "physics": {"model": "diffusion", "degree": 2},
        "material": [{"conductivity": 1}],
        "boundary": list(boundary),
        "adapt": {"tolerance": 0.03},
    }


@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_a_disc_that_holds_no_corner_gets_its_flux(mpi, shape):
    disc = {"where": "z > 0.999 and hypot(x - 0.3, y - 0.25) < 0.2", "flux": 1, "name": "disc"}
    last = mpi(2, cycles_of, heated(shape, {"on": "zmin", "value": 0}, disc))[-1]
    assert last["loads"]["disc"]["force"] == pytest.approx(math.pi * 0.2**2, rel=0.01)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_an_allowance_for_rounding_selects_whole_facets_only(mpi, shape):
    side = {"where": "x > 1 - 1e-3", "flux": 1, "name": "side"}
    (cycle,) = mpi(2, cycles_of, heated(shape, {"where": "x < 1e-6", "value": 0}, side))
    assert cycle["loads"]["side"]["area"] == pytest.approx(1, rel=1e-12)
    assert cycle["cells"] == 2 ** dim_of(shape) * {"triangle": 2, "tetrahedron": 6}.get(shape, 1)


def partly_held(cells):
    support = {"where": "y < 1e-6 and x < 0.30001", "value": 0}
    return heated("quadrilateral", support, {"on": "ymax", "flux": 1}, cells=cells) | {"adapt": {"tolerance": 0.01}}


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_support_grows_to_its_region(mpi, ranks):
    cut, fitted = (mpi(ranks, cycles_of, partly_held(cells))[-1]["energy"] for cells in (2, 10))
    assert cut == pytest.approx(fitted, rel=1e-3)


def test_a_support_goes_on_growing_after_a_resume(mpi, tmp_path):
    assert mpi(2, runs.run, partly_held(2), tmp_path, signal=signal.SIGUSR1, after=2)["status"] == "stopped"
    resumed = mpi(3, runs.resume, tmp_path)["cycles"][-1]["energy"]
    assert resumed == pytest.approx(mpi(1, cycles_of, partly_held(10))[-1]["energy"], rel=1e-3)


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron", "hexahedron"])
def test_a_patch_on_an_exact_plane_does_not_flicker_with_rounding(mpi, shape):
    patch = {"where": "x >= 1 and y > 0.3", "flux": 1, "name": "patch"}
    last = mpi(2, cycles_of, heated(shape, {"on": "xmin", "value": 0}, patch, cells=3))[-1]
    assert last["loads"]["patch"]["area"] == pytest.approx(0.7, rel=5e-3)


def loaded_by(comm, mesh, where):
    """The area that a `where` selects, and the codes of the warnings."""
    case = heated("triangle", {"where": "x < 1e-6", "value": 0}, {"where": where, "flux": 1, "name": "load"})
    summary = summary_of(comm, case | {"mesh": mesh, "adapt": {"max_cycles": 1}})
    return summary["cycles"][0]["loads"]["load"]["area"], [warning["code"] for warning in summary["warnings"]]


@pytest.mark.parametrize(
    ("shape", "ranks"), [("quadrilateral", 5), ("triangle", 1), ("tetrahedron", 3), ("hexahedron", 2)]
)
def test_a_wide_margin_takes_the_end_face_alone(mpi, shape, ranks):
    assert mpi(ranks, loaded_by, unit_box(shape), "x > 0.9") == (pytest.approx(1), ["strip-left-out"])


@pytest.mark.parametrize(
    ("where", "area", "warns"),
    [
        ("x > 0.9 and y > 0.999", 0.1, False),  # the strip, asked for by itself
        ("x > 0.7", 1.6, False),  # the strips hold whole facets
        ("x > 0.9 and y > 0.5", 0.6, False),  # no whole face
        ("x > 0.9 or (y > 0.999 and abs(x - 0.3) < 0.1)", 1.2, True),  # a patch apart, on the face of a strip
    ],
)
def test_real_patches_stay(mpi, where, area, warns):
    found = mpi(3, loaded_by, unit_box("triangle", 4), where)
    assert found == (pytest.approx(area, rel=5e-3), ["strip-left-out"] * warns)


def test_a_strip_on_a_cad_part_is_left_out_only_beyond_a_sharp_edge(mpi, tmp_path):
    pytest.importorskip("gmsh")
    # One corner of the end is rounded.
    corner = "Rectangle(1) = {0, 0, 0, 4, 2}; Rectangle(2) = {3, 1, 0, 1, 1}; Disk(3) = {3, 1, 0, 1};\n"
    cut = "BooleanDifference(4) = {Surface{2}; Delete;}{Surface{3}; Delete;};\n"
    path = model_file(
        tmp_path, OCC + corner + cut + "BooleanDifference(5) = {Surface{1}; Delete;}{Surface{4}; Delete;};"
    )
    area, codes = mpi(2, loaded_by, {"file": str(path), "size": 0.5}, "x > 3.97")
    assert area == pytest.approx(1 + math.acos(0.97), rel=5e-3) and codes == ["strip-left-out"]
