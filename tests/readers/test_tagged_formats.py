"""MED, Medit, Nastran, VTK, VTU and XDMF."""

import meshio
import numpy as np
import pytest

from parfem.io.readers import read_mesh
from tests.readers.support import CUBE, FIXTURES, cube_nodes, edited, places, refusal, sizes, warnings_of, write_med


def test_med_groups_overlap(tmp_path):
    mesh = read_mesh(write_med(tmp_path / "a.med"))
    assert sizes(mesh) == {("all", 2): 2, ("upper", 2): 1, ("tip", 0): 1}
    assert (places(mesh, "upper", 2), places(mesh, "tip", 0)) == ([(0.333, 0.667)], [(1, 1)])


def test_one_of_several_med_meshes_is_read(tmp_path):
    path = write_med(tmp_path / "a.med", ["Mesh_1", "wedge"])
    mesh = read_mesh(path)
    assert sizes(mesh)["all", 2] == 2
    assert "(Mesh_1, wedge), name it as in a.med#Mesh_1" in warnings_of(mesh)["other-meshes"]
    chosen = read_mesh(tmp_path / "a.med#wedge")
    assert (chosen.points.max(), chosen.warnings) == (3, [])
    assert "Choose from Mesh_1, plate, wedge" in refusal(tmp_path / "a.med#Mesh_2")


def test_medit_references_and_full_precision():
    mesh = read_mesh(FIXTURES / "references.mesh")
    assert sizes(mesh) == {("1", 2): 1, ("2", 2): 1, ("0", 1): 1, ("3", 1): 1, ("nodes_5", 0): 1}
    assert mesh.points[1, 0] == 0.1


def test_nastran_field_formats_and_coordinate_systems():
    mesh = read_mesh(FIXTURES / "formats.bdf")
    np.testing.assert_allclose(mesh.points[mesh.blocks[0].nodes[0]], CUBE, atol=1e-12)
    assert sizes(mesh) == {("7", 3): 1, ("8", 2): 1}


def test_nastran_include_and_a_long_free_field_line(tmp_path):
    grids = [f"GRID,{i},,{x:.16e},{y:.16e},{z:.16e}" for i, (x, y, z) in enumerate(cube_nodes(20), 1)]
    (tmp_path / "Grids.dat").write_text("\n".join(grids))
    (tmp_path / "a.nas").write_text("include 'Grids.dat'\nCHEXA,1,4," + ",".join(map(str, range(1, 21))))
    assert places(read_mesh(tmp_path / "a.nas"), "4", 3) == [(0.5, 0.5, 0.5)]


def test_one_integer_array_gives_sets_named_by_number():
    mesh = read_mesh(FIXTURES / "tags.vtk")
    assert sizes(mesh) == {("0", 2): 1, ("2", 2): 1, ("4", 1): 1, ("held_1", 0): 2}
    assert places(mesh, "2", 2) == [(0.333, 0.667)]


def test_an_overstated_size_of_vtk_cells_does_no_harm(tmp_path):
    assert sizes(read_mesh(edited(tmp_path, "tags.vtk", "CELLS 3 11", "CELLS 3 110"))) == sizes(
        read_mesh(FIXTURES / "tags.vtk")
    )


def test_several_integer_arrays_lend_their_names():
    assert sizes(read_mesh(FIXTURES / "tags.vtu")) == {("material_1", 2): 1, ("material_2", 2): 1, ("part_1", 2): 2}


def test_xdmf_tags_in_grids_of_their_own():
    mesh = read_mesh(FIXTURES / "tag_grids.xdmf")
    assert len(mesh.blocks[0].nodes) == 2
    assert (places(mesh, "cells_6", 2), places(mesh, "facets_3", 1)) == ([(0.333, 0.667)], [(1, 0.5)])


@pytest.mark.parametrize("suffix", ["xdmf", "vtu", "vtk", "meshb"])
def test_binary_files(tmp_path, suffix):
    cells = [("hexahedron", np.arange(8)[None]), ("quad", np.arange(4)[None])]
    meshio.write(tmp_path / f"a.{suffix}", meshio.Mesh(CUBE, cells, {"unset": np.zeros(8, int)}, {"tag": [[3], [4]]}))
    assert sizes(read_mesh(tmp_path / f"a.{suffix}")) == {("3", 3): 1, ("4", 2): 1}


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("formats.bdf", "ENDDATA", "", "no ENDDATA"),
        ("formats.bdf", "CORD2C,2,1", "CORD2C,2,2", "in terms of itself"),
        ("formats.bdf", "CORD2C,2", "CORD2C,3", "system 2 has no CORD2R"),
        ("formats.bdf", "        7       8\n", "        7       8       1\n", "element 1 has 9 nodes"),
        ("references.mesh", "1 3 4 2\nEnd\n", "1 3", "section Triangles: the amount of data"),
        ("references.mesh", "1 3 4 2", "1 3 5 2", "beyond the file's 4 nodes"),
        ("tags.vtu", "5 69", "5 6", "cells of type 6"),
        ("tags.vtu", "5 69", "5 7", "polygon cells"),
        ("tags.vtu", "</Piece>", "</Piece><Piece></Piece>", "several pieces"),
        ("tag_grids.xdmf", 'Format="XML">6', 'Format="HDF">gone.h5:/tags', "gone.h5 is missing"),
    ],
)
def test_refusals(tmp_path, name, old, new, words):
    assert words in refusal(edited(tmp_path, name, old, new))
