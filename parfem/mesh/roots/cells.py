"""The cells of a whole mesh in the forest's own order of nodes. Not collective."""

import numpy as np

from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock
from parfem.mesh.roots.vtk_order import from_vtk, permuted_nodes
from parfem.mesh.shapes import SHAPES, TETRAHEDRON, Shape


def shape_of(block: CellBlock) -> Shape:
    return SHAPES[CELL_TYPES[block.cell_type][0]]


def lattice(points: np.ndarray, block: CellBlock) -> tuple[np.ndarray, np.ndarray, bool]:
    """The corners `(cells, corners)` and lattice `(cells, nodes, dim)` in our order, and whether any is curved."""
    shape = shape_of(block)
    given = from_vtk(shape)[: block.nodes.shape[1]]
    corners = block.nodes[:, np.argsort(given[: len(shape.corners)])]
    straight = shape.tabulate(1, shape.nodes(2))[0] @ points[corners]
    bulge = np.zeros_like(straight)
    bulge[:, given] = points[block.nodes] - straight[:, given]
    # Serendipity cells leave out the centres of faces and cell, where each edge adds its fraction of its bulge.
    for entity in range(len(given), bulge.shape[1]) if len(given) > len(shape.corners) else ():
        edges = shape.closure[entity] & (shape.entity_dims == 1)
        bulge[:, entity] = bulge[:, edges].sum(axis=1) / 2 ** (shape.entity_dims[entity] - 1)
    x = straight + bulge
    if shape == TETRAHEDRON:
        order = _best_diagonal(x)
        corners, x = (np.take_along_axis(corners, order[:, :4], 1), np.take_along_axis(x, order[..., None], 1))
    size = np.ptp(straight, axis=1).max(axis=1)
    return corners, x, bool((abs(bulge).max(axis=(1, 2)) > 1e-9 * size).any())


def _best_diagonal(lattice: np.ndarray) -> np.ndarray:
    """Node orders `(cells, 10)` for which refining cuts each inner octahedron along its shortest diagonal."""
    orders = [[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]]
    costs = []
    for order in orders:
        a, b, c, d = (lattice[:, corner] for corner in order)
        # The second term settles ties, as in a cube's six tetrahedra, for the children that are most alike.
        longer = np.maximum(((a - c) ** 2).sum(axis=1), ((b - d) ** 2).sum(axis=1))
        costs.append(((a + c - b - d) ** 2).sum(axis=1) + 1e-6 * longer)
    return np.array([permuted_nodes(TETRAHEDRON, order) for order in orders])[np.argmin(costs, axis=0)]
