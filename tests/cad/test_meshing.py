"""Meshing needs no tuning, and loses nothing."""

import logging
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from parfem.cad import attempts
from parfem.io.inspection import describe, inspect_mesh
from parfem.io.readers import read_mesh
from parfem.parallel.errors import ParfemWarning
from parfem.readers.isolation import ChildFailed
from tests.readers.support import refusal, sizes
from tests.support.geometry import HOLED_PLATE, OCC, PIN, RING, hollow_ball, model_file

# A slender bar through the two posts of a frame.
TIED_FRAME = (
    OCC
    + """Cylinder(1) = {-12, 0, 0, 284, 0, 0, 4};
Box(2) = {0, -30, -45, 12, 60, 70}; Box(3) = {248, -30, -45, 12, 60, 70}; Box(4) = {0, -30, -45, 260, 60, 12};
BooleanUnion(5) = {Volume{2}; Delete;}{Volume{3, 4}; Delete;};
BooleanDifference(6) = {Volume{5}; Delete;}{Volume{1};};
"""
)
BAR = math.pi * 16 * 284
FRAME = 2 * 12 * 60 * 58 + 260 * 60 * 12 - math.pi * 16 * 24
# The flat facets of its two walls cut through each other unless they are small.
THIN_BALL = hollow_ball(50, 0.6)


def edge_lengths(mesh, name):
    (members,) = [each.members for each in mesh.sets if each.name == name]
    return np.linalg.norm(np.subtract(*mesh.points[members.T]), axis=1)


def test_a_slender_pin(tmp_path):
    report = inspect_mesh(read_mesh(model_file(tmp_path, PIN), size=50))
    assert report["measure"] == pytest.approx(math.pi * 2.5**2 * 100, rel=1e-3)
    assert set(report["cell_types"]) == {"tetra10"}


def test_every_solid_of_an_assembly_is_there_under_its_name(tmp_path):
    path, names = model_file(tmp_path, TIED_FRAME, ".step"), iter(["all"] * 2 + ["tie bar"] * 2 + ["frame"] * 2)
    path.write_text(re.sub(r"'Open CASCADE STEP translator [\d. ]+'", lambda _: f"'{next(names)}'", path.read_text()))
    report = inspect_mesh(mesh := read_mesh(path, size=30))
    assert {tuple(solid["parts"]): solid["measure"] for solid in report["solids"]} == pytest.approx(
        {("tie bar",): BAR, ("frame",): FRAME}, rel=1e-3
    )
    assert sizes(mesh)["tie bar", 3] + sizes(mesh)["frame", 3] == report["cells"]
    assert len(report["bodies"]) == 1 and "tie bar" in describe(report)


@pytest.mark.verify
def test_a_thin_wall_gets_smaller_cells_and_the_rest_of_the_model_does_not(tmp_path):
    block = "Box(4) = {60, 0, 0, 50, 50, 50};"
    mesh = read_mesh(model_file(tmp_path, THIN_BALL + block), size=100)
    assert mesh.solids[0].measure == pytest.approx(4 / 3 * math.pi * (50**3 - 49.4**3), rel=2e-3)
    # A thick wall needs no mending.
    plain = read_mesh(model_file(tmp_path, hollow_ball(50, 20) + block), size=100)
    assert sizes(mesh)["surface_2", 2] > 1.5 * sizes(plain)["surface_2", 2]
    assert sizes(mesh)["volume_4", 3] == pytest.approx(sizes(plain)["volume_4", 3], rel=0.15)


def test_a_crash_of_the_mesher_is_survived(tmp_path, monkeypatch):
    real = attempts._mesh_in_child

    def crashing(*given):
        meshed = real(*given)
        if given[-1].attempt == 1:
            raise ChildFailed("stopped with status -6")
        return meshed

    monkeypatch.setattr(attempts, "_mesh_in_child", crashing)
    assert read_mesh(model_file(tmp_path, RING), size=30).solids[0].measure == pytest.approx(1875 * math.pi, rel=1e-3)


def test_a_solid_that_never_meshes_is_refused_by_name_without_blame(tmp_path):
    message = refusal(model_file(tmp_path, THIN_BALL + "Mesh.MeshSizeMin = 100;"))
    assert (
        "of volume_3 cut through each other near [" in message
        and "may well be sound" in message
        and "attempts" in message
    )


