"""Untangling second-order cells, by moving as few of their mid-side nodes as little as will do."""

from dataclasses import replace

import numpy as np

from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, MeshWarning, RootMesh
from parfem.parallel.errors import InputError
from parfem.readers.jacobians import (
    basis_values,
    cell_measures,
    determinants,
    jacobians,
    reference_nodes,
    sample_points,
)
from parfem.readers.validity import FLAT, CellNamer, determinant_ranges, must_be_positive

# More tangled cells than both of these point to a wrong order of nodes, or to a mesh too coarse for its part.
_FEW, _SMALL_FRACTION = 30, 0.1
# A mended cell keeps this fraction of the straight cell's det J, on a lattice with this many points a side.
_LEAST_JACOBIAN, _POINTS_A_SIDE = 0.05, 9
# Nodes go to their straight places in this many steps. After so many rounds, all of a tangled cell's nodes move.
_STEPS, _CHOOSY_ROUNDS = 32, 96


def straightened(mesh: RootMesh, ranges: np.ndarray, name_cell: CellNamer, wholly: bool = False) -> RootMesh:
    """The mesh with its tangled cells mended, or `wholly` straight. `ranges` are its `determinant_ranges`.

    Cells that are tangled even with straight sides are left for the checks to refuse.
    """
    is_tangled = _is_invalid(ranges, must_be_positive(mesh))
    if not (wholly or is_tangled.any()):
        return mesh
    straight = straight_places(mesh)
    is_tangled &= ~_is_invalid(determinant_ranges(straight, mesh.blocks), must_be_positive(mesh))
    parents = np.arange(len(is_tangled)) if mesh.split is None else mesh.split.parents
    count, cells = len(np.unique(parents[is_tangled])), parents.max() + 1
    if not count:
        return replace(mesh, points=straight) if wholly else mesh
    which = f"{name_cell(int(is_tangled.argmax()))} {f'and {count - 1} more are' if count > 1 else 'is'} tangled"
    if wholly:
        points, cure = straight, "mesh.order = 1 has straightened all cells"
    elif count > max(_FEW, _SMALL_FRACTION * cells):
        raise InputError(
            f"{which} by their curved sides, which is too many of the {cells} cells to mend. Check the order of their "
            "nodes, mesh again with smaller cells, or straighten all cells with mesh.order = 1."
        )
    else:
        points = _mended(mesh, straight, is_tangled)
        moves = np.linalg.norm(points - mesh.points, axis=1)
        before, after = (sum(cell_measures(x, each, True).sum() for each in mesh.blocks) for x in (mesh.points, points))
        cure = (
            f"{'they were' if count > 1 else 'it was'} straightened by moving {np.count_nonzero(moves)} mid-side "
            f"node(s), by at most {moves.max():.3g}, which changes the {'area' if mesh.dim == 2 else 'volume'} by "
            f"{after / before - 1:.3%}. Stresses there are doubtful; mesh again with smaller cells to keep the shape"
        )
    warning = MeshWarning("straightened", f"{which} by curved sides; {cure}")
    return replace(mesh, points=points, warnings=[*mesh.warnings, warning])


def straight_places(mesh: RootMesh) -> np.ndarray:
    """The points as they would be if all cells had straight sides."""
    places = mesh.points.copy()
    for block in mesh.blocks:
        shape, corners = CELL_TYPES[block.cell_type]
        x = mesh.points[block.nodes[:, :corners]]
        weights = basis_values(shape, corners, reference_nodes(shape, block.nodes.shape[1]))
        places[block.nodes] = x[:, :1] + weights @ (x - x[:, :1])
    for block in mesh.blocks:
        corner_nodes = block.nodes[:, : CELL_TYPES[block.cell_type][1]]
        places[corner_nodes] = mesh.points[corner_nodes]
    return places


def _is_invalid(ranges: np.ndarray, positive: np.ndarray) -> np.ndarray:
    return (ranges[0] <= FLAT) & (positive | (ranges[1] >= -FLAT))


