"""Result files, as meshio, VTK and our own reader see them."""

import meshio
import numpy as np
import pytest

import parfem
from parfem.io.frames import frame_paths, read_frame
from parfem.study.folder import Folder
from parfem.study.progress import Progress
from parfem.study.recorder import Recorder
from parfem.verdict.goals import Assessment
from tests.study import runs
from tests.support.cases import MESHES, dim_of, irregular_forest, unit_box


def displacement(x, degree, dim):
    return np.column_stack([x[:, 0] ** degree + x[:, 1], 2 * x[:, 1] - x[:, 0] * x[:, 1] ** (degree - 1), x[:, 2]])


def write_exact_solution(comm, shape, degree, output):
    formulas = [f"x^{degree} + y", f"2*y - x*y^{degree - 1}", "z"][: dim_of(shape)]
    case = {
        "mesh": {"file": "unused"},
        "physics": {"model": "elasticity", "degree": degree},
        "material": [{"E": 1, "nu": 0}, {"region": "left", "E": 1}],
        "exact": {"u": formulas},
        "boundary": [{"on": "boundary", "displacement": "exact"}],
        "solver": {"rtol": 1e-13},
    }
    forest = irregular_forest(comm, shape)
    study = parfem.Study(parfem.Case.from_dict(case), comm, forest=forest)
    solution = study.solve(parfem.adapt(forest, forest.leaves.root % 3 == 0)[0])
    (output / "frames").mkdir(exist_ok=True)
    Recorder(study, Folder(output), None, 0).record(
        Progress(), {"": Assessment(study.goal, solution, parfem.zz(solution))}
    )
    return solution.forest.cell_count


def read_with_vtk(path, time=None):
    reader = pytest.importorskip("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update() if time is None else reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    grid = grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid
    copy = grid.NewInstance()
    copy.DeepCopy(grid)
    return copy


def vtk_array(array):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array)


@pytest.fixture(scope="module", params=[(shape, degree) for shape in MESHES for degree in (1, 2)], ids=str)
def written(request, mpi, tmp_path_factory):
    (shape, degree), output = request.param, tmp_path_factory.mktemp("results")
    return output, mpi(1 + degree, write_exact_solution, shape, degree, output), degree, dim_of(shape)


def test_meshio_reads_a_frame(written):
    output, cells, degree, dim = written
    mesh = meshio.read(frame_paths(output)[1])
    x, stress = mesh.points, mesh.point_data["stress"]
    assert sum(len(block) for block in mesh.cells) == cells
    np.testing.assert_allclose(mesh.point_data["displacement"], displacement(x, degree, dim), atol=1e-9)
    np.testing.assert_allclose(stress[:, 0], degree * x[:, 0] ** (degree - 1), atol=1e-7)
    np.testing.assert_allclose(stress[:, [1, 3]].T, [(1 - x[:, 1] ** (degree - 1)) / 2] * 2, atol=1e-7)
    assert stress.shape == (len(x), 9) and mesh.point_data["von_mises"].shape == (len(x),)
    data = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    assert [set(data[name]) for name in ("rank", "level", "material")] == [set(range(1 + degree)), {0, 1}, {0, 1}]
    assert data["indicator"].shape == (cells,) and data["indicator"].max() < 1e-7


def test_vtk_interpolates_the_solution_in_positive_cells(written):
    output, cells, degree, dim = written
    grid = read_with_vtk(output / "results.xdmf")
    from vtkmodules.vtkCommonCore import reference

    assert grid.GetNumberOfCells() == cells and grid.GetPointData().GetArray("stress").GetNumberOfComponents() == 9
    points, values = vtk_array(grid.GetPoints().GetData()), vtk_array(grid.GetPointData().GetArray("displacement"))
    for number in range(cells):
        cell = grid.GetCell(number)
        nodes, mapped = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())], []
        for place in np.vstack([np.zeros(3), 1e-3 * np.eye(3)[:dim]]) + np.array([0.1, 0.2, 0.3]):
            weights = [0.0] * len(nodes)
            cell.EvaluateLocation(reference(0), place, [0.0] * 3, weights)
            mapped.append(weights @ points[nodes])
        np.testing.assert_allclose(weights @ values[nodes], displacement(np.array(mapped), degree, dim)[-1], atol=1e-9)
        assert np.linalg.det(np.subtract(mapped[1:], mapped[0])[:, :dim]) > 0


def test_our_reader_agrees_with_vtk(written):
    frame, grid = read_frame(written[0]), read_with_vtk(written[0] / "results.xdmf")
    np.testing.assert_array_equal(frame.cell_fields["level"], vtk_array(grid.GetCellData().GetArray("level")))
    nodes = np.concatenate([nodes.ravel() for _, _, nodes in frame.blocks])
    np.testing.assert_array_equal(nodes, vtk_array(grid.GetCells().GetConnectivityArray()))


def test_vtk_follows_a_changing_mesh_from_empty_ranks_on(mpi, tmp_path):
    case = {
        "mesh": unit_box("quadrilateral", 1),
        "physics": {"model": "diffusion", "source": 1},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "xmin", "value": 0}],
        "adapt": {"marking": "uniform", "max_cycles": 3, "tolerance": 0},
    }
    output = tmp_path / "a & <b>: é"
    mpi(5, runs.run, case, output)
    grids = [read_with_vtk(output / "results.xdmf", time) for time in (1, 2, 3)]
    assert [(grid.GetNumberOfCells(), grid.GetNumberOfPoints()) for grid in grids] == [(1, 4), (4, 9), (16, 25)]
    assert [grid.GetPointData().GetArray("u").GetRange() for grid in grids] == [pytest.approx((0, 0.5))] * 3


@pytest.mark.parametrize(("fields", "frames"), [("last", [2]), ("none", [])])
def test_fewer_frames(mpi, tmp_path, fields, frames):
    mpi(2, runs.run, runs.STEPPED, tmp_path, "steps.count=2", f"output.fields={fields}")
    assert list(frame_paths(tmp_path)) == frames and (tmp_path / "results.xdmf").exists() == bool(frames)
