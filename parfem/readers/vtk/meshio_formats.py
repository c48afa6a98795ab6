"""VTU, XDMF and binary Medit files, read by meshio. Runs in a child process."""

import contextlib
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type
from meshio.xdmf.main import XdmfReader

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged
from parfem.readers.from_meshio import grid_of
from parfem.readers.raw_mesh import USE_PLAIN_CELLS, RawMesh
from parfem.readers.vtk.grids import mesh_of_grids

_SKIPPED_CELLS = re.compile(r"cannot handle \(type (\d+)|know (Gmf(?:Tri|Quad|Tet|Hex|Pri|Pyr|Poly)\w+)")
_VOXEL = 11


def read(path: Path) -> RawMesh:
    _complete_meshio()
    meshes = _grids(path)
    return mesh_of_grids(np.asarray(meshes[0].points), [grid_of(mesh) for mesh in meshes])


def _complete_meshio() -> None:
    """Its tables lack some cells that it has names for."""
    meshio._mesh.topological_dimension.update(dict.fromkeys(["wedge15", "pyramid13", "voxel"], 3))
    meshio._common.num_nodes_per_cell.update(wedge15=15, pyramid13=13, voxel=8)
    meshio._vtk_common.vtk_to_meshio_type[_VOXEL] = "voxel"
    meshio.xdmf.main.translate_mixed_cells = _mixed_cells


def _mixed_cells(data: np.ndarray) -> list[meshio.CellBlock]:
    """XDMF's mixed topology gives each cell's type and then its nodes. meshio takes only first-order types."""
    values, at, runs = data.ravel().tolist(), 0, [("", [[0]])]
    while at < len(values):
        if values[at] not in xdmf_idx_to_meshio_type:
            raise InputError(f"cells of type {values[at]} are not supported. {USE_PLAIN_CELLS}")
        cell_type = xdmf_idx_to_meshio_type[values[at]]
        count = meshio._common.num_nodes_per_cell[cell_type]
        if cell_type == "line" and values[at + 1] != count:
            raise InputError("lines through more than two points are not supported. Divide them, or leave them out.")
        at += 1 + (cell_type == "line") + count
        if runs[-1][0] != cell_type:
            runs.append((cell_type, []))
        runs[-1][1].append(values[at - count : at])
    if at > len(values):
        raise damaged("the last cell is incomplete")
    return [meshio.CellBlock(cell_type, np.array(cells)) for cell_type, cells in runs[1:]]


def _grids(path: Path) -> list[meshio.Mesh]:
    suffix = path.suffix.lower()
    if suffix == ".vtu" and path.read_bytes().partition(b"<AppendedData")[0].count(b"<Piece") > 1:
        # meshio would keep the last piece only.
        raise InputError("the grid is in several pieces. Merge them, as with ParaView's Clean to Grid, and save again.")
    # meshio only prints a warning when it leaves cells out.
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        readers = {".vtu": meshio.vtu.read, ".meshb": _binary_medit}
        grids = [readers[suffix](str(path))] if suffix in readers else _xdmf_grids(path)
    warnings = " ".join(printed.getvalue().split())
    if skipped := _SKIPPED_CELLS.search(warnings):
        raise InputError(f"cells of type {skipped[1] or skipped[2]} are not supported. {USE_PLAIN_CELLS}")
    if "End-of-file" in warnings:
        raise damaged("the file has no end mark")
    return grids


def _binary_medit(path: str) -> meshio.Mesh:
    with open(path, "rb") as file:
        return meshio.medit._medit.read_binary_buffer(file)


def _xdmf_grids(path: Path) -> list[meshio.Mesh]:
    """meshio reads one grid, but DOLFINx writes the mesh and then a grid on the same points for each set of tags."""
    root = ElementTree.parse(path).getroot()
    grids = root.findall("Domain/Grid")
    if not grids or grids[0].find("Geometry") is None:
        raise InputError("the first grid has no geometry of its own. Export the mesh alone, as one uniform grid.")
    # XDMF's type names may have any letter case, and meshio knows only one.
    spellings = {name.lower(): name for name in [*xdmf_to_meshio_type, "Mixed"]}
    for topology in root.iter("Topology"):
        for key in topology.attrib.keys() & {"Type", "TopologyType"}:
            topology.set(key, spellings.get(topology.attrib[key].lower(), topology.attrib[key]))
    geometry, reader, meshes = grids[0].findall("Geometry")[0], XdmfReader(str(path)), []
    points = geometry.findtext("DataItem", "").strip()
    for grid in grids:
        if grid.find("Topology") is None:
            continue
        if grid.findtext("Geometry/DataItem", points).strip() != points:
            raise InputError("the file holds several meshes. Export exactly one.")
        single = ElementTree.Element("Xdmf")
        alone = ElementTree.SubElement(ElementTree.SubElement(single, "Domain"), "Grid", grid.attrib)
        alone.extend([geometry, *grid.findall("Topology"), *grid.findall("Attribute")])
        meshes.append((reader.read_xdmf2 if root.get("Version", "3").startswith("2") else reader.read_xdmf3)(single))
    return meshes
