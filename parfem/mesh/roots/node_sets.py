"""The facets and edges of a root mesh, and those of them that a node set covers. Not collective."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, MeshSet, RootMesh

# In VTK's order, so that a second-order cell's mid-side nodes follow its corners in the order of its edges.
EDGES = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    "hexahedron": [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)],
}
# Each runs anticlockwise as seen from outside a cell with det J > 0. A hexahedron's are in the order of its face nodes.
FACETS: dict[str, Sequence[tuple[int, ...]]] = {
    "triangle": EDGES["triangle"],
    "quadrilateral": EDGES["quadrilateral"],
    "tetrahedron": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "hexahedron": [(0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)],
}
# The triangles of a quadrilateral that is cut from corner 0 to 2, and then from 1 to 3.
HALVES = np.array([(0, 1, 2), (0, 2, 3), (1, 2, 3), (1, 3, 0)])
_CREASE_COSINE = np.cos(np.radians(30))


def entity_corners(block: CellBlock, dimension: int) -> np.ndarray:
    """The corners `(cells, entities, corners)` of each cell's points (0), edges (1) or faces (2)."""
    shape, corners = CELL_TYPES[block.cell_type]
    if dimension == 0:
        return block.nodes[:, :corners, None]
    return block.nodes[:, np.array((EDGES if dimension == 1 else FACETS)[shape])]


def entity_keys(corners: np.ndarray) -> np.ndarray:
    """An integer for each row of `corners`, equal where two rows hold the same points. Valid within one call."""
    columns = np.sort(corners, axis=1).T
    base = int(corners.max(initial=0)) + 1
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def distinct_entities(corners: np.ndarray) -> np.ndarray:
    return corners[np.sort(np.unique(entity_keys(corners), return_index=True)[1])]


