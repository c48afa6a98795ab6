"""What `parfem inspect` says about a mesh: enough to write a case for it. Not collective."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import basix
import numpy as np

from parfem.io.mesh_description import POOR_QUALITY, describe
from parfem.io.readers.jacobians import SIMPLICES, determinants, jacobians, sample_points
from parfem.mesh.roots.cells import shape_of
from parfem.mesh.roots.node_sets import covered_sets, entity_corners, entity_keys
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, MeshSet, RootMesh

__all__ = ["describe", "inspect_mesh"]

# Vertices coincide when they are closer than this fraction of the mesh's diagonal.
_COINCIDENT = 1e-9
# The edge vectors of the regular triangle and tetrahedron, as columns.
_REGULAR_SIMPLEX = np.array([[1, 1 / 2, 1 / 2], [0, 3**0.5 / 2, 3**0.5 / 6], [0, 0, (2 / 3) ** 0.5]])


def inspect_mesh(mesh: RootMesh) -> dict[str, Any]:
    """The report, in plain JSON types. A bounding box is [lower, upper]."""
    from parfem.io.face_list import list_faces  # slow to import

    boxes = np.concatenate([_cell_boxes(mesh.points, block) for block in mesh.blocks])
    measures = np.concatenate([_measures(mesh.points, block, mesh.cad is not None) for block in mesh.blocks])
    quality = np.concatenate([_qualities(mesh.points, block) for block in mesh.blocks])
    vertices = np.unique(np.concatenate([entity_corners(block, 0).ravel() for block in mesh.blocks]))
    exterior, body_of_cell = _exterior_facets_and_bodies(mesh)
    bodies = np.split(np.argsort(body_of_cell, kind="stable"), np.cumsum(np.bincount(body_of_cell))[:-1])
    cell_types: Counter[str] = Counter()
    for block in mesh.blocks:
        cell_types[block.cell_type] += len(block.nodes)
    return {
        "dimension": mesh.dim,
        "cells": len(measures),
        "vertices": len(vertices),
        "measure": float(measures.sum()),
        "bounding_box": _box(boxes),
        "cell_types": dict(cell_types),
        "coincident_vertices": _coincident_count(mesh.points[vertices]),
        "bodies": [
            {"cells": len(cells), "measure": float(measures[cells].sum()), "bounding_box": _box(boxes[cells])}
            for cells in bodies
        ],
        "quality": {
            "minimum": float(quality.min()),
            "median": float(np.median(quality)),
            "poor_cells": int((quality < POOR_QUALITY).sum()),
            "worst_at": boxes[quality.argmin()].mean(axis=0).tolist(),
        },
        "sets": _set_entries(mesh, boxes, exterior),
        "faces": list_faces(mesh, exterior),
        "solids": [asdict(solid) | {"parts": list(solid.parts)} for solid in mesh.solids],
    }


def _box(points: np.ndarray) -> list[list[float]]:
    points = points.reshape(-1, points.shape[-1])
    return [points.min(axis=0).tolist(), points.max(axis=0).tolist()]


def _cell_boxes(points: np.ndarray, block: CellBlock) -> np.ndarray:
    x = points[block.nodes]
    return np.stack([x.min(axis=1), x.max(axis=1)], axis=1)


def _measures(points: np.ndarray, block: CellBlock, curved: bool) -> np.ndarray:
    """The area or volume of each cell, with its sides straight unless `curved`. The rule is exact for det J."""
    shape, corners = CELL_TYPES[block.cell_type]
    nodes = block.nodes if curved else block.nodes[:, :corners]
    order = 5 if nodes.shape[1] > corners else 1 if shape in SIMPLICES else 2
    samples, weights = map(np.asarray, basix.make_quadrature(shape_of(block).basix_cell, order))
    return np.abs(np.concatenate([determinants(j) @ weights for j in jacobians(points, shape, nodes, samples)]))


def _qualities(points: np.ndarray, block: CellBlock) -> np.ndarray:
    """The least mean ratio, dim |det A|^(2/dim) / |A|^2, in each cell. A maps the regular cell onto it."""
    shape, dim = CELL_TYPES[block.cell_type][0], points.shape[1]
    from_regular = np.linalg.inv(_REGULAR_SIMPLEX[:dim, :dim]) if shape in SIMPLICES else np.eye(dim)
    qualities = []
    for j in jacobians(points, shape, block.nodes, sample_points(block)):
        a = np.einsum("ijcs,jk->ikcs", j, from_regular)
        qualities.append((dim * np.abs(determinants(a)) ** (2 / dim) / (a * a).sum(axis=(0, 1))).min(axis=1))
    return np.concatenate(qualities)


def _exterior_facets_and_bodies(mesh: RootMesh) -> tuple[np.ndarray, np.ndarray]:
    """The facets that one cell has alone, and for each cell its body: the cells that shared facets join."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    per_block = [entity_corners(block, mesh.dim - 1) for block in mesh.blocks]
    facets = np.concatenate([each.reshape(-1, each.shape[2]) for each in per_block])
    facet_counts = np.concatenate([np.full(len(each), each.shape[1]) for each in per_block])
    owners = np.repeat(np.arange(len(facet_counts)), facet_counts)
    _, first, inverse, uses = np.unique(entity_keys(facets), return_index=True, return_inverse=True, return_counts=True)
    graph = coo_matrix((np.ones(len(owners), bool), (owners, owners[first[inverse]])), shape=(len(facet_counts),) * 2)
    return facets[first[uses == 1]], connected_components(graph, directed=False)[1]


def _coincident_count(points: np.ndarray) -> int:
    """How many vertices would go if those at one place were merged."""
    from scipy.spatial import cKDTree

    distinct = np.unique(points, axis=0)
    pairs = cKDTree(distinct).query_pairs(_COINCIDENT * np.linalg.norm(np.ptp(points, axis=0)), output_type="ndarray")
    return len(points) - len(distinct) + len(np.unique(pairs[:, 1]))


def _set_entries(mesh: RootMesh, cell_boxes: np.ndarray, exterior: np.ndarray) -> list[dict[str, Any]]:
    def entry(each: MeshSet) -> dict[str, Any]:
        places = (cell_boxes if each.dimension == mesh.dim else mesh.points)[each.members]
        box = _box(places) if len(places) else None
        return {"name": each.name, "dimension": each.dimension, "size": len(each.members), "bounding_box": box}

    covers: dict[str, list[dict[str, int]]] = {each.name: [] for each in mesh.sets if each.node_set}
    for each in covered_sets(RootMesh(mesh.points, mesh.blocks, [each for each in mesh.sets if each.node_set])):
        covers[each.name].append({"dimension": each.dimension, "size": len(each.members)})
    entries = [
        entry(each) | ({"node_set": True, "covers": covers[each.name]} if each.node_set else {}) for each in mesh.sets
    ]
    if all(each.name != "boundary" for each in mesh.sets):
        entries.append(entry(MeshSet("boundary", mesh.dim - 1, exterior)) | {"automatic": True})
    return sorted(entries, key=lambda each: -each["dimension"])
