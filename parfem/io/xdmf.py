"""Results as XDMF and HDF5: one pair of files for each frame, and `results.xdmf` for the series."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from parfem.fem.space import Space
from parfem.io.files import replace_text, writing
from parfem.io.frames import FORMAT, TOPOLOGIES
from parfem.io.hdf5 import write_rows
from parfem.mesh.roots.vtk_order import from_vtk, permuted_nodes
from parfem.mesh.shapes import Shape
from parfem.models.solid import STRESS_COMPONENTS
from parfem.parallel import reductions
from parfem.parallel.errors import collective, warn
from parfem.readers.raw_mesh import type_name

# Meshio cannot read quadratic cells of mixed shapes. There a triangle is written as a quadrilateral with one side
# collapsed, whose functions include the triangle's: these of its nodes, and a centre with these weights.
_COLLAPSED_NODES = [0, 1, 2, 2, 3, 4, 2, 5]
_COLLAPSED_CENTRE = np.array([-1, -1, 0, 2, 4, 4]) / 8
# VTK's reader takes no field of six components in our order, so symmetric tensors are written in full.
_FULL_TENSOR = [STRESS_COMPONENTS.index("".join(sorted(row + column))) for row in "xyz" for column in "xyz"]
_MESHIO_FAMILIES = {"triangle": "triangle", "quadrilateral": "quad", "tetrahedron": "tetra", "hexahedron": "hexahedron"}


def write_frame(
    path: Path,
    space: Space,
    points: np.ndarray,
    node_fields: Mapping[str, np.ndarray],
    cell_fields: Mapping[str, np.ndarray],
    marks: str,
) -> None:
    """Write `path` and the HDF5 file beside it. `points` and `node_fields` have a row for each node. Collective."""
    comm, forest = space.comm, space.forest
    mine = np.flatnonzero(space.owners == comm.rank)
    blocks = {shape.name: _vtk_nodes(space, points, shape, cells) for shape, cells in forest.by_shape()}
    collapsing = len(blocks) > 1 and space.degree == 2
    collapsed = blocks["triangle"] if collapsing else np.empty((0, 6), int)
    starts = reductions.offsets(comm, len(mine) + len(collapsed))
    numbers = _numbers(space, mine, starts)
    blocks = {name: numbers[nodes] for name, nodes in blocks.items()}
    if collapsing:
        centres = np.arange(starts[comm.rank + 1] - len(collapsed), starts[comm.rank + 1], dtype=numbers.dtype)
        blocks["triangle"] = np.column_stack([blocks["triangle"][:, _COLLAPSED_NODES], centres])
    if collapsing or len(blocks) == 1:
        shape_name = "quadrilateral" if collapsing else forest.shapes[0].name
        topology, nodes = TOPOLOGIES[shape_name, space.degree][0], np.concatenate(list(blocks.values()))
    else:
        rows = [np.insert(nodes, 0, TOPOLOGIES[name, 1][1], axis=1).ravel() for name, nodes in blocks.items()]
        topology, nodes = "Mixed", np.concatenate(rows)

    def at_points(values: np.ndarray) -> np.ndarray:
        return _spatial(np.concatenate([values[mine], _COLLAPSED_CENTRE @ values[collapsed]]))

    order = np.concatenate([cells for _, cells in forest.by_shape()])
    arrays = {"points": at_points(points), "cells": nodes}
    arrays |= {name: at_points(values) for name, values in node_fields.items()}
    arrays |= {name: values[order] for name, values in cell_fields.items()}
    data = path.with_suffix(".h5")
    sizes = write_rows(comm, data, arrays, {"parfem_format": str(FORMAT), "marks": marks})

    def item(parent: ElementTree.Element, name: str) -> None:
        array = arrays[name]
        ElementTree.SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, (sizes[name], *array.shape[1:]))),
            NumberType="Float" if array.dtype.kind == "f" else "Int",
            Precision=str(array.itemsize),
            Format="HDF",
        ).text = f"{data.name}:/{name}"

    grid = ElementTree.Element("Grid", Name=path.stem, GridType="Uniform")
    cells = ElementTree.SubElement(grid, "Topology", TopologyType=topology, NumberOfElements=str(forest.cell_count))
    item(cells, "cells")
    item(ElementTree.SubElement(grid, "Geometry", GeometryType="XYZ"), "points")
    for centre, names in (("Node", node_fields), ("Cell", cell_fields)):
        for name in names:
            kind = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}.get(arrays[name].shape[1:], "Matrix")
            item(ElementTree.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre), name)
    with collective(comm):
        if comm.rank == 0:
            _write_xdmf(path, _text(grid))


def _numbers(space: Space, mine: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Of all of this rank's nodes, when each rank numbers those that it owns from its start."""
    numbers = np.zeros(space.size, np.int32 if starts[-1] < 2**31 else np.int64)
    numbers[mine] = starts[space.comm.rank] + np.arange(len(mine))
    space.sharing.copy_from(space.owners, numbers)
    return numbers


