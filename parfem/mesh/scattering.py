"""From a whole mesh on rank 0 to a forest on all ranks."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI

from parfem.mesh.forest import Forest
from parfem.mesh.hilbert import hilbert_order
from parfem.mesh.keys import centre_keys, entity_keys, scramble
from parfem.mesh.node_sets import covered_sets
from parfem.mesh.planting import plant
from parfem.mesh.root_mesh import CELL_TYPES, CellBlock, MeshSet, RootMesh
from parfem.mesh.sets import SetTable
from parfem.mesh.shapes import SHAPES, TETRAHEDRON, Shape, node_tables_of, tables_of
from parfem.mesh.vtk_order import from_vtk, permuted_nodes
from parfem.parallel.errors import collective
from parfem.parallel.keytable import KeyTable


def scatter(comm: MPI.Intracomm, mesh: RootMesh | None) -> Forest:
    """The forest of the `mesh` that rank 0 gives. Collective."""
    header = None
    with collective(comm):
        if comm.rank == 0:
            assert mesh is not None
            shapes, sets, arrays = _root_cells(mesh)
            header = shapes, sets, [array[:0] for array in arrays]
    shapes, sets, no_cells = comm.bcast(header)
    return plant(comm, shapes, sets, *(arrays if comm.rank == 0 else no_cells))


def _root_cells(mesh: RootMesh) -> tuple[tuple[Shape, ...], SetTable, list[np.ndarray]]:
    of_blocks = [SHAPES[CELL_TYPES[block.cell_type][0]] for block in mesh.blocks]
    shapes = tuple(shape for shape in SHAPES.values() if shape in of_blocks)
    lattices = [_lattice(mesh.points, block, shape) for block, shape in zip(mesh.blocks, of_blocks)]
    degree = 2 if any(curved for _, _, curved in lattices) else 1
    kinds = [shapes.index(shape) for shape in of_blocks]
    corner_order, node_order = (node_tables_of(shapes, d).entities for d in (1, degree))
    kind = np.repeat(kinds, [len(block.nodes) for block in mesh.blocks]).astype(np.int8)
    keys = scramble(np.concatenate([corners[:, corner_order[k]] for k, (corners, _, _) in zip(kinds, lattices)]))
    geometry = np.concatenate([x[:, node_order[k]] for k, (_, x, _) in zip(kinds, lattices)])
    sets, labels = _labels(shapes, kind, keys, covered_sets(mesh))
    order = hilbert_order(geometry.mean(axis=1))
    return shapes, sets, [array[order] for array in (kind, keys, geometry, labels)]


def _lattice(points: np.ndarray, block: CellBlock, shape: Shape) -> tuple[np.ndarray, np.ndarray, bool]:
    """The corners `(cells, corners)` and lattice `(cells, nodes, dim)` in our order, and whether any is curved."""
    given = from_vtk(shape)[: block.nodes.shape[1]]
    corners = block.nodes[:, np.argsort(given[: len(shape.corners)])]
    straight = shape.tabulate(1, shape.nodes(2))[0] @ points[corners]
    bulge = np.zeros_like(straight)
    bulge[:, given] = points[block.nodes] - straight[:, given]
    # Serendipity cells leave out the centres of faces and cell, where each edge adds its share of its bulge.
    for entity in range(len(given), bulge.shape[1]) if len(given) > len(shape.corners) else ():
        edges = shape.closure[entity] & (shape.entity_dims == 1)
        bulge[:, entity] = bulge[:, edges].sum(axis=1) / 2 ** (shape.entity_dims[entity] - 1)
    lattice = straight + bulge
    if shape == TETRAHEDRON:
        order = _best_diagonal(lattice)
        corners, lattice = (
            np.take_along_axis(corners, order[:, :4], 1),
            np.take_along_axis(lattice, order[..., None], 1),
        )
    size = np.ptp(straight, axis=1).max(axis=1)
    return corners, lattice, bool((abs(bulge).max(axis=(1, 2)) > 1e-9 * size).any())


def _best_diagonal(lattice: np.ndarray) -> np.ndarray:
    """Node orders `(cells, 10)` for which refinement cuts each tetrahedron's inner octahedron along its shortest
    diagonal.
    """
    orders = [[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]]
    costs = []
    for order in orders:
        a, b, c, d = (lattice[:, corner] for corner in order)
        # The second term settles ties, as in a cube's six tetrahedra, for the children that are most alike.
        longer = np.maximum(((a - c) ** 2).sum(axis=1), ((b - d) ** 2).sum(axis=1))
        costs.append(((a + c - b - d) ** 2).sum(axis=1) + 1e-6 * longer)
    return np.array([permuted_nodes(TETRAHEDRON, order) for order in orders])[np.argmin(costs, axis=0)]


def _labels(
    shapes: tuple[Shape, ...], kind: np.ndarray, keys: np.ndarray, sets: list[MeshSet]
) -> tuple[SetTable, np.ndarray]:
    tables, dim, cells = tables_of(shapes), shapes[0].dim, len(kind)
    # Items are the cells, then the facets, edges and points of the sets.
    table = KeyTable()
    items = [
        s.members if s.dimension == dim else cells + np.concatenate([table.add(k) for k in _closure_keys(s)])
        for s in sets
    ]
    signatures = np.zeros((cells + len(table) + 1, 2), np.int64)
    for number, members in enumerate(items):
        signatures[members] ^= scramble(np.array([number]))
    distinct = KeyTable()
    distinct.add(signatures[-1:])
    of_items = distinct.add(signatures)
    members = np.zeros((len(distinct), len(sets)), bool)
    for number, in_set in enumerate(items):
        members[of_items[in_set], number] = True

    labels = np.zeros((cells, tables.entity_sizes.shape[1]), np.uint16)
    near = np.flatnonzero((table.find(keys) >= 0).any(axis=1))
    # The padding of a triangle among quadrilaterals repeats its first corner.
    entities = np.where(tables.entity_sizes > 0, np.arange(labels.shape[1]), 0)[kind[near]]
    found = table.find(entity_keys(tables, keys, kind, np.zeros(cells, np.int8), near[:, None], entities))
    labels[near] = of_items[np.where(found >= 0, cells + found, -1)]
    labels[np.arange(cells), tables.interior[kind]] = of_items[:cells]
    return SetTable(tuple((s.name, s.dimension) for s in sets), members), labels


def _closure_keys(members: MeshSet) -> Iterable[np.ndarray]:
    """The keys of a set's members, their corners and their edges. Diagonals come too, since corners have no order."""
    corners = scramble(members.members)
    yield corners.reshape(-1, 2)
    size = corners.shape[1]
    if size > 1:
        yield centre_keys(corners)
    if size > 2:
        for pair in np.transpose(np.triu_indices(size, 1)):
            yield centre_keys(np.ascontiguousarray(corners[:, pair]))
