"""What `parfem inspect` says about a mesh: enough to write a case for it. Not collective."""

import json
from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from parfem.io.readers.jacobians import SIMPLICES, determinants, jacobians, sample_points
from parfem.mesh.node_sets import covered_sets, entity_corners, entity_keys
from parfem.mesh.root_mesh import CELL_TYPES, CellBlock, MeshSet, RootMesh

POOR_QUALITY = 0.1
# Vertices coincide when they are closer than this fraction of the mesh's diagonal.
_COINCIDENT = 1e-9
_MOST_BODIES_DESCRIBED = 20
# The edge vectors of the regular triangle and tetrahedron, as columns.
_REGULAR_SIMPLEX = np.array([[1, 1 / 2, 1 / 2], [0, 3**0.5 / 2, 3**0.5 / 6], [0, 0, (2 / 3) ** 0.5]])


def inspect_mesh(mesh: RootMesh) -> dict[str, Any]:
    """The report, in plain JSON types. A bounding box is [lower, upper]."""
    boxes = np.concatenate([_cell_boxes(mesh.points, block) for block in mesh.blocks])
    measures = np.concatenate([_measures(mesh.points, block) for block in mesh.blocks])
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
    }


def _box(points: np.ndarray) -> list[list[float]]:
    points = points.reshape(-1, points.shape[-1])
    return [points.min(axis=0).tolist(), points.max(axis=0).tolist()]


def _cell_boxes(points: np.ndarray, block: CellBlock) -> np.ndarray:
    x = points[block.nodes]
    return np.stack([x.min(axis=1), x.max(axis=1)], axis=1)


def _measures(points: np.ndarray, block: CellBlock) -> np.ndarray:
    """The area or volume of each cell with its sides straight. Two Gauss points a direction are exact for det J."""
    (shape, corners), dim = CELL_TYPES[block.cell_type], points.shape[1]
    gauss = np.array(list(product(0.5 + np.array([-1, 1]) / 12**0.5, repeat=dim)))
    samples, weight = (gauss[:1], 1 / (dim * (dim - 1))) if shape in SIMPLICES else (gauss, 1)
    means = [determinants(j).mean(axis=1) for j in jacobians(points, shape, block.nodes[:, :corners], samples)]
    return weight * np.abs(np.concatenate(means))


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


def describe(report: dict[str, Any]) -> str:
    """The report as plain text. Set names are quoted as a case file needs them."""
    dim, quality, bodies = report["dimension"], report["quality"], report["bodies"]
    scale = np.abs(report["bounding_box"]).max()
    measure = "area" if dim == 2 else "volume"
    types = ", ".join(f"{count} {cell_type}" for cell_type, count in report["cell_types"].items())
    lines = [
        f"{dim}D mesh of {_count(report['cells'], 'cell')} ({types}) and {report['vertices']} vertices",
        f"Extent: {_extent(report['bounding_box'], scale)}",
        f"{measure.title()}: {report['measure']:.6g}",
        f"Cell quality (1 is regular, 0 is flat): median {quality['median']:.2g}, least {quality['minimum']:.2g} near "
        f"({', '.join(f'{x:.6g}' for x in quality['worst_at'])}); "
        f"{_count(quality['poor_cells'], 'cell')} below {POOR_QUALITY}",
        "Bodies: 1" if len(bodies) == 1 else f"Bodies: {len(bodies)}, which share no facet. Each must be held.",
    ]
    if len(bodies) > 1:
        lines += _table(
            [_count(body["cells"], "cell"), f"{measure} {body['measure']:.6g}", _extent(body["bounding_box"], scale)]
            for body in bodies[:_MOST_BODIES_DESCRIBED]
        )
    if len(bodies) > _MOST_BODIES_DESCRIBED:
        lines.append(f"  and {len(bodies) - _MOST_BODIES_DESCRIBED} more")
    if report["coincident_vertices"]:
        lines.append(
            f"Coincident vertices: {report['coincident_vertices']}. They are not merged, so the cells on either side "
            "are not joined there. If they should be, merge them in the mesher."
        )
    for title, of_cells in (("Regions, for [[material]] region", True), ("Boundaries, for [[boundary]] on", False)):
        rows = [_set_row(each, dim, scale) for each in report["sets"] if (each["dimension"] == dim) == of_cells]
        lines += ["", f'{title} = "..."', *(_table(rows) or ["  none: leave out region to mean the whole mesh"])]
    return "\n".join(lines)


def _set_row(entry: dict[str, Any], dim: int, scale: float) -> list[str]:
    def members(each: dict[str, Any]) -> str:
        return _count(each["size"], {0: "point", 1: "edge", dim - 1: "facet", dim: "cell"}[each["dimension"]])

    size, note = members(entry), "automatic: all exterior facets" if entry.get("automatic") else ""
    if entry.get("node_set"):
        size, note = _count(entry["size"], "node"), f"covers {', '.join(map(members, entry['covers'])) or 'nothing'}"
    return [
        json.dumps(entry["name"], ensure_ascii=False),
        size,
        _extent(entry["bounding_box"] or [[], []], scale),
        note,
    ]


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _extent(box: list[list[float]], scale: float) -> str:
    # Rounding noise such as 6e-17 would hide that a set lies in a plane.
    lower, upper = ([f"{x if abs(x) > 1e-12 * scale else 0:.6g}" for x in corner] for corner in box)
    return ", ".join(
        f"{x} = {low}" if low == high else f"{x} {low} to {high}" for x, low, high in zip("xyz", lower, upper)
    )


def _table(rows: Iterable[list[str]]) -> list[str]:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "  ".join(text.ljust(width) for text, width in zip(row, widths)).rstrip() for row in rows]
