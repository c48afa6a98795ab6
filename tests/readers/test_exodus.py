import sys

import pytest

from parfem.io.readers import read_mesh
from parfem.parallel.errors import InputError
from parfem.readers.exodus import file as exodus
from tests.readers.support import CUBE, places, refusal, sizes, write_exodus


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_sides_of_a_tetrahedron_and_sets_that_share_a_number(tmp_path, file_format):
    sides = [([1], [side]) for side in (1, 2, 3, 4)]
    path = write_exodus(tmp_path / "a.e", 3 * CUBE, [("TETRA", [[1, 2, 4, 5]])], sides, [[1, 2]], file_format)
    mesh = read_mesh(path)
    assert [places(mesh, name, 2)[0] for name in "1234"] == [(1, 0, 1), (1, 1, 1), (0, 1, 1), (1, 1, 0)]
    assert sizes(mesh)["nodeset_1", 0] == 2


@pytest.mark.parametrize(("element_type", "dim", "side"), [("QUAD4", 2, 2), ("QUAD4", 3, 2), ("SHELL4", 3, 4)])
def test_a_shell_counts_its_faces_before_its_edges(tmp_path, element_type, dim, side):
    path = write_exodus(tmp_path / "a.exo", CUBE[:4, :dim], [(element_type, [[1, 2, 3, 4]])], [([1], [side])])
    assert places(read_mesh(path), "1", 1) == [(1, 0.5)]


def test_side_sets_count_elements_through_all_blocks(tmp_path):
    blocks = [("BAR2", [[1, 3]]), ("TRI3", [[1, 2, 3]]), ("TRI3", [[1, 3, 4]])]
    mesh = read_mesh(write_exodus(tmp_path / "a.g", CUBE[:4, :2], blocks, [([2], [1]), ([3], [3])]))
    assert places(mesh, "2", 1) == [(0, 0.5)]
    assert places(mesh, "3", 2) == [(0.333, 0.667)]


def test_a_truncated_file_is_not_read_as_zeros(tmp_path):
    path = write_exodus(tmp_path / "a.e", CUBE, [("HEX8", [range(1, 9)])], node_sets=[[1, 2]])
    path.write_bytes(path.read_bytes()[:-1])
    assert "the header announces" in refusal(path)


def test_missing_netcdf4_names_the_cure(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match="pip install netCDF4"):
        exodus.read(tmp_path / "a.e")
