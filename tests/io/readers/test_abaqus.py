import numpy as np
import pytest

from parfem.io.readers import read_mesh
from tests.io.readers.support import CUBE, FIXTURES, edited, places, refusal, sizes, write_deck

PLANE, ASSEMBLY = "plane.inp", "assembly.inp"


def test_sets_of_a_plane_deck():
    mesh = read_mesh(FIXTURES / PLANE)
    assert sizes(mesh) == {
        **{("Square", 2): 1, ("All", 2): 2, ("Nested", 2): 2},
        **{("Bar", 1): 1, ("Left", 1): 1, ("Outline", 1): 5},
        **{("Nall", 0): 5, ("Of the square", 0): 4, ("Tip", 0): 1},
    }
    assert places(mesh, "Square", 2) == [(0.5, 0.5)]
    assert places(mesh, "Left", 1) == [(0, 0.5)]
    assert all(each.node_set == (each.dimension == 0) for each in mesh.sets)


def test_instances_are_translated_and_then_turned():
    mesh = read_mesh(FIXTURES / ASSEMBLY)
    assert places(mesh, "Plain.Steel", 3) == places(mesh, "Plain", 3) == [(1, 0.5, 0.5)]
    assert places(mesh, "Turned.Steel", 3) == [(9.5, 1, 0.5)]
    assert places(mesh, "Load", 2) == [(9.5, 2, 0.5)]
    assert places(mesh, "Both tops", 2) == [(1, 0.5, 1), (9.5, 1, 1)]
    assert places(mesh, "Tips", 0) == [(2, 1, 1), (9, 2, 1)]


def test_a_short_name_exists_only_where_it_is_unambiguous():
    names = {name for name, _ in sizes(read_mesh(FIXTURES / ASSEMBLY))}
    assert {"Origin", "Plain.Origin", "Plain.Base", "Turned.Base"} <= names
    assert not {"Base", "Steel", "Springs", "_Load_S4"} & names


def test_face_numbers_of_a_brick(tmp_path):
    path = write_deck(tmp_path / "a.inp", CUBE, ("DC3D8", [range(1, 9)]))
    path.write_text(path.read_text() + "".join(f"\n*SURFACE,NAME=F{i}\n1,S{i}" for i in range(1, 7)))
    mesh = read_mesh(path)
    centres = [(0.5, 0.5, 0), (0.5, 0.5, 1), (0.5, 0, 0.5), (1, 0.5, 0.5), (0.5, 1, 0.5), (0, 0.5, 0.5)]
    assert [places(mesh, f"F{i}", 2)[0] for i in range(1, 7)] == centres


def test_includes_are_spliced_in_anywhere(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "a.inp").write_text("*NODE\n1,0,0\n*INCLUDE, INPUT=mesh\\Rest.msh\n*ELSET,ELSET=E\n1\n")
    (tmp_path / "mesh/Rest.msh").write_text('2,1,0\n3,0,1\n*ELEMENT,TYPE=CPS3,INPUT="the cells.txt"')
    (tmp_path / "mesh/the cells.txt").write_text("1,1,2,3")
    assert places(read_mesh(tmp_path / "a.inp"), "E", 2) == [(0.333, 0.333)]


def test_local_coordinate_systems(tmp_path):
    deck = "*SYSTEM\n5,0,0,5,1,0\n*NODE\n1,0,0\n2,1,0\n*SYSTEM\n*NODE,SYSTEM=C\n3,2,90\n*ELEMENT,TYPE=CPS3\n1,1,2,3"
    (tmp_path / "a.inp").write_text(deck)
    np.testing.assert_allclose(read_mesh(tmp_path / "a.inp").points, [(5, 0), (5, 1), (0, 2)], atol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_text(tmp_path, encoding):
    text = (FIXTURES / PLANE).read_text().replace("Left", "Träger").replace("\n", "\r\n")
    (tmp_path / "A.INP").write_bytes(text.encode(encoding))
    assert places(read_mesh(tmp_path / "A.INP"), "Träger", 1) == [(0, 0.5)]


def test_a_huge_range_is_not_listed(tmp_path):
    assert sizes(read_mesh(edited(tmp_path, PLANE, "1, 9, 2", "4, 9000000000000000")))["All", 2] == 1


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (PLANE, "cps3", "COH2D4", "line 7 (*ELEMENT): element type COH2D4"),
        (PLANE, "7, 12, 15, 13", "7, 12, 15", "element 7 does not have the 3 nodes"),
        (PLANE, "7, 12, 15, 13", "3, 12, 15, 13", "element 3 is defined twice"),
        (PLANE, "15, 2, 0.5", "15, 2,0, 0,5", "decimal commas"),
        (PLANE, "square, 7", "circle, 7", "'circle' names no set"),
        (PLANE, "square, 7", "8", "element 8 is used but never defined"),
        (PLANE, "3, S4", "3, S5", "has no side 5"),
        (PLANE, "1, 9, 2", "1, 9, 0", "is not a range"),
        (PLANE, "*surface, name=Left", "*ngen", "(*ngen): this keyword is not supported"),
        (PLANE, "*surface, name=Left", "*include, input=plane.inp", "includes itself"),
        (PLANE, "*surface, name=Left", "*include, input=gone.inp", "'gone.inp' is missing"),
        (ASSEMBLY, "*End Assembly", "", "has no *End Assembly"),
        (ASSEMBLY, "part=BRICK", "part=Tile", "no part 'Tile'"),
        (ASSEMBLY, "instance=Plain", "instance=Other", "no instance 'Other'"),
        (ASSEMBLY, "0., 1., 90.", "0., 0., 90.", "axis coincide"),
    ],
)
def test_refusals(tmp_path, name, old, new, words):
    assert words in refusal(edited(tmp_path, name, old, new))
