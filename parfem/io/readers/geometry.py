"""Geometry files (.geo, STEP, BREP), meshed by the gmsh module. Runs in a child process."""

import math
import tempfile
from pathlib import Path
from typing import Any

from parfem.io.readers import gmsh_file
from parfem.io.readers.faults import machine_memory
from parfem.io.readers.raw_mesh import RawMesh
from parfem.parallel.errors import InputError

_ENTITY_NAMES = ("point", "curve", "surface", "volume")
# Set before the file is opened, so that a .geo script may choose otherwise. Both algorithms are Delaunay.
_DEFAULTS = {"General.Terminal": 0, "Mesh.Algorithm": 5, "Mesh.Algorithm3D": 1, "Mesh.RandomSeed": 1}
_ONE_THREAD = dict.fromkeys(["General.NumThreads", *(f"Mesh.MaxNumThreads{dim}D" for dim in (1, 2, 3))], 1)
_OUTPUT = {"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 1, "Mesh.SaveAll": 0, "Mesh.PartitionSplitMeshFiles": 0}
_CELLS_PER_UNIT_MEASURE = {2: 2.3, 3: 4.5}
_BYTES_PER_CELL = 500


def read(path: Path, size: float | None, order: int | None) -> RawMesh:
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"size = {size} is not a length. Give the largest edge length of a cell, above zero.")
    if order not in (None, 1, 2):
        raise InputError(f"order = {order} is not supported. Use 1 or 2.")
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"meshing a geometry file needs the gmsh module, which did not load ({error}). Install it with "
            "`pip install gmsh` (it needs the system's libGLU), or give a mesh file."
        ) from None
    gmsh.initialize(readConfigFiles=False)
    with tempfile.TemporaryDirectory() as folder:
        meshed = Path(folder, "mesh.msh")
        try:
            _mesh(gmsh, path, size, order)
            _set_options(gmsh, _OUTPUT)
            gmsh.write(str(meshed))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"Gmsh failed: {error}. Open the file in Gmsh and correct the geometry.") from None
        return gmsh_file.read(meshed)


def _set_options(gmsh: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def _mesh(gmsh: Any, path: Path, size: float | None, order: int | None) -> None:
    _set_options(gmsh, _DEFAULTS | _ONE_THREAD)
    gmsh.open(str(path))
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise InputError("the geometry has no surfaces or volumes. Add them, or export it again as a solid.")
    if path.suffix.lower() != ".geo" and len(gmsh.model.getEntities(dim)) > 1:
        _join_touching_bodies(gmsh, dim)
    _set_options(gmsh, _ONE_THREAD)
    # The built-in kernel's curvatures are noisy, and integrating them to Gmsh's own precision can take minutes.
    if gmsh.option.getNumber("Mesh.MeshSizeFromCurvature") and not gmsh.model.occ.getEntities():
        _set_options(gmsh, {"Mesh.LcIntegrationPrecision": 1e-4})
    if size is not None:
        _set_options(
            gmsh, {"Mesh.MeshSizeMax": size, "Mesh.MeshSizeMin": min(size, gmsh.option.getNumber("Mesh.MeshSizeMin"))}
        )
    # A script that meshes for itself may go on to refine or recombine, and meshing again would undo that.
    if size is not None or not len(gmsh.model.mesh.getElementTypes(dim)):
        _check_cell_count(gmsh, dim, gmsh.option.getNumber("Mesh.MeshSizeMax"))
        order = order or int(gmsh.option.getNumber("Mesh.ElementOrder"))
        _set_options(gmsh, {"Mesh.ElementOrder": 1})
        gmsh.model.mesh.generate(dim)
    if order is not None:
        gmsh.model.mesh.setOrder(order)
    if order == 2:
        _untangle(gmsh, dim)
    _name_entities(gmsh, dim)


def _join_touching_bodies(gmsh: Any, dim: int) -> None:
    """Give the solids of an assembly common faces where they touch, so that their meshes match there."""
    gmsh.model.occ.fragment(gmsh.model.getEntities(dim), [])
    gmsh.model.occ.synchronize()


def _check_cell_count(gmsh: Any, dim: int, size: float) -> None:
    if size <= 0:
        raise InputError("the script sets Mesh.MeshSizeMax to zero or less. Give it a length.")
    try:
        measure = sum(abs(gmsh.model.occ.getMass(*entity)) for entity in gmsh.model.getEntities(dim))
    except Exception:
        # Gmsh's built-in kernel cannot measure, so the bounding box stands in.
        box = gmsh.model.getBoundingBox(-1, -1)
        measure = math.prod(sorted(box[3 + axis] - box[axis] for axis in range(3))[-dim:])
    cells = math.prod([_CELLS_PER_UNIT_MEASURE[dim] * measure, *[1 / size] * dim])
    if cells * _BYTES_PER_CELL > machine_memory() / 2:
        raise InputError(
            f"size = {size:g} would make about {cells:.1e} cells, more than the memory holds. Give a larger size, in "
            "the geometry's units (millimetres for STEP)."
        )


def _untangle(gmsh: Any, dim: int) -> None:
    """Curving the boundary can turn the cells beside it inside out."""
    cells = [tag for tags in gmsh.model.mesh.getElements(dim)[1] for tag in tags.tolist()]
    for optimiser in ("HighOrder", "HighOrderElastic", "HighOrder"):
        if not cells or gmsh.model.mesh.getElementQualities(cells, "minSJ").min() > 0.05:
            return
        gmsh.model.mesh.optimize(optimiser)


def _name_entities(gmsh: Any, dim: int) -> None:
    """Give every entity a group if the file has none, and every region one if only boundaries have groups."""
    if gmsh.model.getPhysicalGroups(dim):
        return
    for dimension, tag in gmsh.model.getEntities(dim if gmsh.model.getPhysicalGroups() else -1):
        gmsh.model.addPhysicalGroup(dimension, [tag], name=f"{_ENTITY_NAMES[dimension]}_{tag}")
