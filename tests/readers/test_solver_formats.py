"""Nastran's sets, ANSYS archives and universal files. Their fixtures hold the same four cells."""

import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from parfem.mesh.roots.node_sets import covered_sets
from parfem.readers.straightening import straight_places
from tests.readers.mixed_meshes import EDGES, picked
from tests.readers.support import CUBE, FIXTURES, edited, refusal, warnings_of

NASTRAN, ANSYS, UNIVERSAL = "sets.fem", "blocks.cdb", "groups.unv"
WALL, FLOOR = [[0, 0, 0], [0, 1, 3]], [[0, 0, 0], [2, 1, 0]]


def sets_of(path):
    return {each["name"]: (each["size"], each["bounding_box"]) for each in inspect_mesh(read_mesh(path))["sets"]}


@pytest.mark.parametrize("name", [NASTRAN, ANSYS, UNIVERSAL])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_cells(tmp_path, name, line_end):
    (tmp_path / name).write_bytes((FIXTURES / name).read_text().replace("\n", line_end).encode())
    report = inspect_mesh(read_mesh(tmp_path / name))
    assert report["cell_types"] == dict.fromkeys(["hexahedron", "wedge", "pyramid", "tetra"], 1)
    assert (report["measure"], len(report["bodies"]), report["warnings"]) == (pytest.approx(6 + 4.5 + 2 + 1.5), 1, [])


@pytest.mark.parametrize("name", [NASTRAN, ANSYS])
def test_the_suffix_dat_serves_nastran_and_ansys(tmp_path, name):
    (tmp_path / "a.dat").write_text((FIXTURES / name).read_text())
    assert sets_of(tmp_path / "a.dat") == sets_of(FIXTURES / name)


@pytest.mark.parametrize("name", [ANSYS, UNIVERSAL])
def test_groups(name):
    sets = sets_of(FIXTURES / name)
    assert (sets["Wall"], sets["FLOOR"], sets["ROOF"][0]) == ((4, WALL), (1, FLOOR), 3)
    assert sets.get("The edge") == (1, [[0, 0, 0], [2, 0, 0]]) or sets["material_2"] == (2, [[-2, 0, 3], [2, 1, 6]])


def test_dollar_signs_part_the_commands_of_a_line(tmp_path):
    nodes = [*CUBE, [3, 0, 0], [4, 0, 0], [3, 1, 0], [3, 0, 1]]
    deck = [
        "/COM, costs 5 $ MAT,9",
        "nblock,3\n(1i9,3e20.9e3)",
        *(f"{number:9}" + "".join(f"{x:20.9E}" for x in node) for number, node in enumerate(nodes, 1)),
        "-1\net,1,185 $ et,2,285",
        "MAT,3 $ TYPE,1 $ REAL,1 ! or $ MAT,9\neblock,9,COMPACT,,1\n(9i9)",
        "".join(f"{number:9}" for number in [1, *range(1, 9)]),
        "-1\nMAT,4$TYPE,2 $ /TITLE, 5 $ MAT,9\nREAL,2 $ eblock,5,COMPACT,,1\n(5i9)",
        "".join(f"{number:9}" for number in [2, *range(9, 13)]),
        "-1\n",
    ]
    (tmp_path / "a.dat").write_text("\n".join(deck))
    sets = sets_of(tmp_path / "a.dat")
    assert sets["material_4"] == (1, [[3, 0, 0], [4, 1, 1]]) and sets["material_3"][0] == 1


def test_nastran_sets():
    sets = sets_of(FIXTURES / NASTRAN)
    assert sets["set_8"] == sets["wall"] == sets["spc_1"] == (4, WALL)
    assert sets["set_9"] == (4, [[2, 0, 0], [2, 1, 3]])
    assert [sets[name][0] for name in ("set_10", "set_11", "set_12", "set_30", "force_7")] == [2, 3, 2, 5, 1]
    assert (sets["spc_2"][0], sets["spc_2_3"], sets["spc_2_1"]) == (6, (4, FLOOR), (2, [[5, 0, 0], [5, 0, 3]]))
    assert sets["steel"] == sets["4"] and sets["roof"] == sets["5"] == sets["set_12"]
    assert (sets["web"], sets["Rib"]) == ((1, [[0, 0, 0], [2, 1, 3]]), (1, [[2, 0, 0], [5, 1, 3]]))
    assert "set_31" not in sets


def test_nastran_pressures_name_a_face_of_each_shape():
    sets = sets_of(FIXTURES / NASTRAN)
    assert sets["pload4_2"] == (1, WALL)
    assert (sets["pload4_3_5"], sets["pload4_3_-1"]) == ((1, [[2, 0, 0], [5, 1, 0]]), (1, [[2, 0, 0], [5, 1, 3]]))
    assert (sets["pload4_3"][0], sets["pload4_4"]) == (2, (1, [[1, 0, 3], [2, 1, 6]]))
    assert sets["pload4_5"] == (1, [[-2, 0, 3], [1, 0, 6]])


