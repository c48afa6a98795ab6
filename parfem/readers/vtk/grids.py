"""From grids of cells with arrays of values to a mesh, with the integer arrays as sets."""

import re
from dataclasses import dataclass

import numpy as np

from parfem.mesh.roots.node_sets import entity_keys
from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged
from parfem.readers.gmsh.element_types import reordered_if_gmsh_wrote
from parfem.readers.raw_mesh import FAMILIES, USE_PLAIN_CELLS, Elements, RawMesh, type_name

# An array with more values than this, or with one of these names, numbers things rather than grouping them.
_MOST_TAGS = 1000
_NUMBERINGS = re.compile(r"vtk.*|gmsh:dim_tags|(global|pedigree|original).*ids?", re.I)
# The node counts at which these have the node order of VTK's plain cells.
_LAGRANGE = {
    "VTK_LAGRANGE_CURVE": ("line", (2, 3)),
    "VTK_LAGRANGE_TRIANGLE": ("triangle", (3, 6)),
    "VTK_LAGRANGE_QUADRILATERAL": ("quad", (4, 9)),
    "VTK_LAGRANGE_TETRAHEDRON": ("tetra", (4, 10)),
    "VTK_LAGRANGE_HEXAHEDRON": ("hexahedron", (8,)),
    "VTK_LAGRANGE_WEDGE": ("wedge", (6, 18)),
}
# Gmsh gives these the type of the first-order cell.
_MISTYPED = {("pyramid", 13), ("pyramid", 14), ("wedge", 15), ("wedge", 18)}


@dataclass(frozen=True)
class Grid:
    """The `cell_data` count through the `blocks`, whose types have meshio's names."""

    blocks: list[Elements]
    cell_data: dict[str, np.ndarray]
    point_data: dict[str, np.ndarray]


def mesh_of_grids(points: np.ndarray, grids: list[Grid]) -> RawMesh:
    raw = RawMesh(points)
    tagged: list[tuple[str, np.ndarray, np.ndarray]] = []
    for grid in grids:
        earlier = len(raw.blocks)
        elements = np.concatenate([np.empty(0, int), *(_add(raw, block, earlier) for block in grid.blocks)])
        for name, values in grid.cell_data.items():
            if (tags := as_tags(name, values, len(elements))) is not None:
                tagged.append((name, elements, tags))
        for name, values in grid.point_data.items():
            if (tags := as_tags(name, values, len(raw.points))) is not None:
                raw.add_node_tags(tags, "nodes_" if name == "medit:ref" else f"{name}_")
    for name, elements, tags in tagged:
        raw.add_tags(elements, tags, f"{name}_" if len(tagged) > 1 else "")
    return raw


def _add(raw: RawMesh, block: Elements, earlier: int) -> np.ndarray:
    """Add a block and return its elements' indices. Cells that one of the `earlier` blocks holds are found there."""
    if block.cell_type.startswith("poly"):
        raise InputError(f"{block.cell_type} cells are not supported. Convert them to triangles or tetrahedra.")
    cell_type, nodes = block.cell_type, block.nodes.astype(np.int64, casting="same_kind")
    if (cell_type, nodes.shape[1]) == ("pixel", 4):
        cell_type, nodes = "quad", nodes[:, [0, 1, 3, 2]]
    elif (cell_type, nodes.shape[1]) == ("voxel", 8):
        cell_type, nodes = "hexahedron", nodes[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    elif cell_type in _LAGRANGE and nodes.shape[1] in _LAGRANGE[cell_type][1]:
        cell_type = type_name(_LAGRANGE[cell_type][0], nodes.shape[1])
    elif (cell_type, nodes.shape[1]) in _MISTYPED:
        cell_type = type_name(cell_type, nodes.shape[1])
    elements = Elements(cell_type, nodes, block.labels)
    if elements.family in FAMILIES and cell_type != type_name(elements.family, nodes.shape[1]):
        raise InputError(f"the {cell_type} cells have {nodes.shape[1]} nodes. {USE_PLAIN_CELLS}")
    if earlier and raw.blocks[0].cell_type == cell_type:
        cells = raw.blocks[0].nodes
        keys, wanted = np.split(entity_keys(np.concatenate([cells, nodes])), [len(cells)])
        order = np.argsort(keys)
        found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        if (keys[found] == wanted).all():
            return found
    return raw.add(reordered_if_gmsh_wrote(raw.points, elements))


def as_tags(name: str, values: np.ndarray, count: int) -> np.ndarray | None:
    """The `values` of `count` cells or points as the numbers of groups, or None if they are something else."""
    if values.dtype.kind not in "iu" or values.size != len(values) or _NUMBERINGS.fullmatch(name):
        return None
    if len(values) != count:
        raise damaged(f"array {name!r} has {len(values)} values where {count} belong")
    return values.ravel().astype(np.int64) if values.any() and len(np.unique(values)) <= _MOST_TAGS else None
