import meshio
import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from tests.readers.support import CUBE, refusal, write_deck

SQUARE = CUBE[:4, :2].tolist()
QUADRATIC = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.5, 0.5), (0, 0.5)]
BRICK = ("C3D8", [range(1, 9)])


@pytest.mark.parametrize(
    ("points", "blocks", "words"),
    [
        (SQUARE, [("CPS4", [[1, 2, 4, 3]])], "element 1 (quad near (0.5, 0.5)) is tangled"),
        ([(0, 0), (1, 0), (0.2, 0.2), (0, 1)], [("CPS4", [[1, 2, 3, 4]])], "is tangled"),
        ([*SQUARE, (0.5, 0), (0.5, 0.6), (0.5, 1), (0.5, 0.4)], [("CPS8", [[1, 2, 4, 3, 5, 6, 7, 8]])], "is tangled"),
        ([(0, 0), (0.1, 0.3), (0.3, 0.9)], [("CPS3", [[1, 2, 3]])], "is flat"),
        (CUBE, [("C3D4", [[1, 2, 3, 4]])], "is flat"),
        (SQUARE, [("CPS3", [[1, 2, 3], [3, 2, 1]])], "are duplicates"),
        (SQUARE, [("CPS3", [[1, 2, 3], [2, 1, 4]])], "overlap"),
        (CUBE, [("C3D4", [[1, 2, 4, 5], [2, 1, 4, 7]])], "overlap"),
        (CUBE, [BRICK, ("C3D8", [[5, 6, 7, 8, 1, 2, 3, 4]])], "are duplicates"),
        (CUBE, [BRICK, ("C3D4", [[1, 2, 4, 5]])], "overlap"),
        (CUBE, [("S4R", [[1, 2, 3, 4]])], "S4R is a shell"),
        (CUBE, [("CPS4", [[1, 2, 7, 8]])], "only surface (shell) cells"),
        (CUBE, [("B31", [[1, 2]])], "no 2D or 3D cells"),
        ([(0, 0), (1e200, 0), (0, 1)], [("CPS3", [[1, 2, 3]])], "node 2 is at"),
    ],
)
def test_refusals(tmp_path, points, blocks, words):
    assert words in refusal(write_deck(tmp_path / "a.inp", points, *blocks))


@pytest.mark.parametrize(
    ("points", "blocks", "dim"),
    [
        (SQUARE, [("CPS3", [[1, 2, 3], [1, 4, 3]])], 2),
        (CUBE, [("C3D4", [[1, 2, 4, 5], [7, 2, 4, 5]])], 3),
        (CUBE, [("CPS4", [[5, 6, 7, 8]])], 2),
        (CUBE * [1e-9, 1e-9, 1e-17], [BRICK], 3),
        (CUBE + 1e9, [BRICK], 3),
        ([*QUADRATIC, (1, 1)], [("CPS6", [range(1, 7)]), ("CPS3", [[2, 7, 3]])], 2),
        ([*CUBE, (np.nan, 0, 0)], [BRICK, ("S4", [[1, 2, 3, 4]])], 3),
    ],
    ids=["reversed 2D", "reversed 3D", "constant z", "tiny and thin", "far away", "two orders", "unused NaN"],
)
def test_unusual_but_sound_meshes(tmp_path, points, blocks, dim):
    mesh = read_mesh(write_deck(tmp_path / "a.inp", points, *blocks))
    assert mesh.dim == dim
    assert np.isfinite(mesh.points).all()


def test_paths_that_hold_no_mesh(tmp_path):
    (tmp_path / "empty.msh").touch()
    (tmp_path / "a.stl").write_text("solid")
    (tmp_path / "a.k").write_text("*KEYWORD")
    assert "no such file" in refusal(tmp_path / "gone.msh")
    assert "not a file" in refusal(tmp_path)
    assert "is empty" in refusal(tmp_path / "empty.msh")
    assert ".msh, .inp" in refusal(tmp_path / "a.k")
    assert "Export the part as STEP" in refusal(tmp_path / "a.stl")


def test_the_way_forward_from_stl_works(tmp_path):
    pytest.importorskip("gmsh")
    faces = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]]
    meshio.write(tmp_path / "a.stl", meshio.Mesh(CUBE[[0, 1, 3, 4]], [("triangle", faces)]))
    (tmp_path / "a.geo").write_text(refusal(tmp_path / "a.stl").partition("line: ")[2] + "\n")
    assert inspect_mesh(read_mesh(tmp_path / "a.geo"))["measure"] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.msh", "version https://git-lfs.example/spec/v1", "Git LFS pointer"),
        ("a.inp", "\n<!DOCTYPE html>", "a web page"),
        ("a.dat", " displacements (vx,vy,vz) for set NALL", "no Nastran mesh"),
        ("a.unv", "solid", "no universal file"),
        ("a.unv", "    -1\n    58\nA frequency response\n    -1\n", "this is no mesh"),
        ("a.cdb", "/PREP7\nBLOCK,0,1,0,1,0,1\nVMESH,ALL", "there are no nodes"),
        ("a.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n", "POLYDATA datasets are not supported"),
        ("a.vtu", '<VTKFile type="PolyData"><PolyData/></VTKFile>', "cannot follow the contents"),
        ("a.inp", "*Part,name=A\n*End Part\n*Part,name=B\n*End Part", "no *Instance"),
        ("a.inp", "*Part,name=A\n*Step", "has no *End Part"),
        ("a.inp", "*NODE\n1,width,0", "is not a number"),
        ("a.inp", "*NODE\n1\n*ELEMENT,TYPE=CPS3\n1,1,2,3", "node 2 is used but never defined"),
        ("a.bdf", "BEGIN BULK\nGRID,1", "add that line"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "the section is missing"),
    ],
)
def test_a_whole_file_is_not_called_damaged(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    message = refusal(tmp_path / name)
    assert words in message and "damaged" not in message


@pytest.mark.parametrize("suffix", ["msh", "med", "vtk", "unv", "mesh"])
def test_half_a_file_is_called_cut_short(tmp_path, exported, suffix):
    data = (exported / f"tetra10.{suffix}").read_bytes()
    (tmp_path / f"a.{suffix}").write_bytes(data[: len(data) // 2])
    assert "cut short or damaged" in refusal(tmp_path / f"a.{suffix}")
