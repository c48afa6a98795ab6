"""From a whole mesh on rank 0 to a forest on all ranks."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parfem.mesh.forest import Forest
from parfem.mesh.keys import centre_keys, entity_keys, scramble
from parfem.mesh.roots.cells import lattice, shape_of
from parfem.mesh.roots.first_forest import plant
from parfem.mesh.roots.hilbert import hilbert_order
from parfem.mesh.roots.node_sets import covered_sets
from parfem.mesh.roots.root_mesh import MeshSet, RootMesh
from parfem.mesh.sets.table import SetTable
from parfem.mesh.shapes import SHAPES, Shape, node_tables_of, tables_of
from parfem.parallel.errors import collective
from parfem.parallel.keytable import KeyTable


def scatter(comm: MPI.Intracomm, mesh: RootMesh | None) -> Forest:
    """The forest of the `mesh` that rank 0 gives. Collective."""
    header = None
    with collective(comm):
        if comm.rank == 0:
            assert mesh is not None
            shapes, sets, arrays = _root_cells(mesh)
            header = shapes, sets, mesh.cad, mesh.joints, [array[:0] for array in arrays]
    shapes, sets, cad, joints, no_cells = comm.bcast(header)
    forest = plant(comm, shapes, sets, *(arrays if comm.rank == 0 else no_cells))
    return replace(forest, cad=cad, joints=joints)


def _root_cells(mesh: RootMesh) -> tuple[tuple[Shape, ...], SetTable, list[np.ndarray]]:
    of_blocks = [shape_of(block) for block in mesh.blocks]
    shapes = tuple(shape for shape in SHAPES.values() if shape in of_blocks)
    lattices = [lattice(mesh.points, block) for block in mesh.blocks]
    degree = 2 if any(curved for _, _, curved in lattices) else 1
    kinds = [shapes.index(shape) for shape in of_blocks]
    corner_order, node_order = (node_tables_of(shapes, d).entities for d in (1, degree))
    kind = np.repeat(kinds, [len(block.nodes) for block in mesh.blocks]).astype(np.int8)
    vertices = np.concatenate([corners[:, corner_order[k]] for k, (corners, _, _) in zip(kinds, lattices)])
    keys, uncut_keys = scramble(vertices), [] if mesh.twins is None else [scramble(mesh.twins[vertices])]
    geometry = np.concatenate([x[:, node_order[k]] for k, (_, x, _) in zip(kinds, lattices)])
    sets, labels = _labels(shapes, kind, keys, covered_sets(mesh) + mesh.cad_sets)
    order = hilbert_order(geometry.mean(axis=1))
    return shapes, sets, [array[order] for array in (kind, keys, geometry, labels, *uncut_keys)]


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
