"""From a file's cells of any shape to a mesh that the forest can hold."""

from collections import Counter

import numpy as np

from parfem.mesh.roots.node_sets import distinct_corners
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, RootMesh, Split
from parfem.readers.splitting.bricks import BRICK_TYPES, as_bricks, is_miscollapsed
from parfem.readers.splitting.tetrahedra import Cutter
from parfem.readers.validity import IS_FLAT, CellNamer, determinant_ranges, refuse

READABLE_TYPES = {*CELL_TYPES, *BRICK_TYPES}
_MISCOLLAPSED = "uses a node twice, and is no wedge, pyramid or tetrahedron. Correct its nodes, or mesh again."


def needs_splitting(blocks: list[CellBlock]) -> bool:
    shapes = {CELL_TYPES.get(block.cell_type, ("other",))[0] for block in blocks}
    if "other" in shapes or {"tetrahedron", "hexahedron"} <= shapes:
        return True
    return any(_is_collapsed(block).any() for block in blocks)


def _is_collapsed(block: CellBlock) -> np.ndarray:
    shape, corners = CELL_TYPES[block.cell_type]
    if shape not in ("quadrilateral", "hexahedron"):
        return np.zeros(len(block.nodes), bool)
    return distinct_corners(block.nodes[:, :corners]) < corners


def split_solids(
    points: np.ndarray,
    blocks: list[CellBlock],
    regions: np.ndarray,
    tagged: np.ndarray,
    straight: bool,
    name_cell: CellNamer,
) -> RootMesh:
    """A mesh of tetrahedra alone. It is curved where straight cuts would fail, or would change a shape that counts.

    Those are the boundary, the faces between cells whose `regions` differ, and the quadrilaterals `tagged`. With
    `straight` no shape counts.
    """
    kept = [block for block in blocks if block.cell_type not in BRICK_TYPES]
    bricks = [as_bricks(block.cell_type, block.nodes) for block in blocks if block.cell_type in BRICK_TYPES]
    is_brick = np.repeat([b.cell_type in BRICK_TYPES for b in blocks], [len(b.nodes) for b in blocks])
    cell_of_brick, corners = np.flatnonzero(is_brick), [each[:, :8] for each in bricks]
    refuse(is_miscollapsed(np.concatenate(corners)), _MISCOLLAPSED, lambda brick: name_cell(cell_of_brick[brick]))

    cutter = Cutter(points, np.concatenate(bricks), kept)
    bend = not straight and (not cutter.is_valid_straight.all() or cutter.shape_needs_curves(regions[is_brick], tagged))
    all_points, tetrahedra, parents = cutter.cut(bend)
    is_flat = (cutter.orientation == 0) | (np.bincount(parents, minlength=len(cell_of_brick)) == 0)
    refuse(is_flat, IS_FLAT, lambda brick: name_cell(cell_of_brick[brick]))
    split = Split(
        [CellBlock("hexahedron", corners.pop(0).copy()) if b.cell_type in BRICK_TYPES else b for b in blocks],
        np.concatenate([np.flatnonzero(~is_brick), cell_of_brick[parents]]),
        _counts(blocks),
        _counts([block for block in blocks if block.cell_type in BRICK_TYPES]),
        bend and bool((determinant_ranges(all_points, [CellBlock("tetra", tetrahedra.nodes[:, :4])]) <= 0).any()),
    )
    return RootMesh(all_points, [*kept, tetrahedra], split=split)


def split_plane_cells(points: np.ndarray, blocks: list[CellBlock]) -> RootMesh:
    """Each quadrilateral with one side collapsed becomes the triangle that it is."""
    kept, triangles, cut, flags = [], [], [], []
    for block in blocks:
        is_triangle = np.zeros(len(block.nodes), bool)
        if CELL_TYPES[block.cell_type][0] == "quadrilateral":
            has_length = block.nodes[:, :4] != np.roll(block.nodes[:, :4], -1, axis=1)
            is_triangle = has_length.sum(axis=1) == 3
            # Side i runs from corner i, and has the mid-side node 4 + i.
            nodes, sides = block.nodes[is_triangle], np.tile(has_length[is_triangle], 2)
            count = 3 if block.cell_type == "quad" else 6
            triangle = nodes[:, :8][sides[:, : nodes.shape[1]]].reshape(-1, count)
            triangles.append(CellBlock("triangle" if count == 3 else "triangle6", triangle))
            cut.append(CellBlock(block.cell_type, nodes))
        kept.append(CellBlock(block.cell_type, block.nodes[~is_triangle]))
        flags.append(is_triangle)
    parents = np.argsort(np.concatenate(flags), kind="stable")
    split = Split(blocks, parents, _counts(blocks), _counts(cut))
    return RootMesh(points, [block for block in kept + triangles if len(block.nodes)], split=split)


def _counts(blocks: list[CellBlock]) -> dict[str, int]:
    return dict(sum((Counter({block.cell_type: len(block.nodes)}) for block in blocks), Counter()))
