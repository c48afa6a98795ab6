import subprocess
import sys

import meshio
import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from tests.readers.support import CUBE, FIXTURES, edited, places, refusal, sizes

OLD, NEW = "overlapping_groups_22.msh", "save_all_41.msh"


def test_overlapping_groups_do_not_double_cells():
    mesh = read_mesh(FIXTURES / OLD)
    assert (mesh.dim, len(mesh.blocks[0].nodes)) == (2, 2)
    assert sizes(mesh) == {("plate", 2): 2, ("upper half", 2): 1, ("plate", 1): 1, ("7", 1): 1}
    assert places(mesh, "upper half", 2) == [(0.667, 0.667)]
    assert places(mesh, "7", 1) == [(2, 0.5)]


def test_save_all_leaves_untagged_entities_in_no_set():
    mesh = read_mesh(FIXTURES / NEW)
    assert [block.cell_type for block in mesh.blocks] == ["triangle", "quad"]
    assert sizes(mesh) == {("left", 2): 1, ("5", 2): 1, ("base", 1): 1}
    assert places(mesh, "left", 2) == [(0.5, 0.5)]


@pytest.mark.parametrize("pattern", ["version_*", "parametric_*", "partitioned_*"])
def test_all_versions_agree(exported, pattern):
    reference = read_mesh(exported / "version_4.1_1.msh")
    paths = list(exported.glob(pattern))
    assert len(paths) > 1
    for mesh in map(read_mesh, paths):
        assert sizes(mesh) == sizes(reference)
        assert inspect_mesh(mesh)["measure"] == pytest.approx(6)
        assert places(mesh, "top", 2) == places(reference, "top", 2)


@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_binary_files_from_meshio(tmp_path, version):
    meshio.gmsh.write(tmp_path / "cube.msh", meshio.Mesh(CUBE, [("hexahedron", [range(8)])]), version, binary=True)
    mesh = read_mesh(tmp_path / "cube.msh")
    np.testing.assert_array_equal(mesh.points[mesh.blocks[0].nodes[0]], CUBE)


@pytest.mark.parametrize("order", "<>")
def test_byte_order_and_four_byte_sizes(tmp_path, order):
    def integers(*values):
        return np.array(values, f"{order}i4").tobytes()

    nodes = integers(1, 4, 1, 4, 3, 1, 0, 4, 1, 2, 3, 4) + CUBE[[0, 1, 3, 4]].astype(f"{order}f8").tobytes()
    sections = {
        b"MeshFormat": b"4.1 1 4\n" + integers(1),
        b"Nodes": nodes,
        b"Elements": integers(1, 1, 1, 1, 3, 1, 4, 1, 1, 1, 2, 3, 4),
    }
    (tmp_path / "a.msh").write_bytes(b"".join(b"$%b\n%b\n$End%b\n" % (k, v, k) for k, v in sections.items()))
    assert inspect_mesh(read_mesh(tmp_path / "a.msh"))["measure"] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (OLD, "$EndElements", "", "section $Elements has no $EndElements"),
        (OLD, "$Nodes\n5", "$Nodes\n5000000000000", "section $Nodes: there is less data"),
        (OLD, "$Elements\n7", "$Elements\n8", "not the 8 announced"),
        (OLD, "20 2 0 0", "20 nan 0 0", "node 20 is at [nan"),
        (OLD, "20 2 0 0", "20 2,5 0 0", "'2,5' is not a number. Write decimal points"),
        (OLD, "10 20 30", "10 20 31", "node 31 is used but never defined"),
        (OLD, "10 20 30", "10 20", "element 5 does not have 3 nodes"),
        (OLD, "7 2 2 2 2", "7 2 2 1 2", "duplicates"),
        (OLD, "2.2 0 8", "3 0 8", "format 3 is not supported"),
        (OLD, "$MeshFormat", "(0 Fluent)", "not a Gmsh mesh"),
        (NEW, "2 1 3 1", "2 1 77 1", "element type 77"),
        (NEW, "0 2 2 0\n", "0 2 1 1\n", "add a Physical Volume"),
    ],
)
def test_refusals(tmp_path, name, old, new, words):
    assert words in refusal(edited(tmp_path, name, old, new))


@pytest.mark.parametrize("names", ['1"sheet"\n101 "the rim"', "1 sheet\n101 the rim", '2 1 "sheet"\n1 101 the rim'])
def test_names_of_format_2_0_have_no_dimension(tmp_path, names):
    sections = {
        "MeshFormat": "2.0 0 8",
        "Nodes": "3\n1 0 0 0\n2 2 0 0\n3 0 1 0",
        "Elements": "2\n1 2 2 1 1 1 2 3\n2 1 2 101 1 1 2",
        "PhysicalNames": f"2\n{names}",
    }
    (tmp_path / "a.msh").write_text("".join(f"${name}\n{body}\n$End{name}\n" for name, body in sections.items()))
    assert sizes(read_mesh(tmp_path / "a.msh")) == {("sheet", 2): 1, ("the rim", 1): 1}


def test_reading_imports_no_slow_module():
    script = (
        "import sys, parfem.io.readers as r, parfem.io.inspection; r.read_mesh(sys.argv[1]);"
        "print({'meshio', 'gmsh', 'scipy', 'netCDF4', 'h5py', 'mpi4py'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, FIXTURES / NEW]
    assert subprocess.check_output(command, cwd=FIXTURES.parents[2], text=True).strip() == "set()"
