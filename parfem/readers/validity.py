"""Refuses cells on which no solution would mean anything: flat, tangled, repeated or folded ones."""

from collections.abc import Callable

import numpy as np

from parfem.mesh.roots.adjacency import Adjacency
from parfem.mesh.roots.node_sets import distinct_corners
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, RootMesh
from parfem.parallel.errors import InputError
from parfem.readers.jacobians import determinants, jacobians, sample_points

# The bound on det J over the product of J's column lengths, which stretching a cell along its edges leaves unchanged.
FLAT = 1e-11
# Describes a cell, counted through the blocks.
CellNamer = Callable[[int], str]
IS_FLAT = "is flat: its Jacobian is zero, everywhere or at a point. Move its nodes apart, or mesh again."
IS_TANGLED = (
    "is tangled: its Jacobian changes sign. Check the order of its nodes, or mesh again with smaller cells there and "
    "with the mesher's optimisation on."
)


def refuse(faulty: np.ndarray, fault: str, name_cell: CellNamer) -> None:
    if faulty.any():
        others = f" {faulty.sum()} cells have this fault." if faulty.sum() > 1 else ""
        raise InputError(f"{name_cell(int(faulty.argmax()))} {fault}{others}")


def check_nodes_differ(mesh: RootMesh, name_cell: CellNamer) -> None:
    refuse(
        np.concatenate([distinct_corners(block.nodes) < block.nodes.shape[1] for block in mesh.blocks]),
        "uses a node twice, so it is flat or folded. Correct its nodes, or mesh again.",
        name_cell,
    )


def check_cells(mesh: RootMesh, ranges: np.ndarray, name_cell: CellNamer) -> Adjacency:
    """Raise an `InputError` for the first fault. `ranges` are the mesh's `determinant_ranges`."""
    low, high = ranges
    refuse((low < -FLAT) & (high > FLAT), IS_TANGLED, name_cell)
    refuse((low <= FLAT) & (high >= -FLAT), IS_FLAT, name_cell)
    refuse(must_be_positive(mesh) & (low < 0), IS_TANGLED, name_cell)
    adjacency = Adjacency(mesh)
    _check_overlaps(mesh, adjacency, low > 0, name_cell)
    return adjacency


def must_be_positive(mesh: RootMesh) -> np.ndarray:
    """Flags of the tetrahedra that were cut from other cells, whose orientation is not the file's to choose."""
    is_cut = [mesh.split is not None and mesh.dim == 3 and block is mesh.blocks[-1] for block in mesh.blocks]
    return np.repeat(is_cut, [len(block.nodes) for block in mesh.blocks])


def determinant_ranges(points: np.ndarray, blocks: list[CellBlock]) -> np.ndarray:
    """The least and the greatest scaled det J of each cell, `(2, cells)`."""
    ranges = [np.empty((2, 0))]
    for block in blocks:
        for j in jacobians(points, CELL_TYPES[block.cell_type][0], block.nodes, sample_points(block)):
            scaled = determinants(j) / np.maximum(np.sqrt((j * j).sum(axis=0)).prod(axis=0), 1e-300)
            ranges.append(np.array([scaled.min(axis=1), scaled.max(axis=1)]))
    return np.concatenate(ranges, axis=1)


def _check_overlaps(mesh: RootMesh, adjacency: Adjacency, positive: np.ndarray, name_cell: CellNamer) -> None:
    """Each of a facet's two sides has room for one cell."""
    owners, order, same = adjacency.owners, adjacency.order, adjacency.same_as_next
    side = (_ascends(adjacency.facets) == positive[owners])[order]
    for gap, shared in ((1, same), (2, same[:-1] & same[1:])):
        for place in np.flatnonzero(shared & (side[:-gap] == side[gap:]))[:1]:
            first, second = owners[order[[place, place + gap]]]
            cells = f"{name_cell(first)} and {name_cell(second)}"
            whole = owners if mesh.split is None else mesh.split.parents[owners]
            corners = [set(adjacency.facets[whole == whole[row]].ravel()) for row in order[[place, place + gap]]]
            if corners[0] == corners[1]:
                raise InputError(f"{cells} are duplicates: they have the same corners. Remove the duplicate cells.")
            raise InputError(
                f"{cells} overlap: they lie on the same side of a facet that they share, so the mesh is tangled. Move "
                "the misplaced node, or mesh again."
            )


def _ascends(facets: np.ndarray) -> np.ndarray:
    """Which way each facet runs: whether its least corner is followed by the lesser of that corner's neighbours."""
    if facets.shape[1] == 2:
        return facets[:, 0] < facets[:, 1]
    rows, least = np.arange(len(facets)), facets.argmin(axis=1)
    return facets[rows, (least + 1) % facets.shape[1]] < facets[rows, least - 1]
