"""What a script gives a run, and gets back."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from tests.study import runs
from tests.support import REPOSITORY
from tests.support.cases import MESHES, dim_of, irregular_forest, irregular_mesh, randomly_refined, unit_box
from tests.support.geometry import OCC, model_file

pytestmark = pytest.mark.filterwarnings("ignore:no tolerance")
HEATED = {
    "physics": {"model": "diffusion"},
    "material": {"conductivity": 1},
    "boundary": [{"on": "xmin", "value": 0}, {"where": "x > 0.999", "flux": 2}],
}


def test_a_case_takes_numpy_values_and_paths(mpi, tmp_path):
    box = {"lower": np.zeros(2), "upper": (np.float32(1), np.int8(1)), "cells": np.array([2, 2]), "shape": "triangle"}
    case = HEATED | {"mesh": {"box": box}, "material": {"conductivity": np.int64(4)}, "adapt": {"coarsen": np.False_}}
    assert mpi(2, summary, case, tmp_path)["cycles"][0]["energy"] == pytest.approx(1)
    assert json.loads((tmp_path / "run.json").read_text())["case"]["mesh"]["box"]["cells"] == [2, 2]
    assert parfem.Case.from_dict(HEATED | {"mesh": {"file": Path("a/b.inp")}}).mesh.file == "a/b.inp"


def summary(comm, case, output=None, **options):
    return parfem.run(case, output, comm=comm, **options).summary


def test_replace_gives_a_checked_copy():
    case = parfem.Case.from_dict(HEATED | {"mesh": unit_box("triangle"), "adapt": {"max_cycles": 3}}, "here/a.toml")
    changed = case.replace({"adapt.tolerance": np.float64(0.2), "boundary[1].flux": 5, "adapt.max_cycles": None})
    assert (changed.adapt.tolerance, changed.boundary[1].flux, changed.adapt.max_cycles) == (0.2, 5, 20)
    assert (case.adapt.max_cycles, case.boundary[1].flux, changed.path) == (3, 2, case.path)
    for changes, words in ({"adapt.tolerence": 1}, 'mean "tolerance"'), ({"boundary.7.flux": 1}, "7.flux: that list"):
        with pytest.raises(parfem.InputError, match=words):
            case.replace(changes)


def bent(comm, shape):
    """Pure bending, which degree 2 holds exactly, on a distorted mesh with hanging nodes."""
    dim = dim_of(shape)
    case = {
        "mesh": unit_box("triangle"),
        "physics": {"model": "elasticity", "degree": 2},
        "material": {"E": 2, "nu": 0},
        "exact": {"u": ["x*y", "-x^2/2", 0][:dim]},
        "boundary": {"on": "boundary", "displacement": "exact"},
    }
    forest = randomly_refined(
        irregular_forest(comm, shape, 1 if dim == 3 else 2), 1, fraction=0.3 + (shape == "hexahedron")
    )
    return parfem.Result({}, parfem.Study(case, comm, forest=forest).solve(forest))


def read_at(comm, shape, points):
    result = bent(comm, shape)
    return result.at(points), result.at(points, "stress_xx"), result.at(points[0, 0], "ux"), result.at(points[:0])


@pytest.mark.parametrize(("shape", "ranks"), zip(MESHES, (1, 5, 3, 2, 3)))
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_values_at_points(mpi, shape, ranks, seed):
    points = np.random.default_rng(seed).uniform(-0.1, 1.1, (20, 10, dim_of(shape)))
    points[0, :3] = np.array([0.5, 0, 1])[:, None]
    x, y, off = points[..., 0], points[..., 1], abs(points - 0.5).max(axis=2) - 0.5
    answers = mpi.all(ranks, read_at, shape, points)
    u, stress, single, none = answers[0]
    assert np.isnan(u[off > 0.002]).all() and none.shape == (0, 10, dim_of(shape)) and single.shape == ()
    np.testing.assert_allclose(u[off <= 0][:, :2], np.stack([x * y, -(x**2) / 2], 2)[off <= 0], atol=1e-7)
    np.testing.assert_allclose(stress[off <= 0], 2 * y[off <= 0], atol=1e-6)
    assert all(np.array_equal(other[1], stress, equal_nan=True) for other in answers)


def probed_and_read(comm, path):
    places = [[1, 0], [np.cos(1), np.sin(1)], [1.3, 0.4], [2, 0]]
    case = {
        "mesh": {"file": path, "size": 0.5},
        "physics": {"model": "elasticity", "degree": 2},
        "material": {"E": 1, "nu": 0.3},
        "boundary": [{"at": [1, 0], "pressure": 1}, {"at": [2, 0], "displacement": [0, 0]}],
        "probe": [{"name": str(n), "at": at, "field": "von_mises"} for n, at in enumerate(places)],
    }
    result = parfem.run(case, comm=comm)
    return [*result.summary["cycles"][-1]["probes"].values(), np.nan], result.at([*places, [0, 0]], "von_mises")


def test_points_on_a_curved_face_read_as_probes_do(mpi, tmp_path):
    pytest.importorskip("gmsh")
    ring = "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    np.testing.assert_allclose(*mpi(3, probed_and_read, model_file(tmp_path, OCC + ring)), rtol=1e-10)


@pytest.mark.parametrize(("points", "field", "words"), [([0, 0], "mises", "von_mises"), ([0, 0, 0], None, "2 finite")])
def test_a_bad_request_for_values_is_refused(mpi, points, field, words):
    with pytest.raises(parfem.InputError, match=words):
        mpi(2, ask, points, field)


def ask(comm, points, field):
    return bent(comm, "triangle").at(points, field)


def whole(comm, shape):
    result = bent(comm, shape)
    return result.to_meshio(), result.solution.forest.cell_count


@pytest.mark.parametrize(("shape", "ranks"), [("mixed", 3), ("tetrahedron", 2), ("hexahedron", 1)])
def test_the_whole_mesh_comes_to_rank_0(mpi, tmp_path, shape, ranks):
    (mesh, count), *others = mpi.all(ranks, whole, shape)
    assert [other for other, _ in others] == [None] * (ranks - 1) and sum(map(len, mesh.cells)) == count
    assert len(np.unique(mesh.points.round(9), axis=0)) == len(mesh.points)
    np.testing.assert_allclose(mesh.point_data["displacement"][:, 0], mesh.points[:, :2].prod(axis=1), atol=1e-7)
    for block, levels in zip(mesh.cells, mesh.cell_data["level"]):
        # In VTK's order, the node after the corners halves the first edge.
        ends, middle = mesh.points[block.data[:, :2]], block.data[:, {6: 3, 9: 4, 10: 4, 27: 8}[block.data.shape[1]]]
        assert ends.mean(axis=1) == pytest.approx(mesh.points[middle]) and len(levels) == len(block)


def square_for_meshio():
    root = irregular_mesh("triangle", 3)
    sets = {each.name: each.members for each in root.sets}
    cells = [("triangle", root.blocks[0].nodes), ("line", sets["xmin"])]
    cell_sets = {"left": [sets["left"], None], "xmin": [[], np.arange(len(sets["xmin"]))]}
    return meshio.Mesh(root.points, cells, cell_sets=cell_sets, point_sets={"origin": sets["origin"].ravel()})


def run_on_mesh(comm, case, output=None, **options):
    return runs.run(comm, case, output, mesh=square_for_meshio() if comm.rank == 0 else None, **options)


@pytest.mark.parametrize("case", [HEATED, HEATED | {"mesh": unit_box("quadrilateral", refine=0)}])
def test_a_meshio_mesh_is_solved_with_its_sets(mpi, case):
    case = case | {"material": [{"conductivity": 2}, {"region": "left", "conductivity": 2}]}
    (cycle,) = mpi(3, solved_on_mesh, case)["cycles"]
    assert cycle["cells"] == 18 and cycle["energy"] == pytest.approx(2)


def solved_on_mesh(comm, case):
    return summary(comm, case, mesh=square_for_meshio())


def test_gmshs_named_groups_become_sets(mpi):
    square = square_for_meshio()
    # One number names a group in each dimension.
    tags = {"gmsh:physical": [np.ones(len(block), int) for block in square.cells]}
    mesh = meshio.Mesh(square.points, square.cells, cell_data=tags, field_data={"xmin": [1, 1], "plate": [1, 2]})
    case = HEATED | {"material": {"region": "plate", "conductivity": 2}}
    assert mpi(2, summary, case, mesh=mesh)["cycles"][0]["energy"] == pytest.approx(2)


def test_a_run_on_a_meshio_mesh_resumes_without_it(mpi, tmp_path):
    case = parfem.Case.from_dict(HEATED | {"mesh": {"file": "other.inp"}, "steps": {"count": 3}}).as_dict()
    mpi(2, run_on_mesh, case, tmp_path, signal=signal.SIGUSR1, after=2)
    (tmp_path / "checkpoint_00002.h5").unlink()  # as if it had been killed
    assert [cycle["energy"] for cycle in mpi(3, runs.resume, tmp_path)["cycles"]] == pytest.approx([4] * 3)


def test_what_is_no_mesh_is_refused(mpi):
    with pytest.raises(parfem.InputError, match=r"a meshio\.Mesh as mesh=, not 'a\.inp'"):
        mpi(2, summary, HEATED, mesh="a.inp")


def test_every_public_name_is_imported_for_type_checkers():
    source = Path(parfem.__file__).read_text()
    assert [n for n in parfem.__all__ if f"from {getattr(parfem, n).__module__} import {n} as {n}" not in source] == []


@pytest.mark.verify
def test_a_type_checker_sees_the_types(tmp_path):
    (tmp_path / "a.py").write_text("import parfem\nreveal_type(parfem.run({}).at([0, 0]).shape)\nparfem.runn\n")
    command = [sys.executable, "-m", "mypy", "--cache-dir", tmp_path, tmp_path / "a.py"]
    said = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, timeout=400).stdout
    assert "tuple[" in said.splitlines()[0] and 'has no attribute "runn"' in said and "1 error" in said
