import sys

import numpy as np
import pytest

from parfem.cad import attempts
from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.parallel.errors import InputError
from tests.readers.support import FIXTURES, places, refusal, sizes

pytestmark = pytest.mark.usefixtures("exported")
SQUARE = "Rectangle(1) = {0, 0, 0, 1, 1};"


def script(folder, text):
    (folder / "a.geo").write_text(f'SetFactory("OpenCASCADE");\n{text}\n')
    return folder / "a.geo"


@pytest.mark.parametrize("name", ["box.step", "box.brep"])
def test_entities_become_numbered_sets(exported, name, capfd):
    mesh = read_mesh(exported / name, size=1)
    assert {("volume_1", 3), ("surface_6", 2), ("curve_12", 1), ("point_8", 0)} <= set(sizes(mesh))
    assert {z for _, _, z in places(mesh, "surface_6", 2)} == {3}
    assert inspect_mesh(mesh)["measure"] == pytest.approx(6)
    assert capfd.readouterr() == ("", "")


def test_touching_solids_are_joined(exported):
    report = inspect_mesh(read_mesh(exported / "touching.step", size=1))
    assert (len(report["bodies"]), report["coincident_vertices"]) == (1, 0)
    assert [each["name"] for each in report["sets"] if each["dimension"] == 3] == ["volume_1", "volume_2"]


def test_size_applies_and_the_mesh_is_repeatable(tmp_path):
    path = script(tmp_path, SQUARE + 'Physical Curve("base") = {1};')
    first, second = (read_mesh(path, size=0.05) for _ in range(2))
    assert set(sizes(first)) == {("surface_1", 2), ("base", 1)}
    assert sizes(first)["base", 1] == 20
    np.testing.assert_array_equal(first.points[first.blocks[0].nodes], second.points[second.blocks[0].nodes])


def test_a_script_may_mesh_for_itself(tmp_path):
    path = script(tmp_path, SQUARE + "Transfinite Curve{:} = 2; Transfinite Surface{1}; Mesh 2; RefineMesh;")
    assert len(read_mesh(path).blocks[0].nodes) == 8


def test_second_order_cells_that_curving_inverts_are_repaired(tmp_path):
    solids = "Box(1) = {0,0,0, 4,2,0.3}; Cylinder(2) = {2,1,0, 0,0,1, 0.2}; Cylinder(3) = {0.5,1,0, 0,0,1, 0.45};"
    path = script(tmp_path, solids + "BooleanDifference{Volume{1}; Delete;}{Volume{2, 3}; Delete;}")
    assert read_mesh(path, size=0.8, order=2).blocks[0].cell_type == "tetra10"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Rectangle(1) = {0, 0", {}, "Gmsh failed"),
        ("Point(1) = {0, 0, 0};", {}, "no surfaces or volumes"),
        ("Exit;", {}, "stopped"),
        (SQUARE, {"size": 1e-9}, "more than the memory holds"),
        (SQUARE + "Mesh.MeshSizeMax = 1e-9;", {}, "more than the memory holds"),
        (SQUARE, {"size": 0.0}, "not a length"),
        (SQUARE, {"order": 3}, "Use 1 or 2"),
    ],
)
def test_refusals(tmp_path, text, options, words):
    assert words in refusal(script(tmp_path, text), **options)


def test_an_endless_script_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(attempts, "FIRST_ATTEMPT_SECONDS", 0.5)
    assert "did not end" in refusal(script(tmp_path, "For i In {1:1e15}\nEndFor"))


def test_size_is_refused_for_a_mesh():
    assert "only to geometry files" in refusal(FIXTURES / "plane.inp", size=1)


def test_missing_gmsh_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match="pip install gmsh"):
        started_gmsh()