@pytest.mark.parametrize(("lost", "outcome"), [(0.01, "warning"), (0.3, "refusal")])
def test_a_solid_that_stays_short_of_its_volume(tmp_path, monkeypatch, lost, outcome):
    real = attempts._mesh_in_child

    def short(*given):
        meshed = real(*given)
        solids = {key: replace(solid, measure=solid.measure / (1 - lost)) for key, solid in meshed.solids.items()}
        return replace(meshed, solids=solids)

    monkeypatch.setattr(attempts, "_mesh_in_child", short)
    path, words = model_file(tmp_path, OCC + RING), r"the mesh of surface_1 (near \[.*\] )?measures 5890"
    if outcome == "refusal":
        assert re.search(words, refusal(path))
    else:
        with pytest.warns(ParfemWarning, match=words):
            read_mesh(path)


def test_a_sheet_beside_the_solids_is_left_out_with_a_warning(tmp_path):
    path = model_file(tmp_path, HOLED_PLATE + "Rectangle(100) = {0, 0, 3, 1, 1};", ".step")
    with pytest.warns(ParfemWarning, match="1 of its surfaces bound no solid"):
        assert len(read_mesh(path, size=2).solids) == 1


def test_an_open_shell_is_refused(tmp_path):
    path = model_file(tmp_path, OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Delete{Volume{1};} Delete{Surface{1};}", ".iges")
    assert "do not enclose a volume" in refusal(path)


def test_a_cavity_stays_empty_when_faces_are_sewn(tmp_path):
    hollow = (
        "Box(1) = {0,0,0, 3,3,3}; Box(2) = {1,1,1, 1,1,1}; BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    )
    assert inspect_mesh(read_mesh(model_file(tmp_path, OCC + hollow, ".igs"), size=2))["measure"] == pytest.approx(26)


def test_sizes_grade_along_a_straight_edge_beside_a_small_curve(tmp_path):
    notched = "Rectangle(1) = {0, 0, 0, 500, 500}; Disk(2) = {0, 0, 0, 10, 5};\n"
    path = model_file(tmp_path, OCC + notched + "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}")
    assert inspect_mesh(read_mesh(path))["quality"]["minimum"] > 0.4


@pytest.mark.parametrize(
    ("more", "options", "shortest", "longest"),
    [
        ("", {"size": 3}, 2.5, 3),
        ("MeshSize{2, 5} = 0.5;", {}, 0.45, 0.5),
        ("Mesh.MeshSizeFromCurvature = 200;", {}, 1.5, 1.6),
        ("Mesh.MeshSizeMin = 20;", {}, 19, 20),
        ("Transfinite Curve{4} = 3;", {}, 38, 39),
    ],
)
def test_the_sizes_of_a_case_or_script_hold(tmp_path, more, options, shortest, longest):
    lengths = edge_lengths(read_mesh(model_file(tmp_path, OCC + RING + more), **options), "curve_4")
    assert shortest < lengths.min() <= lengths.max() <= longest


@pytest.mark.parametrize(
    ("more", "order", "cell_type"),
    [("", None, "triangle6"), ("", 1, "triangle"), ("Mesh.ElementOrder = 1;", None, "triangle")],
)
def test_cells_are_curved_unless_the_order_says_otherwise(tmp_path, more, order, cell_type):
    assert read_mesh(model_file(tmp_path, RING + more), size=30, order=order).blocks[0].cell_type == cell_type


def test_slow_meshing_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(attempts, "_QUIET_SECONDS", 0)
    with caplog.at_level(logging.INFO, "parfem"):
        read_mesh(model_file(tmp_path, RING + "Sleep 1.2;"), size=30)
    assert "Meshing part.geo" in caplog.text


def test_inspect_gives_each_face_of_a_model(tmp_path):
    faces = inspect_mesh(read_mesh(model_file(tmp_path, HOLED_PLATE, ".step"), size=2))["faces"]
    (bore,) = [face for face in faces if face["kind"] != "plane"]
    assert (bore["kind"], bore["radius"], bore["area"]) == ("cylinder", pytest.approx(1), pytest.approx(2 * math.pi))
    assert math.hypot(*bore["at"][:2]) == pytest.approx(1) and 0.2 < bore["at"][2] < 0.8
    assert sorted(face["area"] for face in faces if face is not bore) == pytest.approx([4] * 4 + [16 - math.pi] * 2)