def _mended(mesh: RootMesh, straight: np.ndarray, is_tangled: np.ndarray) -> np.ndarray:
    """Each round takes one step in each tangled cell. A neighbour that this tangles joins them."""
    points, steps_left = mesh.points.copy(), np.where((straight != mesh.points).any(axis=1), _STEPS, 0)
    step = (straight - mesh.points) / _STEPS
    ends = np.cumsum([len(block.nodes) for block in mesh.blocks])[:-1]
    watched, positive = np.split(is_tangled.copy(), ends), np.split(must_be_positive(mesh), ends)
    cells_at = [_CellsAtNodes(block.nodes, len(points)) for block in mesh.blocks]
    moved, rounds = np.flatnonzero(steps_left), 0
    while len(moved):
        chosen = [np.empty(0, np.int64)]
        for block, flags, must, index in zip(mesh.blocks, watched, positive, cells_at):
            near = index.cells(moved) if rounds else np.flatnonzero(flags)
            flags[near] |= _is_invalid(determinant_ranges(points, [_some(block, near)]), must[near])
            chosen += _nodes_to_move(_some(block, near[flags[near]]), points, straight, step, steps_left, rounds)
        moved, rounds = np.unique(np.concatenate(chosen)), rounds + 1
        steps_left[moved] -= 1
        points[moved] = straight[moved] - steps_left[moved, None] * step[moved]
    return points


class _CellsAtNodes:
    def __init__(self, nodes: np.ndarray, point_count: int) -> None:
        from scipy.sparse import csr_matrix

        owners = np.repeat(np.arange(len(nodes)), nodes.shape[1])
        self.matrix = csr_matrix((np.ones(nodes.size, bool), (nodes.ravel(), owners)), (point_count, len(nodes)))

    def cells(self, nodes: np.ndarray) -> np.ndarray:
        return np.unique(self.matrix[nodes].indices)


def _some(block: CellBlock, rows: np.ndarray) -> CellBlock:
    return CellBlock(block.cell_type, block.nodes[rows])


def _nodes_to_move(
    block: CellBlock, points: np.ndarray, straight: np.ndarray, step: np.ndarray, steps_left: np.ndarray, rounds: int
) -> list[np.ndarray]:
    """In each cell that is not yet sound, the node whose step does the most for its length, or all if none helps."""
    if not len(block.nodes):
        return []
    shape, corners = CELL_TYPES[block.cell_type]
    samples = sample_points(block, _POINTS_A_SIDE)

    def jacobian(x: np.ndarray) -> np.ndarray:
        nodes = np.arange(x.shape[0] * x.shape[1]).reshape(x.shape[:2])
        return np.concatenate([determinants(j) for j in jacobians(x.reshape(nodes.size, -1), shape, nodes, samples)])

    def shortfall(x: np.ndarray) -> np.ndarray:
        return np.maximum(_LEAST_JACOBIAN - jacobian(x) / of_straight, 0).sum(axis=1)

    of_straight = jacobian(straight[block.nodes])
    before = shortfall(points[block.nodes])
    nodes, of_straight, before = (array[before > 0] for array in (block.nodes, of_straight, before))
    gains, can_move = np.zeros(nodes.shape), steps_left[nodes] > 0
    for node in range(corners, nodes.shape[1]) if len(nodes) and rounds < _CHOOSY_ROUNDS else ():
        x, move = points[nodes], step[nodes[:, node]] * can_move[:, [node]]
        x[:, node] += move
        gains[:, node] = (before - shortfall(x)) / np.maximum(np.linalg.norm(move, axis=1), 1e-300)
    # A node that is all but straight may gain the most for its step, and yet nothing that counts.
    lengths = np.linalg.norm(step[nodes], axis=2) * can_move
    gains[lengths <= 0.01 * lengths.max(axis=1, keepdims=True, initial=0)] = 0
    best = gains.max(axis=1, keepdims=True, initial=0)
    return [nodes[can_move & (gains >= (1 - 1e-6) * best) | can_move & (best == 0)]]
