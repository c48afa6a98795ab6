"""The mid-side nodes of straight cells must land where VTK's order puts them."""

import numpy as np
import pytest

from parfem.io.readers import read_mesh
from tests.io.readers.support import cube_nodes, places, refusal, write_exodus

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
        *(f"tetra10.{suffix}" for suffix in ("msh", "inp", "med", "bdf", "vtk", "mesh")),
        *(f"hexahedron20.{suffix}" for suffix in ("msh", "inp", "med", "bdf", "vtk")),
        *(f"hexahedron27.{suffix}" for suffix in ("msh", "inp", "med", "vtk")),
    ],
)
def test_files_written_by_gmsh(exported, name):
    mesh = read_mesh(exported / name)
    assert mesh.blocks[0].cell_type == name.partition(".")[0]
    assert largest_misplacement(mesh) < 1e-5
    assert {z for each in mesh.sets if each.dimension == 2 for _, _, z in places(mesh, each.name, 2)} == {3}


def test_second_order_medit_hexahedra_are_refused(exported):
    assert "use .msh" in refusal(exported / "hexahedron27.mesh")


@pytest.mark.parametrize("count", [20, 27])
def test_exodus(tmp_path, count):
    path = write_exodus(tmp_path / "cube.e", cube_nodes(count), [(f"HEX{count}", [np.arange(count) + 1])])
    assert largest_misplacement(read_mesh(path)) == 0
