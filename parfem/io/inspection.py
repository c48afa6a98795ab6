"""What `parfem inspect` says about a mesh: enough to write a case for it. Not collective."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from parfem.io.mesh_description import POOR_QUALITY, describe, joint_entry
from parfem.mesh.roots.adjacency import Adjacency
from parfem.mesh.roots.node_sets import covered_sets, entity_corners, quadrilaterals_halved
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, MeshSet, RootMesh, Split
from parfem.readers.jacobians import SIMPLICES, cell_measures, determinants, jacobians, sample_points
from parfem.readers.raw_mesh import group_by

__all__ = ["describe", "inspect_mesh"]

# Vertices coincide when they are closer than this fraction of the mesh's diagonal.
_COINCIDENT = 1e-9
# The edge vectors of the regular triangle and tetrahedron, as columns.
_REGULAR_SIMPLEX = np.array([[1, 1 / 2, 1 / 2], [0, 3**0.5 / 2, 3**0.5 / 6], [0, 0, (2 / 3) ** 0.5]])


def inspect_mesh(mesh: RootMesh) -> dict[str, Any]:
    """The report, in plain JSON types. It counts the file's own cells. A bounding box is [lower, upper]."""
    from parfem.io.face_list import list_faces  # slow to import

    cells = mesh.split.cells if mesh.split else mesh.blocks
    boxes = np.concatenate([_cell_boxes(mesh.points, block) for block in mesh.blocks])
    quality = np.concatenate([_qualities(mesh.points, block) for block in mesh.blocks])
    parents = mesh.split.parents if mesh.split else np.arange(len(boxes))
    if mesh.cad is None:
        measures = np.concatenate([cell_measures(mesh.points, block, False) for block in cells])
    else:
        measures = np.bincount(
            parents, np.concatenate([cell_measures(mesh.points, block, True) for block in mesh.blocks])
        )
    vertices = np.unique(np.concatenate([entity_corners(block, 0).ravel() for block in cells]))
    adjacency = Adjacency(mesh)
    exterior = adjacency.facets[adjacency.exterior]
    bodies = [(np.unique(parents[rows]), boxes[rows]) for _, rows in group_by(adjacency.bodies)]
    cell_types: Counter[str] = Counter()
    for block in mesh.blocks:
        cell_types[block.cell_type] += len(block.nodes)
    return {
        "dimension": mesh.dim,
        "cells": len(measures),
        "vertices": len(vertices),
        "measure": float(measures.sum()),
        "bounding_box": _box(boxes),
        "cell_types": dict(mesh.split.cell_types if mesh.split else cell_types),
        "split": mesh.split and _split_entry(mesh.split, mesh.dim),
        "coincident_vertices": _coincident_count(mesh.points[vertices]),
        "bodies": [
            {"cells": len(members), "measure": float(measures[members].sum()), "bounding_box": _box(places)}
            for members, places in bodies
        ],
        "quality": {
            "minimum": float(quality.min()),
            "median": float(np.median(quality)),
            "poor_cells": int((quality < POOR_QUALITY).sum()),
            "worst_at": boxes[quality.argmin()].mean(axis=0).tolist(),
        },
        "sets": _set_entries(mesh, boxes, exterior),
        "faces": list_faces(mesh, exterior),
        "solids": [
            {"name": each.name, "parts": list(each.parts), "cad_measure": each.cad_measure, "measure": each.measure}
            for each in mesh.solids
        ],
        "joints": [joint_entry(joint) for joint in mesh.joints],
        "unit": asdict(mesh.cad.unit) if mesh.cad and mesh.cad.unit else None,
        "warnings": [asdict(warning) for warning in mesh.warnings],
    }


def _split_entry(split: Split, dim: int) -> dict[str, Any]:
    kept = sum(split.cell_types.values()) - sum(split.cut_types.values())
    shape = "triangle" if dim == 2 else "tetrahedron"
    return {"cell_types": dict(split.cut_types), "shape": shape, "into": len(split.parents) - kept}


def _box(points: np.ndarray) -> list[list[float]]:
    points = points.reshape(-1, points.shape[-1])
    return [points.min(axis=0).tolist(), points.max(axis=0).tolist()]


def _cell_boxes(points: np.ndarray, block: CellBlock) -> np.ndarray:
    x = points[block.nodes]
    return np.stack([x.min(axis=1), x.max(axis=1)], axis=1)


def _qualities(points: np.ndarray, block: CellBlock) -> np.ndarray:
    """The least mean ratio, dim |det A|^(2/dim) / |A|^2, in each cell. A maps the regular cell onto it."""
    shape, dim = CELL_TYPES[block.cell_type][0], points.shape[1]
    from_regular = np.linalg.inv(_REGULAR_SIMPLEX[:dim, :dim]) if shape in SIMPLICES else np.eye(dim)
    qualities = []
    for j in jacobians(points, shape, block.nodes, sample_points(block)):
        a = np.einsum("ijcs,jk->ikcs", j, from_regular)
        qualities.append((dim * np.abs(determinants(a)) ** (2 / dim) / (a * a).sum(axis=(0, 1))).min(axis=1))
    return np.concatenate(qualities)


def _coincident_count(points: np.ndarray) -> int:
    """How many vertices would go if those at one place were merged."""
    from scipy.spatial import cKDTree

    distinct = np.unique(points, axis=0)
    pairs = cKDTree(distinct).query_pairs(_COINCIDENT * np.linalg.norm(np.ptp(points, axis=0)), output_type="ndarray")
    return len(points) - len(distinct) + len(np.unique(pairs[:, 1]))


def _set_entries(mesh: RootMesh, cell_boxes: np.ndarray, exterior: np.ndarray) -> list[dict[str, Any]]:
    def entry(each: MeshSet, size: int) -> dict[str, Any]:
        places = (cell_boxes if each.dimension == mesh.dim else mesh.points)[each.members]
        box = _box(places) if len(places) else None
        return {"name": each.name, "dimension": each.dimension, "size": size, "bounding_box": box}

    covers: dict[str, list[dict[str, int]]] = {each.name: [] for each in mesh.sets if each.node_set}
    covered = covered_sets(replace(mesh, sets=[each for each in mesh.sets if each.node_set]))
    for each, size in zip(covered, _sizes(mesh, covered)):
        covers[each.name].append({"dimension": each.dimension, "size": size})
    entries = [
        entry(each, size) | ({"node_set": True, "covers": covers[each.name]} if each.node_set else {})
        for each, size in zip(mesh.sets, _sizes(mesh, mesh.sets))
    ]
    if all(each.name != "boundary" for each in mesh.sets):
        boundary = MeshSet("boundary", mesh.dim - 1, exterior)
        entries.append(entry(boundary, *_sizes(mesh, [boundary])) | {"automatic": True})
    return sorted(entries, key=lambda each: -each["dimension"])


def _sizes(mesh: RootMesh, sets: list[MeshSet]) -> list[int]:
    """In the file's own cells and faces."""
    sizes = [len(each.members) for each in sets]
    if mesh.split is None:
        return sizes
    for index, each in enumerate(sets):
        if each.dimension == mesh.dim:
            sizes[index] = len(np.unique(mesh.split.parents[each.members]))
    if of_faces := [index for index, each in enumerate(sets) if each.dimension == 2 < mesh.dim]:
        halved = quadrilaterals_halved(mesh, np.concatenate([sets[index].members for index in of_faces]))
        for index, quads in zip(of_faces, np.split(halved, np.cumsum([sizes[index] for index in of_faces]))):
            sizes[index] = int((quads < 0).sum()) + len(np.unique(quads[quads >= 0]))
    return sizes
