"""From a file's elements and groups to a checked mesh of top-dimension cells and its sets."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from parfem.mesh.roots.adjacency import Adjacency
from parfem.mesh.roots.node_sets import entities_among
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh
from parfem.parallel.errors import InputError
from parfem.readers.groups import Entities, with_node_sets
from parfem.readers.merging import merged
from parfem.readers.raw_mesh import RawMesh
from parfem.readers.remarks import Remark
from parfem.readers.splitting.mesh import READABLE_TYPES, needs_splitting, split_plane_cells, split_solids
from parfem.readers.straightening import straightened
from parfem.readers.touching import touching_warnings
from parfem.readers.validity import CellNamer, check_cells, check_nodes_differ, determinant_ranges

# Powers of a length up to the sixth must not overflow.
_LARGEST_COORDINATE = 1e30
_SAVE_THE_CELLS = "Gmsh saves only what is in a physical group, so add a Physical Surface (2D) or Physical Volume (3D)."


def to_root_mesh(raw: RawMesh, *, merge: bool = False, straight: bool = False) -> RootMesh:
    """`merge` joins the nodes that coincide, and `straight` straightens all cells."""
    dim = max((block.dimension for block in raw.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(f"there are no 2D or 3D cells. Mesh the surfaces or volumes. {_SAVE_THE_CELLS}")
    _check_types(raw, dim)
    points = _coordinates(raw, _used_nodes(raw, dim), dim)
    raw = merged(raw, points, dim) if merge else raw
    blocks, elements = _cells(raw, dim)

    def name_file_cell(cell: int) -> str:
        ((index, (row,)),) = raw.by_block(elements[[cell]])
        block = raw.blocks[index]
        label = elements[cell] + 1 if block.labels is None else block.labels[row]
        centre = ", ".join(f"{x:.6g}" for x in points[block.nodes[row]].mean(axis=0))
        return f"element {label}{f' of {block.part}' if block.part else ''} ({block.cell_type} near ({centre}))"

    if not needs_splitting(blocks):
        mesh = RootMesh(points, blocks)
    elif dim == 2:
        mesh = split_plane_cells(points, blocks)
    else:
        mesh = split_solids(points, blocks, _regions(raw)[elements], _quadrilaterals(raw), straight, name_file_cell)
    split = mesh.split
    mesh, adjacency = _checked(mesh, straight, lambda cell: name_file_cell(split.parents[cell] if split else cell))

    entities = Entities(raw, mesh, elements)
    sets = with_node_sets(raw, _used_nodes(raw, dim), entities.element_sets())
    for name, count in entities.left_out().items():
        raw.remarks.add(Remark.ELEMENTS, f"{count} {name}")
    if dim == 3:
        raw.remarks.places.pop(Remark.AXISYMMETRIC, None)
    remarks = raw.remarks.warnings(_inner_surfaces(sets, adjacency, dim) if raw.remarks.ties else set())
    warnings = [*remarks, *mesh.warnings, *touching_warnings(mesh, adjacency, merge)]
    return replace(mesh, sets=sets, file_points=raw.file_points or len(raw.points), warnings=warnings)


def _check_types(raw: RawMesh, dim: int) -> None:
    refused: Counter[str] = Counter()
    for block in raw.blocks:
        if block.dimension == dim and block.cell_type not in READABLE_TYPES:
            refused[block.cell_type] += len(block.nodes)
    if +refused:
        raise InputError(
            f"the mesh has {' and '.join(f'{count} {name}' for name, count in (+refused).items())} cells, which are "
            "not supported. Mesh with order 1 or 2."
        )


def _used_nodes(raw: RawMesh, dim: int) -> np.ndarray:
    used = np.zeros(len(raw.points), bool)
    for block in raw.blocks:
        if block.dimension == dim:
            used[block.nodes] = True
    return used


def _cells(raw: RawMesh, dim: int) -> tuple[list[CellBlock], np.ndarray]:
    """One block for each type of cell, and the element that each cell is."""
    by_type = defaultdict(list)
    for index, block in enumerate(raw.blocks):
        if block.dimension == dim and len(block.nodes):
            by_type[block.cell_type].append(index)
    blocks = [
        CellBlock(cell_type, np.concatenate([raw.blocks[i].nodes for i in indices], dtype=np.int64))
        for cell_type, indices in by_type.items()
    ]
    return blocks, np.concatenate([np.arange(*raw.starts[i : i + 2]) for indices in by_type.values() for i in indices])


def _regions(raw: RawMesh) -> np.ndarray:
    """A number for each element, which differs between elements that are not in the same groups."""
    regions = np.zeros(raw.starts[-1], np.int64)
    for name, mark in zip(raw.element_groups, np.random.default_rng(0).integers(2**62, size=len(raw.element_groups))):
        regions[raw.elements_of(name)] ^= mark
    return regions


def _quadrilaterals(raw: RawMesh) -> np.ndarray:
    return np.concatenate([np.empty((0, 4), np.int64), *(b.nodes[:, :4] for b in raw.blocks if b.family == "quad")])


def _checked(mesh: RootMesh, straight: bool, name_cell: CellNamer) -> tuple[RootMesh, Adjacency]:
    check_nodes_differ(mesh, name_cell)
    ranges = determinant_ranges(mesh.points, mesh.blocks)
    if (mended := straightened(mesh, ranges, name_cell, straight)) is not mesh:
        ranges = determinant_ranges(mended.points, mended.blocks)
    return mended, check_cells(mended, ranges, name_cell)


def _inner_surfaces(sets: list[MeshSet], adjacency: Adjacency, dim: int) -> set[str]:
    """The names, in capitals, of the sets of facets that all have a cell on either side."""
    surfaces = [each for each in sets if each.dimension == dim - 1]
    facets = np.concatenate([adjacency.facets[:0], *(each.members for each in surfaces)])
    outer = entities_among(facets, adjacency.facets[adjacency.exterior])
    ends = np.cumsum([len(each.members) for each in surfaces], dtype=int)
    return {each.name.upper() for each, flags in zip(surfaces, np.split(outer, ends)) if not flags.any()}


def _coordinates(raw: RawMesh, used: np.ndarray, dim: int) -> np.ndarray:
    if raw.points.ndim != 2 or not dim <= raw.points.shape[1] <= 3:
        raise InputError(f"the cells are {dim}D but the nodes do not have {dim} coordinates. Export the mesh again.")
    points = raw.points.astype(np.float64)
    wrong = ~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1)
    if (wrong & used).any():
        node = int(np.argmax(wrong & used))
        raise InputError(
            f"node {node + 1 if raw.node_labels is None else raw.node_labels[node]} is at {points[node].tolist()}. "
            f"Coordinates must not be NaN, infinite or beyond {_LARGEST_COORDINATE:g}: correct it or mesh again."
        )
    points[wrong] = 0
    if dim < points.shape[1]:
        extent = np.ptp(points[used], axis=0)
        if extent[2] > 1e-7 * extent.max():
            raise InputError(
                "there are only surface (shell) cells, and they do not lie in a plane z = constant. Shells are not "
                f"supported: mesh the volume, or turn a plane mesh into the xy plane. {_SAVE_THE_CELLS}"
            )
    return np.ascontiguousarray(points[:, :dim])
