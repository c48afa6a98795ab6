"""The mid-side nodes of straight cells must land where VTK's order puts them."""

import meshio
import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from parfem.readers.gmsh import file as gmsh_file
from parfem.readers.straightening import straight_places
from tests.readers.support import CUBE, cube_nodes, places, refusal, write_exodus

# The corners around each further node, from VTK's documentation.
TETRA = "01 12 20 03 13 23"
HEXAHEDRON = "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567"


def largest_misplacement(mesh):
    (block,) = mesh.blocks
    x = mesh.points[block.nodes]
    corners, words = (4, TETRA) if block.cell_type == "tetra10" else (8, HEXAHEDRON)
    centres = [x[:, list(map(int, word))].mean(axis=1) for word in words.split()]
    return np.abs(np.stack(centres, axis=1)[:, : x.shape[1] - corners] - x[:, corners:]).max()


@pytest.mark.parametrize(
    "name",
    [
        *(f"tetra10.{suffix}" for suffix in ("msh", "inp", "med", "bdf", "vtk", "mesh", "unv")),
        *(f"hexahedron20.{suffix}" for suffix in ("msh", "inp", "med", "bdf", "vtk", "unv")),
        *(f"hexahedron27.{suffix}" for suffix in ("msh", "inp", "med", "vtk")),
    ],
)
def test_files_written_by_gmsh(exported, name):
    mesh = read_mesh(exported / name)
    assert mesh.blocks[0].cell_type == name.partition(".")[0]
    assert largest_misplacement(mesh) < 1e-5
    assert {z for each in mesh.sets if each.dimension == 2 for _, _, z in places(mesh, each.name, 2)} == {3}


def assert_straight_box(mesh):
    report = inspect_mesh(mesh)
    assert (report["measure"], len(report["bodies"]), report["warnings"]) == (pytest.approx(6), 1, [])
    assert sum(face["area"] for face in report["faces"]) == pytest.approx(22)
    assert abs(straight_places(mesh) - mesh.points).max() < 1e-7
    return report


@pytest.mark.parametrize(
    "name",
    [
        *(f"mixed{order}.{suffix}" for order in "12" for suffix in ("msh", "inp", "med", "bdf", "vtk")),
        *("mixed2full.msh", "mixed2full.vtk"),
    ],
)
def test_mixed_shapes_written_by_gmsh(exported, name):
    report = assert_straight_box(read_mesh(exported / name))
    assert {each.rstrip("0123456789") for each in report["cell_types"]} == {"tetra", "pyramid", "wedge", "hexahedron"}
    assert (
        sum(
            each["size"]
            for each in report["sets"]
            if each["name"] in ("bottom", "2", "5", "9") and each["dimension"] == 2
        )
        == 12
    )


def test_wedges_in_a_universal_file_written_by_gmsh(exported):
    """Gmsh leaves the pyramids out of this format."""
    mesh = read_mesh(exported / "mixed2.unv")
    assert mesh.split.cell_types["wedge15"] == 8 and abs(straight_places(mesh) - mesh.points).max() < 1e-7


@pytest.mark.parametrize(("order", "suffix"), [(1, "mesh"), (1, "meshb"), (1, "xdmf"), (2, "xdmf"), (2, "vtu")])
def test_mixed_shapes_in_formats_that_gmsh_does_not_write(tmp_path, exported, monkeypatch, order, suffix):
    raw = gmsh_file.read(exported / f"mixed{order}.msh")
    for name in ("wedge15", "pyramid13"):
        monkeypatch.setitem(meshio._mesh.topological_dimension, name, 3)
    cells = [(block.cell_type, block.nodes) for block in raw.blocks if block.dimension == 3]
    meshio.write(tmp_path / f"a.{suffix}", meshio.Mesh(raw.points, cells))
    assert_straight_box(read_mesh(tmp_path / f"a.{suffix}"))


# From the manuals of Exodus and Nastran: the corners around each node, and Exodus's sides.
WEDGE = "0 1 2 3 4 5 01 12 20 03 14 25 34 45 53 0143 1254 0352", CUBE[[0, 1, 3, 4, 5, 7]], "0143 1254 0352 021 345"
PYRAMID = "0 1 2 3 4 01 12 23 30 04 14 24 34 0123", CUBE[:5], "014 124 234 304 0321"


def centres(words, corners):
    return np.array([corners[list(map(int, word))].mean(axis=0) for word in words.split()])


@pytest.mark.parametrize(
    ("name", "count", "shape"), [("WEDGE", 15, WEDGE), ("WEDGE", 18, WEDGE), ("PYRAMID", 13, PYRAMID)]
)
def test_exodus_wedges_and_pyramids(tmp_path, name, count, shape):
    nodes, corners, sides = shape
    blocks, side_sets = [(f"{name}{count}", [np.arange(count) + 1])], [([1], [side]) for side in range(1, 6)]
    mesh = read_mesh(write_exodus(tmp_path / "a.e", centres(nodes, corners)[:count], blocks, side_sets))
    assert abs(straight_places(mesh) - mesh.points).max() < 1e-12 and not mesh.warnings
    found = [np.unique(each.members).tolist() for each in mesh.sets if each.dimension == 2]
    assert found == [sorted(map(int, side)) for side in sides.split()]


def test_nastran_pyramid_in_the_manuals_order(tmp_path):
    grids = [f"GRID,{i},,{x},{y},{z}" for i, (x, y, z) in enumerate(centres(*PYRAMID[:2])[:13], 1)]
    (tmp_path / "a.bdf").write_text("\n".join([*grids, "CPYRAM,1,1," + ",".join(map(str, range(1, 14)))]))
    mesh = read_mesh(tmp_path / "a.bdf")
    assert abs(straight_places(mesh) - mesh.points).max() < 1e-12 and not mesh.warnings


def test_second_order_medit_hexahedra_are_refused(exported):
    assert "use .msh" in refusal(exported / "hexahedron27.mesh")


@pytest.mark.parametrize("count", [20, 27])
def test_exodus(tmp_path, count):
    path = write_exodus(tmp_path / "cube.e", cube_nodes(count), [(f"HEX{count}", [np.arange(count) + 1])])
    assert largest_misplacement(read_mesh(path)) == 0