def entities_among(corners: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each row of `corners` holds the same points as some row of `others`."""
    keys = entity_keys(np.concatenate([corners, others]))
    return np.isin(keys[: len(corners)], keys[len(corners) :])


def distinct_corners(corners: np.ndarray) -> np.ndarray:
    """How many different points each row along the last axis holds."""
    return 1 + np.count_nonzero(np.diff(np.sort(corners, axis=-1), axis=-1), axis=-1)


def quadrilaterals_halved(mesh: RootMesh, facets: np.ndarray) -> np.ndarray:
    """For each facet, a number for the face of the file's own cells that it is half of, or -1."""
    found = np.full(len(facets), -1)
    if mesh.split is None or mesh.dim == 2:
        return found
    marked = np.zeros(len(mesh.points), bool)
    marked[facets] = True
    faces = [entity_corners(block, 2) for block in mesh.split.cells if block.cell_type == "hexahedron"]
    quads = np.concatenate([each[marked[each].all(axis=2)] for each in faces])
    halves = distinct_entities(quads[distinct_corners(quads) == 4])[:, HALVES].reshape(-1, 3)
    _, same = np.unique(entity_keys(np.concatenate([halves, facets])), return_inverse=True)
    quad_of = np.full(len(same), -1)
    quad_of[same[: len(halves)]] = np.arange(len(halves)) // len(HALVES)
    return quad_of[same[len(halves) :]]


def covered_sets(mesh: RootMesh) -> list[MeshSet]:
    """The mesh's sets, each node set replaced by the exterior facets, then edges, then points that it covers."""
    node_sets = [each for each in mesh.sets if each.node_set]
    if not node_sets:
        return list(mesh.sets)
    cover = _Cover(mesh, np.concatenate([each.members.ravel() for each in node_sets]))
    pieces = defaultdict(list)
    for each in mesh.sets:
        for dimension, members in cover(each.members.ravel()) if each.node_set else [(each.dimension, each.members)]:
            if len(members):
                pieces[each.name, dimension].append(members)
    return [
        MeshSet(name, dimension, parts[0] if len(parts) == 1 else distinct_entities(np.concatenate(parts)))
        for (name, dimension), parts in pieces.items()
    ]


def _middle_nodes(block: CellBlock, dimension: int) -> np.ndarray:
    """The other nodes `(cells, entities, 1 or 5)` of each edge or face, with -1 where there is none."""
    shape, corners = CELL_TYPES[block.cell_type]
    edges = EDGES[shape]
    table = [[corners + index] for index in range(len(edges))]
    absent = block.nodes.shape[1]
    if dimension == 2:
        table = [[corners + i for i, edge in enumerate(edges) if set(edge) <= set(face)] for face in FACETS[shape]]
        table = [[*row, 20 + index if shape == "hexahedron" else absent] for index, row in enumerate(table)]
    return np.pad(block.nodes, ((0, 0), (0, 1)), constant_values=-1)[:, np.minimum(table, absent)]


def _entities(blocks: list[CellBlock], dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners and the other nodes of every cell's edges or faces, one row each."""
    corners = [np.concatenate(entity_corners(block, dimension).swapaxes(0, 1)) for block in blocks]
    middles = [np.concatenate(_middle_nodes(block, dimension).swapaxes(0, 1)) for block in blocks]
    return np.concatenate(corners), np.concatenate(middles)


def _near(blocks: list[CellBlock], marked: np.ndarray) -> list[CellBlock]:
    return [CellBlock(block.cell_type, block.nodes[marked[block.nodes].any(axis=1)]) for block in blocks]


def rims_of(faces: np.ndarray) -> np.ndarray:
    """The ends `(faces * corners, 2)` of the edges of `faces (faces, corners)`, whose corners run around them."""
    return np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2)


class _Cover:
    """Finds what lists of nodes cover. All that does not depend on the list is worked out once.

    Where cells were split, a list covers what it would in the file's own cells: whole faces, and none of the cuts.
    """

    def __init__(self, mesh: RootMesh, all_nodes: np.ndarray) -> None:
        self.mesh = mesh
        facets, middles = _entities(mesh.blocks, mesh.dim - 1)
        self.is_corner = self._mask(facets)
        _, first, count = np.unique(entity_keys(facets), return_index=True, return_counts=True)
        self.facets, self.facet_middles = facets[first[count == 1]], self._in_file(middles[first[count == 1]])
        self.quadrilaterals = quadrilaterals_halved(mesh, self.facets)
        self.on_boundary = self._mask(self.facets)

        marked = self._mask(all_nodes)
        edges, middles = _entities(_near(mesh.blocks, marked), 1)
        first = np.unique(entity_keys(edges), return_index=True)[1]
        first = first[marked[edges[first]].all(axis=1)]
        if mesh.split is not None:
            first = first[entities_among(edges[first], _entities(_near(mesh.split.cells, marked), 1)[0])]
        self.edges, self.edge_middles = edges[first], self._in_file(middles[first, 0])
        self.is_exterior = entities_among(self.edges, self.facets if mesh.dim == 2 else rims_of(self.facets))
        self.is_crease = np.zeros(len(self.edges), bool)
        if mesh.dim == 3:
            self.smooth_pairs, creases = self._smooth_pairs_and_creases()
            self.is_crease = entities_among(self.edges, creases)

    def __call__(self, nodes: np.ndarray) -> list[tuple[int, np.ndarray]]:
        listed = self._mask(nodes)
        listed[-1] = True
        # Most entities are ruled out by their first corner, which keeps a file with many small sets quick.
        spanned, covered = np.flatnonzero(listed[self.edges[:, 0]]), listed[self.facets[:, 0]]
        spanned = spanned[listed[self.edges[spanned]].all(axis=1) & listed[self.edge_middles[spanned]]]
        near = np.flatnonzero(covered)
        covered[near] = listed[self.facets[near]].all(axis=1) & listed[self.facet_middles[near]].all(axis=1)
        if self.mesh.dim == 3:
            creases, covered = self.edges[spanned[self.is_crease[spanned]]], self._whole_faces(covered)
            covered = self._whole_faces(covered & ~self._corner_fills(covered, creases))
        facets = self.facets[covered]
        spanned = spanned[~entities_among(self.edges[spanned], facets if self.mesh.dim == 2 else rims_of(facets))]

        # A listed mid-side node proves an edge. Any other edge must reach a node that nothing likelier accounts for.
        edges, kept = self.edges[spanned], self.edge_middles[spanned] >= 0
        accounted = self._mask(facets)
        reaches_inside = ~self.on_boundary[edges].all(axis=1)
        for likely in (self.is_crease[spanned], self.is_exterior[spanned], reaches_inside):
            accounted[edges[kept]] = True
            kept |= likely & ~accounted[edges].all(axis=1)
        accounted[edges[kept]] = True
        points = np.flatnonzero(listed & self.is_corner & ~accounted)
        return [(self.mesh.dim - 1, facets), (1, edges[kept]), (0, points[:, None])]

    def _in_file(self, middles: np.ndarray) -> np.ndarray:
        return np.where(middles < (self.mesh.file_points or len(self.mesh.points)), middles, -1)

    def _whole_faces(self, covered: np.ndarray) -> np.ndarray:
        """Leave out the halves of quadrilaterals whose other halves are not covered."""
        halves = np.flatnonzero(covered & (self.quadrilaterals >= 0))
        _, same, counts = np.unique(self.quadrilaterals[halves], return_inverse=True, return_counts=True)
        covered[halves] = counts[same] > 1
        return covered

    def _mask(self, nodes: np.ndarray) -> np.ndarray:
        """One flag for each point, and a last one that the absent node -1 reads."""
        mask = np.zeros(len(self.mesh.points) + 1, bool)
        mask[nodes] = True
        return mask

    def _smooth_pairs_and_creases(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of exterior facets that meet smoothly, and the edges where they meet at an angle."""
        rims = rims_of(self.facets)
        keys = entity_keys(rims)
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        uses = np.stack([order[shared], order[shared + 1]], axis=1)
        pairs = uses // self.facets.shape[1]
        x = self.mesh.points[self.facets]
        normals = np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        # Neighbours of like orientation run along their common edge in opposite directions.
        alike = np.where(rims[uses[:, 0], 0] == rims[uses[:, 1], 0], -1, 1)
        smooth = alike * (normals[pairs[:, 0]] * normals[pairs[:, 1]]).sum(axis=1) > _CREASE_COSINE
        return pairs[smooth], rims[uses[~smooth, 0]]

    def _corner_fills(self, covered: np.ndarray, listed_creases: np.ndarray) -> np.ndarray:
        """The covered facets that only fill a corner of a face whose rim is listed and whose inside is not."""
        on_rim = np.bincount(listed_creases.ravel(), minlength=len(self.mesh.points)) >= 2
        doubtful = covered & on_rim[self.facets].all(axis=1) & (self.facet_middles < 0).all(axis=1)
        if not doubtful.any():
            return doubtful
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import connected_components

        sides = covered[self.smooth_pairs]
        joined = self.smooth_pairs[sides.all(axis=1)]
        graph = coo_matrix((np.ones(len(joined)), tuple(joined.T)), shape=(len(covered), len(covered)))
        patch = connected_components(graph, directed=False)[1]
        ends_inside_a_face = np.isin(patch, patch[self.smooth_pairs[sides[:, 0] != sides[:, 1]]])
        return doubtful & ends_inside_a_face & ~np.isin(patch, patch[covered & ~doubtful])
