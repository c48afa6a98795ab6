"""A `meshio.Mesh` that a script has made or read."""

from itertools import accumulate

import meshio
import numpy as np

from parfem.readers.raw_mesh import Elements, RawMesh, family_of
from parfem.readers.vtk.grids import Grid, mesh_of_grids

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}  # of all that are not solid


def grid_of(mesh: meshio.Mesh) -> Grid:
    blocks = [Elements(b.type, np.empty(0) if b.type.startswith("poly") else b.data) for b in mesh.cells]
    return Grid(
        blocks, {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}, mesh.point_data
    )


def raw_mesh_of(mesh: meshio.Mesh) -> RawMesh:
    """Its sets are the `cell_sets`, the `point_sets`, Gmsh's named groups, and the values of integer arrays."""
    grid = grid_of(mesh)
    raw = mesh_of_grids(np.asarray(mesh.points, float), [grid])
    starts = [0, *accumulate(len(block) for block in mesh.cells)]
    for name, parts in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            raw.element_groups[name] = [
                s + np.asarray(part, np.int64) for s, part in zip(starts, parts) if part is not None
            ]
    for name, nodes in mesh.point_sets.items():
        raw.node_groups[name] = [np.asarray(nodes, np.int64)]
    if (tags := grid.cell_data.get("gmsh:physical")) is not None:
        dims = np.repeat([_DIMENSIONS.get(family_of(block.type), 3) for block in mesh.cells], np.diff(starts))
        for name, (tag, dim) in mesh.field_data.items():
            raw.element_groups.setdefault(name, [np.flatnonzero((tags == tag) & (dims == dim))])
    return raw
