"""A damaged file gives a mesh or an InputError, in silence."""

import json
import os
import subprocess
import sys

import meshio
import pytest

from tests.readers.support import CUBE, FIXTURES, write_exodus, write_med


def check_mutants(folder, count, sources):
    run = subprocess.run(
        [sys.executable, "-m", "tests.readers.mutate", folder, str(count), *sources],
        cwd=FIXTURES.parents[2],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr) == (0, "")
    outcomes = json.loads(run.stdout)
    assert outcomes["read"] + outcomes["refused"] == count * len(sources)
    assert outcomes["refused"] > 0


@pytest.mark.parametrize("count", [60, pytest.param(1500, marks=pytest.mark.verify)])
def test_formats_read_in_process(tmp_path, exported, count):
    texts = [path for path in sorted(FIXTURES.iterdir()) if path.suffix not in (".vtu", ".xdmf")]
    check_mutants(tmp_path, count, [*texts, *sorted(exported.glob("version_*_1.msh"))])


@pytest.mark.parametrize("count", [10, pytest.param(500, marks=pytest.mark.verify)])
def test_mixed_shapes(tmp_path, exported, count):
    meshio.write(tmp_path / "binary.vtk", meshio.read(exported / "mixed1.vtk"))
    names = ["mixed1.inp", "mixed2.inp", "mixed2.bdf", "mixed2.unv", "mixed2.vtk", "mixed2full.msh"]
    check_mutants(tmp_path, count, [tmp_path / "binary.vtk", *(exported / name for name in names)])


@pytest.mark.verify
@pytest.mark.parametrize("count", [2, pytest.param(50, marks=pytest.mark.verify)])
def test_formats_read_in_a_child(tmp_path, exported, count):
    sources = [FIXTURES / "tags.vtu", FIXTURES / "tag_grids.xdmf", write_med(tmp_path / "a.med", ["other"])]
    for name, file_format in [("classic.e", "NETCDF3_64BIT_OFFSET"), ("hdf5.e", "NETCDF4")]:
        sources.append(write_exodus(tmp_path / name, CUBE, [("HEX", [range(1, 9)])], [([1], [2])], [[1]], file_format))
    meshio.write(tmp_path / "a.meshb", meshio.Mesh(CUBE, [("hexahedron", [range(8)])]))
    check_mutants(tmp_path, count, [*sources, tmp_path / "a.meshb", exported / "box.step"])
