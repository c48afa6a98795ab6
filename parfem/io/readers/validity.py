"""Refuses cells on which no solution would mean anything: collapsed, flat, tangled, repeated or folded ones."""

from collections.abc import Callable

import numpy as np

from parfem.io.readers.jacobians import determinants, jacobians, sample_points
from parfem.mesh.roots.node_sets import entity_corners, entity_keys
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, RootMesh
from parfem.parallel.errors import InputError

# The bound on det J over the product of J's column lengths, which stretching a cell along its edges leaves unchanged.
_FLAT = 1e-11


def check_cells(mesh: RootMesh, name_cell: Callable[[int], str]) -> None:
    """Raise an `InputError` for the first fault. `name_cell` describes a cell, counted through the blocks."""

    def refuse(faulty: np.ndarray, fault: str) -> None:
        if faulty.any():
            others = f" {faulty.sum()} cells have this fault." if faulty.sum() > 1 else ""
            raise InputError(f"{name_cell(int(faulty.argmax()))} {fault}{others}")

    refuse(
        np.concatenate([(np.diff(np.sort(block.nodes, axis=1), axis=1) == 0).any(axis=1) for block in mesh.blocks]),
        "uses a node twice, so it is flat or collapsed (as when a wedge or pyramid is stored as a hexahedron, or a "
        "triangle as a quadrilateral). Mesh again without degenerate cells.",
    )
    low, high = np.concatenate([_determinant_range(mesh.points, block) for block in mesh.blocks], axis=1)
    refuse(
        (low < -_FLAT) & (high > _FLAT),
        "is tangled: its Jacobian changes sign. Check the order of its nodes, or mesh again with smaller cells there "
        "and with the mesher's optimisation on.",
    )
    refuse(
        (low <= _FLAT) & (high >= -_FLAT),
        "is flat: its Jacobian is zero, everywhere or at a point. Move its nodes apart, or mesh again.",
    )
    _check_overlaps(mesh, low > 0, name_cell)


def _determinant_range(points: np.ndarray, block: CellBlock) -> np.ndarray:
    """The least and the greatest scaled det J of each cell, `(2, cells)`."""
    ranges = []
    for j in jacobians(points, CELL_TYPES[block.cell_type][0], block.nodes, sample_points(block)):
        scaled = determinants(j) / np.maximum(np.sqrt((j * j).sum(axis=0)).prod(axis=0), 1e-300)
        ranges.append([scaled.min(axis=1), scaled.max(axis=1)])
    return np.concatenate(ranges, axis=1)


def _check_overlaps(mesh: RootMesh, positive: np.ndarray, name_cell: Callable[[int], str]) -> None:
    """Each of a facet's two sides has room for one cell."""
    per_block = [entity_corners(block, mesh.dim - 1) for block in mesh.blocks]
    facet_counts = np.concatenate([np.full(len(facets), facets.shape[1]) for facets in per_block])
    facets = np.concatenate([facets.reshape(-1, facets.shape[2]) for facets in per_block])
    del per_block
    keys = 2 * entity_keys(facets) + (_ascends(facets) == np.repeat(positive, facet_counts))
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return
    owners = np.repeat(np.arange(len(positive)), facet_counts)
    first, second = owners[keys == repeated[0]][:2]
    cells = f"{name_cell(first)} and {name_cell(second)}"
    if set(keys[owners == first]) == set(keys[owners == second]):
        raise InputError(f"{cells} are duplicates: they have the same corners. Remove the duplicate cells.")
    raise InputError(
        f"{cells} overlap: they lie on the same side of a facet that they share, so the mesh is tangled. Move the "
        "misplaced node, or mesh again."
    )


def _ascends(facets: np.ndarray) -> np.ndarray:
    """Which way each facet runs: whether its least corner is followed by the lesser of that corner's neighbours."""
    if facets.shape[1] == 2:
        return facets[:, 0] < facets[:, 1]
    rows, least = np.arange(len(facets)), facets.argmin(axis=1)
    return facets[rows, (least + 1) % facets.shape[1]] < facets[rows, least - 1]
