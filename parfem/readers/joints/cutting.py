"""Giving each side of a joint its own points, or both sides the same ones. Not collective."""

from dataclasses import replace

import numpy as np

from parfem.mesh.roots.adjacency import Adjacency, lowest_joined
from parfem.mesh.roots.node_sets import covered_sets, distinct_entities, entities_among, entity_corners, entity_keys
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh


def rejoined(mesh: RootMesh, bonded: np.ndarray, cut: np.ndarray) -> RootMesh:
    """Both are the corners `(facets, 2 sides, corners)` of facets that have a cell on either side.

    The cells around a point get one copy of it for each group that bonded facets hold together. So a cut that ends
    within the body, as beside a bonded face, ends at a crack's front.
    """
    count, sets = len(mesh.points), covered_sets(mesh)
    welded = lowest_joined(count, bonded[:, 0].ravel(), bonded[:, 1].ravel())
    twins = lowest_joined(count, *(np.concatenate([bonded[:, n], cut[:, n]]).ravel() for n in (0, 1)))
    blocks, copied = _cut([CellBlock(b.cell_type, welded[b.nodes]) for b in mesh.blocks], welded[cut], count)
    points, is_changed = np.vstack([mesh.points[twins], mesh.points[twins[copied]]]), np.zeros(count, bool)
    is_changed[bonded], is_changed[cut] = True, True

    def followed(each: MeshSet) -> MeshSet:
        if each.dimension == mesh.dim or not (near := is_changed[each.members].any(axis=1)).any():
            return each
        parts = [each.members[~near]]
        for old, new in zip(mesh.blocks, blocks):
            cells = np.flatnonzero(is_changed[old.nodes].any(axis=1))
            before, after = (_entities(block, cells, each.dimension) for block in (old, new))
            parts.append(after[entities_among(before, each.members[near])])
        return replace(each, members=distinct_entities(np.concatenate(parts)))

    sets, cad_sets = (list(map(followed, each)) for each in (sets, mesh.cad_sets))
    all_twins = np.concatenate([twins, twins[copied]]) if len(cut) else None
    return replace(mesh, points=points, blocks=blocks, sets=sets, cad_sets=cad_sets, twins=all_twins)


def _entities(block: CellBlock, cells: np.ndarray, dimension: int) -> np.ndarray:
    corners = entity_corners(CellBlock(block.cell_type, block.nodes[cells]), dimension)
    return corners.reshape(-1, corners.shape[2])


def _cut(blocks: list[CellBlock], cut: np.ndarray, count: int) -> tuple[list[CellBlock], np.ndarray]:
    """The cells with new points, which are numbered from `count`; and the points that those are copies of."""
    points = np.concatenate([block.nodes.ravel() for block in blocks])
    starts = np.cumsum([0, *(block.nodes.size for block in blocks)])
    # A use is one node of one cell.
    uses = [CellBlock(b.cell_type, np.arange(b.nodes.size).reshape(b.nodes.shape) + n) for b, n in zip(blocks, starts)]
    facets = Adjacency(RootMesh(np.empty((0, 2 + (cut.shape[2] > 2))), uses)).facets
    is_on_cut = np.isin(points, cut)
    facets = facets[is_on_cut[facets].any(axis=1)]
    facets = facets[~entities_among(points[facets], cut.reshape(-1, cut.shape[2]))]
    facets = np.take_along_axis(facets, np.argsort(points[facets], axis=1), axis=1)
    order = np.argsort(keys := entity_keys(points[facets]), kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    groups = lowest_joined(len(points), facets[order[shared]].ravel(), facets[order[shared + 1]].ravel())
    first_uses, copies = np.unique(groups[is_on_cut], return_inverse=True)
    copied, points[is_on_cut] = points[first_uses], count + copies
    return [CellBlock(block.cell_type, points[block.nodes]) for block in uses], copied
