"""From a file's groups of elements and nodes to the sets of a mesh."""

from collections import Counter

import numpy as np

from parfem.mesh.roots.node_sets import HALVES, distinct_corners, distinct_entities, entities_among, entity_corners
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh
from parfem.readers.raw_mesh import FAMILIES, Elements, RawMesh


class Entities:
    """The cells, facets, edges and points of the `mesh` that each of the file's elements stands for.

    `elements` has the element of each of the file's own cells.
    """

    def __init__(self, raw: RawMesh, mesh: RootMesh, elements: np.ndarray) -> None:
        self.raw, self.mesh = raw, mesh
        of_cells = elements if mesh.split is None else elements[mesh.split.parents]
        cells = np.argsort(of_cells, kind="stable")
        # By dimension: elements in rising order, and the entity for each.
        self.tables = {mesh.dim: (of_cells[cells], cells)}
        for dimension in reversed(range(mesh.dim)):
            pieces = [
                self._candidates(block, start)
                for block, start in zip(raw.blocks, raw.starts)
                if block.dimension == dimension
            ]
            if pieces:
                owners, corners = map(np.concatenate, zip(*pieces))
                real = _belong_to_cells(mesh, dimension, corners)
                self.tables[dimension] = owners[real], corners[real]

    def _candidates(self, block: Elements, start: int) -> tuple[np.ndarray, np.ndarray]:
        """A quadrilateral on tetrahedra may be cut either way, so it stands for those of its halves that exist."""
        corners = block.nodes[:, : FAMILIES[block.family][1]].astype(np.int64)
        owners = start + np.arange(len(corners))
        on_hexahedra = self.mesh.blocks[0].cell_type.startswith("hexahedron")
        if block.family == "triangle" and on_hexahedra:
            return owners[:0], np.empty((0, 4), np.int64)
        if block.family == "quad" and not on_hexahedra:
            owners, corners = np.repeat(owners, len(HALVES)), corners[:, HALVES].reshape(-1, 3)
        whole = distinct_corners(corners) == corners.shape[1]
        return owners[whole], corners[whole]

    def element_sets(self) -> list[MeshSet]:
        groups = {name: self.raw.elements_of(name) for name in self.raw.element_groups}
        sets = []
        for dimension, (owners, entities) in self.tables.items():
            for name, elements in groups.items():
                first = np.searchsorted(owners, elements)
                members = entities[_runs(first, np.searchsorted(owners, elements, side="right") - first)]
                if len(members):
                    distinct = np.unique(members) if dimension == self.mesh.dim else distinct_entities(members)
                    sets.append(MeshSet(name, dimension, distinct))
        return sets

    def left_out(self) -> Counter[str]:
        """The shells and beams, by type: those that the file calls so, and those that mark no side of a cell."""
        marks = np.zeros(self.raw.starts[-1], bool)
        for owners, _ in self.tables.values():
            marks[owners] = True
        counts: Counter[str] = Counter()
        for block, start, end in zip(self.raw.blocks, self.raw.starts, self.raw.starts[1:]):
            if 0 < block.dimension < self.mesh.dim and not block.is_side:
                counts[block.structure or block.cell_type] += int((~marks[start:end] | bool(block.structure)).sum())
        return +counts


def _runs(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The `counts` whole numbers from each of `firsts`. Importing `exchange.expand_ranges` for it would start MPI."""
    return np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)


def _belong_to_cells(mesh: RootMesh, dimension: int, corners: np.ndarray) -> np.ndarray:
    marked = np.zeros(len(mesh.points), bool)
    marked[corners] = True
    candidates = []
    # A line along a cut is no edge of the file's cells.
    for block in mesh.split.cells if mesh.split and dimension < 2 else mesh.blocks:
        near = block.nodes[marked[block.nodes].sum(axis=1) >= corners.shape[1]]
        entities = entity_corners(CellBlock(block.cell_type, near), dimension)
        candidates.append(entities[marked[entities].all(axis=2)])
    return entities_among(corners, np.concatenate(candidates))


def with_node_sets(raw: RawMesh, used: np.ndarray, sets: list[MeshSet]) -> list[MeshSet]:
    """The `sets` and the file's groups of nodes, of which only those count that are `used` by a cell."""
    by_key = {(each.name, each.dimension): each for each in sets}
    for name in raw.node_groups:
        # A name may be used once in a dimension, so a node set absorbs a set of points of the same name.
        points = [by_key[name, 0].members.ravel()] if (name, 0) in by_key else []
        nodes = np.unique(np.concatenate([raw.nodes_of(name), *points]))
        if used[nodes].any():
            by_key[name, 0] = MeshSet(name, 0, nodes[used[nodes], None], node_set=True)
    return list(by_key.values())
