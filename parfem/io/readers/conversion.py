"""From a file's elements and groups to a checked mesh of top-dimension cells and its sets."""

from collections import defaultdict

import numpy as np

from parfem.io.readers.faults import damaged
from parfem.io.readers.raw_mesh import FAMILIES, Elements, RawMesh
from parfem.io.readers.validity import check_cells
from parfem.mesh.roots.node_sets import distinct_entities, entities_among, entity_corners
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, MeshSet, RootMesh
from parfem.parallel.errors import InputError

# Powers of a length up to the sixth must not overflow.
_LARGEST_COORDINATE = 1e30
_SAVE_THE_CELLS = "Gmsh saves only what is in a physical group, so add a Physical Surface (2D) or Physical Volume (3D)."


def to_root_mesh(raw: RawMesh) -> RootMesh:
    dim = max((block.dimension for block in raw.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(f"there are no 2D or 3D cells. Mesh the surfaces or volumes. {_SAVE_THE_CELLS}")
    by_type = defaultdict(list)
    for index, block in enumerate(raw.blocks):
        if block.dimension == dim and len(block.nodes):
            by_type[block.cell_type].append(index)
    _check_types({cell_type: [raw.blocks[i] for i in indices] for cell_type, indices in by_type.items()})
    blocks = [
        CellBlock(cell_type, np.concatenate([raw.blocks[i].nodes for i in indices], dtype=np.int64))
        for cell_type, indices in by_type.items()
    ]
    order = [index for indices in by_type.values() for index in indices]
    first_cells = np.cumsum([0, *(len(raw.blocks[index].nodes) for index in order)])
    used = np.zeros(len(raw.points), bool)
    for cells in blocks:
        used[cells.nodes] = True
    mesh = RootMesh(_coordinates(raw, used, dim), blocks)

    def name_cell(cell: int) -> str:
        position = np.searchsorted(first_cells, cell, side="right") - 1
        block, row = raw.blocks[order[position]], cell - first_cells[position]
        label = raw.starts[order[position]] + row + 1 if block.labels is None else block.labels[row]
        centre = ", ".join(f"{x:.6g}" for x in mesh.points[block.nodes[row]].mean(axis=0))
        return f"element {label}{f' of {block.part}' if block.part else ''} ({block.cell_type} near ({centre}))"

    check_cells(mesh, name_cell)
    sets = _element_sets(raw, mesh, dict(zip(order, first_cells)))
    return RootMesh(mesh.points, blocks, _with_node_sets(raw, used, sets))


def _check_types(by_type: dict[str, list[Elements]]) -> None:
    refused = [
        f"{sum(len(block.nodes) for block in blocks)} {cell_type}"
        for cell_type, blocks in by_type.items()
        if cell_type not in CELL_TYPES
    ]
    if refused:
        raise InputError(
            f"the mesh has {' and '.join(refused)} cells, which are not supported. Mesh with order 1 or 2, using only "
            "tetrahedra or only hexahedra in 3D, and triangles or quadrilaterals in 2D."
        )
    if {"tetrahedron", "hexahedron"} <= {CELL_TYPES[cell_type][0] for cell_type in by_type}:
        raise InputError(
            f"the mesh mixes tetrahedra and hexahedra ({', '.join(by_type)}), whose faces cannot match. Mesh with one "
            "of the two."
        )


def _coordinates(raw: RawMesh, used: np.ndarray, dim: int) -> np.ndarray:
    if raw.points.ndim != 2 or not dim <= raw.points.shape[1] <= 3:
        raise damaged(f"the cells are {dim}D but the nodes do not have {dim} coordinates")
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


def _element_sets(raw: RawMesh, mesh: RootMesh, first_cell_of_block: dict[int, int]) -> list[MeshSet]:
    facet_corners = entity_corners(CellBlock(mesh.blocks[0].cell_type, mesh.blocks[0].nodes[:1]), mesh.dim - 1).shape[2]
    pieces: dict[int, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for name, groups in raw.element_groups.items():
        for index, rows in raw.by_block(np.concatenate(groups)):
            block = raw.blocks[index]
            dimension, corners = FAMILIES[block.family]
            if dimension == mesh.dim:
                pieces[dimension][name].append(first_cell_of_block[index] + rows)
            elif dimension < 2 or corners == facet_corners:
                pieces[dimension][name].append(block.nodes[rows, :corners].astype(np.int64))
    cell_sets = pieces.pop(mesh.dim, {})
    sets = [MeshSet(name, mesh.dim, np.unique(np.concatenate(parts))) for name, parts in cell_sets.items()]
    for dimension in sorted(pieces, reverse=True):
        members = {name: distinct_entities(np.concatenate(parts)) for name, parts in pieces[dimension].items()}
        real = _belong_to_cells(mesh, dimension, np.concatenate(list(members.values())))
        ends = np.cumsum([len(corners) for corners in members.values()])
        for (name, listed), kept in zip(members.items(), np.split(real, ends[:-1])):
            if kept.any():
                sets.append(MeshSet(name, dimension, listed[kept]))
    return sets


def _belong_to_cells(mesh: RootMesh, dimension: int, corners: np.ndarray) -> np.ndarray:
    marked = np.zeros(len(mesh.points), bool)
    marked[corners] = True
    candidates = []
    for block in mesh.blocks:
        near = block.nodes[marked[block.nodes].sum(axis=1) >= corners.shape[1]]
        entities = entity_corners(CellBlock(block.cell_type, near), dimension)
        candidates.append(entities[marked[entities].all(axis=2)])
    return entities_among(corners, np.concatenate(candidates))


def _with_node_sets(raw: RawMesh, used: np.ndarray, sets: list[MeshSet]) -> list[MeshSet]:
    by_key = {(each.name, each.dimension): each for each in sets}
    for name, groups in raw.node_groups.items():
        # A name may be used once in a dimension, so a node set absorbs a set of points of the same name.
        points = [by_key[name, 0].members.ravel()] if (name, 0) in by_key else []
        nodes = np.unique(np.concatenate([*groups, *points])).astype(np.int64)
        if len(nodes) and not 0 <= nodes[0] <= nodes[-1] < len(used):
            raise damaged(f"set {name!r} lists a node that the file does not hold")
        if used[nodes].any():
            by_key[name, 0] = MeshSet(name, 0, nodes[used[nodes], None], node_set=True)
    return list(by_key.values())
