"""Legacy files as VTK itself writes them."""

import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from tests.readers.support import CUBE, places, sizes

vtk = pytest.importorskip("vtk")

INTEGERS = ["Bit", "Char", "SignedChar", "UnsignedChar", "Short", "UnsignedShort", "Int", "UnsignedInt", "Long"]
INTEGERS += ["UnsignedLong", "LongLong", "UnsignedLongLong", "IdType"]
FORMS = pytest.mark.parametrize(("version", "binary"), [(42, False), (42, True), (51, False), (51, True)])


def array(kind, name, values, components=1):
    made = getattr(vtk, f"vtk{kind}Array")()
    made.SetName(name)
    made.SetNumberOfComponents(components)
    for start in range(0, len(values), components):
        made.InsertNextValue(values[start]) if kind == "String" else made.InsertNextTuple(values[start:][:components])
    return made


def interleaved_cells():
    grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    for point in [*CUBE[:4], (2, 0, 0), (-1, 0, 0)]:
        points.InsertNextPoint(point)
    grid.SetPoints(points)
    for kind, nodes in [(vtk.VTK_TRIANGLE, [1, 4, 2]), (vtk.VTK_PIXEL, [0, 1, 3, 2]), (vtk.VTK_TRIANGLE, [5, 0, 3])]:
        grid.InsertNextCell(kind, len(nodes), nodes)
    return grid


def written(path, grid, version, binary):
    writer = vtk.vtkDataSetWriter() if grid.IsA("vtkImageData") else getattr(vtk, f"{grid.GetClassName()}Writer")()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.SetFileVersion(version)
    writer.SetFileType(vtk.VTK_BINARY if binary else vtk.VTK_ASCII)
    assert writer.Write()
    return path


@FORMS
@pytest.mark.parametrize("active", [False, True])
def test_every_integer_type_gives_sets(tmp_path, version, binary, active):
    for kind in INTEGERS:
        grid, tag = interleaved_cells(), 1 if kind == "Bit" else 107
        (grid.GetCellData().SetScalars if active else grid.GetCellData().AddArray)(array(kind, "part", [0, tag, 0]))
        grid.GetCellData().AddArray(array("IdType", "vtkOriginalCellIds", [7, 8, 9]))
        mesh = read_mesh(written(tmp_path / "a.vtk", grid, version, binary))
        assert sizes(mesh) == {("0", 2): 2, (str(tag), 2): 1}, kind
        assert places(mesh, str(tag), 2) == [(0.5, 0.5)]


@FORMS
def test_other_data_is_passed_over(tmp_path, version, binary):
    grid = interleaved_cells()
    cells, points = grid.GetCellData(), grid.GetPointData()
    grid.GetFieldData().AddArray(array("Double", "TIME", [0.5]))
    cells.AddArray(array("String", "names", ["a b", "", "c" * 70]))
    cells.AddArray(array("Bit", "shown", [1, 0, 1]))
    cells.AddArray(array("Int", "2nd", [4, 5, 4]))
    cells.SetGlobalIds(array("IdType", "numbers", [1, 2, 3]))
    points.SetNormals(array("Float", "normals", [0, 0, 1] * 6, 3))
    points.SetTCoords(array("Float", "texture", [0, 1] * 6, 2))
    points.SetScalars(array("UnsignedChar", "colours", [9, 9, 9] * 6, 3))
    points.GetNormals().GetRange(-1)  # which is then written as metadata
    assert sizes(read_mesh(written(tmp_path / "a.vtk", grid, version, binary))) == {("4", 2): 2, ("5", 2): 1}


@pytest.mark.parametrize("kind", ["ImageData", "RectilinearGrid", "StructuredGrid"])
@pytest.mark.parametrize("layers", [1, 2])
def test_structured_grids(tmp_path, kind, layers):
    grid = getattr(vtk, f"vtk{kind}")()
    grid.SetDimensions(3, 3, layers)
    if kind == "ImageData":
        grid.SetSpacing(1, 2, 3)
    elif kind == "RectilinearGrid":
        for axis, values in zip("XYZ", [[0, 1, 2], [0, 2, 4], [0, 3][:layers]]):
            getattr(grid, f"Set{axis}Coordinates")(array("Double", axis, values))
    else:
        grid.SetPoints(vtk.vtkPoints())
        for point in [(x, y, z) for z in (0, 3)[:layers] for y in (0, 2, 4) for x in (0, 1, 2)]:
            grid.GetPoints().InsertNextPoint(point)
    grid.GetCellData().AddArray(array("Short", "part", [1, 2, 1, 1]))
    mesh = read_mesh(written(tmp_path / "a.vtk", grid, 51, False))
    assert inspect_mesh(mesh)["measure"] == pytest.approx(8 if layers == 1 else 24)
    assert places(mesh, "2", mesh.dim) == [(1.5, 1, 1.5)[: mesh.dim]]
