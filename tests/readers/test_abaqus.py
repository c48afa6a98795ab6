import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from tests.readers.support import CUBE, FIXTURES, cube_nodes, edited, places, refusal, sizes, warnings_of, write_deck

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


@pytest.mark.parametrize(
    ("name", "whole", "short"),
    [
        (PLANE, "generate", "GEN"),
        (PLANE, "generate", "g"),
        (PLANE, "generate", "\ngen"),
        (PLANE, "generate", "generated"),
        (PLANE, "*node, nset=", "*nod, ns="),
        (PLANE, "*node", "*nodes"),
        (PLANE, "*Element, Type = CPE4R, ElSet", "*Elem, ty = CPE4R, El"),
        (PLANE, "*nset, nset=Of the square, elset", "*ns, n=Of the square, els"),
        (PLANE, "*surface, name=Tip, type=node", "*surf, na=Tip, ty=nod"),
        (ASSEMBLY, "instance=Turned", "inst=Turned"),
        (ASSEMBLY, "*Instance, name=Turned, part", "*Inst, n=Turned, p"),
        (ASSEMBLY, "*End Instance", "*End Inst"),
        (PLANE, "11, 0, 0", "11"),
        (PLANE, "11, 0, 0", "11,,"),
        (PLANE, "13, 1, 1", "13, 1, 1, 0, 7"),
        (PLANE, "13, 1, 1", "13,1.,1.,0.,7.,8."),
        (PLANE, "13, 1, 1", "13,1,1,0,0,0,1"),
        (PLANE, "7, 12, 15, 13", "7, 12, 15, 13, 99, 0,"),
        (ASSEMBLY, "5, 6, 7, 8\n", "5, 6,\n7, 8,\n"),
    ],
)
def test_another_way_to_write_it_gives_the_same_mesh(tmp_path, name, whole, short):
    expected, found = read_mesh(FIXTURES / name), read_mesh(edited(tmp_path, name, whole, short))
    assert inspect_mesh(found) == inspect_mesh(expected)


def test_a_shortened_coordinate_system_is_applied(tmp_path):
    (tmp_path / "a.inp").write_text("*NODE,SYS=CYL\n1\n2,1\n3,2,90\n*ELEMENT,TYPE=CPS3\n1,1,2,3")
    np.testing.assert_allclose(read_mesh(tmp_path / "a.inp").points, [(0, 0), (1, 0), (0, 2)], atol=1e-12)


def test_surplus_fields_after_a_full_line(tmp_path):
    rows = [[*range(1, 16), "\n16", *range(17, 21), 1, 2]]
    path = write_deck(tmp_path / "a.inp", cube_nodes(20)[[*range(12), 16, 17, 18, 19, 12, 13, 14, 15]], ("C3D20", rows))
    assert inspect_mesh(read_mesh(path))["measure"] == pytest.approx(1)


def test_the_last_definition_of_a_node_counts_in_its_sets_too(tmp_path):
    path = edited(tmp_path, PLANE, "*ELEMENT, TYPE=cps3", "*node\n15, 3, 0.5\n11, 0, 0\n*ELEMENT, TYPE=cps3")
    mesh = read_mesh(path)
    assert (3, 0.5) in places(mesh, "Nall", 0) and sizes(mesh)["Nall", 0] == 5
    assert "(node 15)" in warnings_of(mesh)["redefined-nodes"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("square, 7", "square, 7, 8, 9", "element 8 and 1 more in Nested"),
        ("3, S4", "3, S4\n4, S1", "element 4 in Left"),
        ("15, 1.0", "15\n16", "node 16 in Tip"),
        ("*elset, elset=Nested", "*nset, nset=Old\n900\n*elset, elset=Nested", "node 900 in Old"),
    ],
)
def test_stale_members_are_left_out_with_a_warning(tmp_path, old, new, words):
    mesh = read_mesh(edited(tmp_path, PLANE, old, new))
    assert sizes(mesh) == sizes(read_mesh(FIXTURES / PLANE))
    assert words in warnings_of(mesh)["incomplete-set"]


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
        (PLANE, "7, 12, 15, 13", "7, 12, 16, 13", "node 16 is used but never defined"),
        (PLANE, "7, 12, 15, 13", "7, 12, 15,\n8, 11, 12, 13", "element 7 does not have the 3 nodes"),
        (PLANE, "15, 2, 0.5", "15,2,0,0,5", "decimal commas"),
        (PLANE, "15, 2, 0.5", "15, <width>, 0.5", "from *PARAMETER"),
        (PLANE, "*elset, elset=All", "*el, elset=All", "EL may be short for ELEMENT or ELSET"),
        (PLANE, "elset=All, generate", "elset=All, in", "IN may be short for"),
        (PLANE, "*surface, name=Left", "*nge", "(*nge): this keyword is not supported"),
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