def test_nastran_pressure_on_a_range_of_shells(tmp_path):
    cards = "CQUAD4,41,9,1,2,3,4\nCTRIA3,43,9,2,9,3\nPLOAD4,6,40,1.,,,,THRU,50\nENDDATA"
    assert sets_of(edited(tmp_path, NASTRAN, "ENDDATA", cards))["pload4_6"] == (2, [[0, 0, 0], [5, 1, 0]])


def test_a_component_without_a_list_has_the_property_of_its_number(tmp_path):
    path = edited(tmp_path, "formats.bdf", "PSOLID", '$HMNAME COMP                   7"web"\nPSOLID')
    assert sets_of(path)["web"] == sets_of(path)["7"]


def test_a_component_does_not_take_the_name_boundary(tmp_path):
    assert (
        sets_of(edited(tmp_path, NASTRAN, '"web"', '"boundary"'))["boundary"] == sets_of(FIXTURES / NASTRAN)["boundary"]
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "code", "words"),
    [
        (
            NASTRAN,
            "FORCE",
            "RBE2,50,22,123,9,10\nFORCE",
            "ignored-constraint",
            "rigid parts and links are not applied (1 RBE2)",
        ),
        (NASTRAN, "FORCE", "MPC,1,9,1,1.,10,1,-1.\nFORCE", "ignored-constraint", "equations"),
        (NASTRAN, "FORCE", "BGSET,1,1,2\nFORCE", "ignored-tie", "1 BGSET"),
        (NASTRAN, "FORCE", "BCTSET,1,1,2\nFORCE", "ignored-contact", "1 BCTSET"),
        (NASTRAN, "FORCE", "CBUSH,50,1,9,22\nFORCE", "ignored-elements", "1 CBUSH"),
        (NASTRAN, "FORCE", "CQUAD4,50,9,1,2,3,4\nPSHELL,9,1,0.1\nFORCE", "ignored-elements", "1 CQUAD4"),
        (NASTRAN, "FORCE", "CBAR,50,9,9,22\nFORCE", "ignored-elements", "1 line"),
        (NASTRAN, "FORCE", "SET,50,GRID,BBOX\n,0.,0.,0.,1.,1.,1.\nFORCE", "incomplete-set", "(set_50)"),
        (NASTRAN, "FORCE", "SPC1,WALL,1,1\nFORCE", "incomplete-set", "SPC cards, as 'WALL' is not a whole number"),
        (NASTRAN, "FORCE", "SPC1,6,1,1,77\nFORCE", "incomplete-set", "node 77 in spc_6"),
        (NASTRAN, "FORCE", "PLOAD4,6,11,1.,,,,1,2\nFORCE", "incomplete-set", "names no face of element 11"),
        (ANSYS, "FINISH", "CE,R5.0,DEFI,2,1,0.", "ignored-constraint", "CE commands"),
        (ANSYS, "FINISH", "CERIG,1,ALL", "ignored-constraint", "rigid"),
        (ANSYS, "FINISH", "NGEN,2,100,ALL", "ignored-input", "NGEN"),
        (ANSYS, "FINISH", "CM,TOP,NODE", "incomplete-set", "TOP, by CM"),
        (ANSYS, "2      154", "2      174", "ignored-contact", "type 174"),
        (ANSYS, "2      154", "2      181", "ignored-elements", "1 shells of type 181"),
        (
            UNIVERSAL,
            "1         1\n         1         2\n",
            "1         1\n         1         7\n",
            "ignored-elements",
            "1 line",
        ),
        (UNIVERSAL, "2        44", "2       122", "ignored-constraint", "type 122"),
        (UNIVERSAL, "7         8         0", "7        88         0", "incomplete-set", "node 88 in Wall"),
    ],
)
def test_what_is_not_applied(tmp_path, name, old, new, code, words):
    found = warnings_of(read_mesh(edited(tmp_path, name, old, new)))
    assert list(found) == [code] and words in found[code]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.bdf", "GRID,1,,1.\nGRID,2,,2.\nGRID,3,,1.,1.\nCTRAX3,1,1,1,2,3"),
        ("a.cdb", "ET,1,PLANE182,,,1\nN,1,1\nN,2,2\nN,3,1,1\nE,1,2,3,3"),
        ("a.cdb", "ET,1,55\nKEYOP,1,3,1\nN,1,1\nN,2,2\nN,3,1,1\nEN,7,1,2,3,3"),
        (
            "a.unv",
            "-1\n2411\n1 1 1 1 1 0 0\n2 1 1 1 2 0 0\n3 1 1 1 1 1 0\n-1\n-1\n2412\n1 81 1 1 1 3\n1 2 3\n-1",
        ),
    ],
)
def test_axisymmetric_elements(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    mesh = read_mesh(tmp_path / name)
    assert (list(warnings_of(mesh)), inspect_mesh(mesh)["measure"]) == (["axisymmetric"], pytest.approx(0.5))


def write_solid186(path, corners, layout, dropped=()):
    """One element with the cube's `corners`, without the mid-side nodes `dropped`, and the component BASE at z = 0."""
    places = [tuple(CUBE[list(each)].mean(axis=0)) for each in [*zip(corners), *picked(corners, EDGES[8])]]
    label = {place: number for number, place in enumerate(dict.fromkeys(places), 1)}
    nodes = [0 if position in dropped else label[place] for position, place in enumerate(places)]
    lines = ["ET,1,186", *(f"N,R5.3,LOC,{number},0,0,{x},{y},{z}" for (x, y, z), number in label.items())]
    if layout == "unblocked":
        lines.append("EN,R5.5,ATTR,20,1,1,1,1,0,5,0,0,0")
        lines += ["EN,R5.5,NODE," + ",".join(map(str, nodes[i : i + 8])) + "," for i in (0, 8, 16)]
    else:
        fields = ([5] if layout == "COMPACT" else [1, 1, 1, 1, 0, 0, 0, 0, 20, 0, 5]) + nodes
        rows = ["".join(f"{each:9d}" for each in part) for part in (fields[:19], fields[19:])]
        lines += [f"EBLOCK,19,{layout}", "(19i9)", *rows, "-1"]
    base = [number for place, number in label.items() if place[2] == 0 and number in nodes]
    path.write_text("\n".join([*lines, f"CMBLOCK,BASE,NODE,{len(base)}", "(8i10)", "".join(f"{n:10d}" for n in base)]))
    return path


@pytest.mark.parametrize(
    ("corners", "cell_type", "volume"),
    [
        (range(8), "hexahedron20", 1),
        ([0, 1, 2, 2, 4, 5, 6, 6], "wedge15", 1 / 2),
        ([0, 1, 2, 3, 4, 4, 4, 4], "pyramid13", 1 / 3),
        ([0, 1, 2, 2, 4, 4, 4, 4], "tetra10", 1 / 6),
    ],
)
@pytest.mark.parametrize(("layout", "dropped"), [("SOLID", ()), ("COMPACT", (8, 17)), ("unblocked", ())])
def test_the_shapes_of_solid186(tmp_path, corners, cell_type, volume, layout, dropped):
    mesh = read_mesh(write_solid186(tmp_path / "a.cdb", corners, layout, dropped))
    report = inspect_mesh(mesh)
    assert (report["cell_types"], report["measure"]) == ({cell_type: 1}, pytest.approx(volume))
    assert abs(straight_places(mesh) - mesh.points).max() < 1e-12 and not mesh.warnings
    assert [each.dimension for each in covered_sets(mesh) if each.name == "BASE"] == [2]


def test_salomes_quadratic_pyramid(tmp_path):
    points = [CUBE[list(each)].mean(axis=0) for each in picked(range(5), "0 01 1 12 2 23 3 30 04 14 24 34 4")]
    nodes = "\n".join(f"{i} 1 1 11\n{x} {y} {z}" for i, (x, y, z) in enumerate(points, 1))
    cell = "1 114 2 1 7 13\n1 2 3 4 5 6 7 8\n9 10 11 12 13"
    (tmp_path / "a.unv").write_text(f"    -1\n  2411\n{nodes}\n    -1\n    -1\n  2412\n{cell}\n    -1\n")
    mesh = read_mesh(tmp_path / "a.unv")
    np.testing.assert_allclose(straight_places(mesh), mesh.points, atol=1e-12)
    assert (inspect_mesh(mesh)["measure"], mesh.warnings) == (pytest.approx(1 / 3), [])


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (ANSYS, "(19i8)", "(19(i8))", "the format (19(i8)) is not supported"),
        (ANSYS, "(19i8)", "(19i12)", "do not stand in the columns"),
        (ANSYS, "       8       0      11", "       9       0      11", "does not have the nodes that it announces"),
        (ANSYS, "NODE,       4", "NODE,       5", "fewer than the 5 items"),
        (ANSYS, "SOLID185", "SHELL181", "SHELL181 is a shell element"),
        (UNIVERSAL, "11       115", "11       106", "elements of type 106 with 8 nodes are not supported"),
        (UNIVERSAL, "0         3\nROOF", "0         4\nROOF", "does not have the 4 members"),
    ],
)
def test_refusals(tmp_path, name, old, new, words):
    assert words in refusal(edited(tmp_path, name, old, new))


def test_an_archive_that_ends_within_a_block_is_cut_short(tmp_path):
    (tmp_path / "a.cdb").write_text((FIXTURES / ANSYS).read_text().partition("       2       1       1")[0])
    assert "the EBLOCK has no end. The file is cut short" in refusal(tmp_path / "a.cdb")