def gathered_mesh(
    space: Space, points: np.ndarray, node_fields: Mapping[str, np.ndarray], cell_fields: Mapping[str, np.ndarray]
) -> Any:
    """The same as a `meshio.Mesh` on rank 0. Collective."""
    import meshio

    comm, mine = space.comm, np.flatnonzero(space.owners == space.comm.rank)
    numbers, by_shape = _numbers(space, mine, reductions.offsets(comm, len(mine))), list(space.forest.by_shape())

    def whole(part: np.ndarray) -> np.ndarray:
        return np.concatenate(comm.gather(part) or [part])

    blocks = [(shape, whole(numbers[_vtk_nodes(space, points, shape, cells)])) for shape, cells in by_shape]
    mesh = meshio.Mesh(
        whole(_spatial(points[mine])),
        [(type_name(_MESHIO_FAMILIES[shape.name], nodes.shape[1]), nodes) for shape, nodes in blocks],
        {name: whole(_spatial(values[mine])) for name, values in node_fields.items()},
        {name: [whole(values[cells]) for _, cells in by_shape] for name, values in cell_fields.items()},
    )
    return mesh if comm.rank == 0 else None


class Series:
    """The file that lists frames with their times. Not collective."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._grids: dict[Path, str] = {}
        if "\\" in str(path.absolute()):
            warn(
                "output-name",
                f"{path.parent}: ParaView will show no results from a folder with a backslash in its path, which it "
                "takes for a slash; rename the folder, or give the output with /",
            )

    def write(self, frames: Sequence[tuple[Path, float]]) -> None:
        """Frames that have been deleted, say to free some space, are left out."""
        for frame, time in frames:
            if frame not in self._grids:
                self._grids[frame] = self._grid(frame, time)
        if any(grids := [self._grids[frame] for frame, _ in frames]):
            opening = '<Grid Name="results" GridType="Collection" CollectionType="Temporal">'
            _write_xdmf(self.path, f"{opening}\n", *grids, "</Grid>\n")
        else:
            with writing(self.path):
                self.path.unlink(missing_ok=True)

    @staticmethod
    def _grid(frame: Path, time: float) -> str:
        try:
            grid = next(ElementTree.parse(frame).iter("Grid"))
        except (OSError, ElementTree.ParseError):
            return ""
        grid.insert(0, ElementTree.Element("Time", Value=repr(time)))
        for item in grid.iter("DataItem"):
            item.text = f"{frame.parent.name}/{item.text}"
        return _text(grid) if frame.with_suffix(".h5").exists() else ""


def _text(grid: ElementTree.Element) -> str:
    ElementTree.indent(grid, " ")
    return ElementTree.tostring(grid, "unicode").rstrip() + "\n"


def _write_xdmf(path: Path, *grid: str) -> None:
    replace_text(
        path,
        ['<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n', *grid, "</Domain>\n</Xdmf>\n"],
    )


def _spatial(values: np.ndarray) -> np.ndarray:
    """Scalars lose their axis of components, 2D vectors gain a z, and symmetric tensors become full."""
    match values.shape[1]:
        case 1:
            return values[:, 0]
        case 2:
            return np.pad(values, [(0, 0), (0, 1)])
        case 6:
            return values[:, _FULL_TENSOR]
    return values


def _vtk_nodes(space: Space, points: np.ndarray, shape: Shape, cells: np.ndarray) -> np.ndarray:
    """The cells' nodes in VTK's order, with mirrored cells turned to positive orientation."""
    count = len(shape.nodes(space.degree))
    nodes = space.cell_nodes[cells, :count]
    edges = [
        points[nodes[:, corner]] - points[nodes[:, 0]] for corner in (1, 2, 3 if shape.simplex else 4)[: shape.dim]
    ]
    if shape.dim == 2:
        mirrored = edges[0][:, 0] * edges[1][:, 1] < edges[0][:, 1] * edges[1][:, 0]
    else:
        mirrored = np.einsum("ci,ci->c", np.cross(edges[0], edges[1]), edges[2]) < 0
    x_and_y_swapped = shape.entity_at(shape.corners[:, [1, 0, 2][: shape.dim]])
    nodes[mirrored] = nodes[mirrored][:, permuted_nodes(shape, x_and_y_swapped)[:count]]
    return nodes[:, from_vtk(shape)[:count]]
