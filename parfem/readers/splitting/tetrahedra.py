"""The tetrahedra of bricks, with new mid-side nodes where the old cells' own maps put them.

A quadratic triangle holds half of a warped face exactly, so even first-order cells keep their volume that way. The cut
through a face that is plane and has straight sides stays straight, since bending it would gain nothing.
"""

import numpy as np

from parfem.mesh.roots.node_sets import EDGES, distinct_corners, entities_among, entity_corners, entity_keys
from parfem.mesh.roots.root_mesh import CellBlock
from parfem.readers.jacobians import basis_values
from parfem.readers.splitting.bricks import (
    ABSENT,
    BRICK_EDGES,
    BRICK_FACES,
    CENTRE,
    FIRST_FACE_NODE,
    ON_FACE,
    REFERENCE,
    places_and_bulges,
)
from parfem.readers.splitting.cones import Cuts
from parfem.readers.validity import FLAT, determinant_ranges

# A face is plane and straight within this fraction of its size, which allows for coordinates in single precision.
_PLANE = 1e-6
_TETRAHEDRON_EDGES = np.array(EDGES["tetrahedron"])


class Cutter:
    """Cuts the `bricks (cells, 27)`, which lie beside the blocks of `tetrahedra`."""

    def __init__(self, points: np.ndarray, bricks: np.ndarray, tetrahedra: list[CellBlock]) -> None:
        self.points, self.bricks = points, bricks
        marked = np.zeros(len(points), bool)
        marked[bricks[:, :8]] = True
        self.beside = [CellBlock(b.cell_type, b.nodes[marked[b.nodes[:, :4]].sum(axis=1) > 1]) for b in tetrahedra]
        triangles = [entity_corners(block, 2).reshape(-1, 3) for block in self.beside]
        self.cuts = Cuts(bricks[:, :8], np.concatenate([np.empty((0, 3), np.int64), *triangles]))
        self.x, bulges = places_and_bulges(points, bricks)
        self.apex, self.other_apex, self.orientation, self.is_valid_straight = self.cuts.apexes(self.x)
        self.straight_centres = self.x[:, CENTRE].copy()
        self.x += bulges
        bulges = np.linalg.norm(bulges, axis=2)

        a, b, c, d = (self.x[:, BRICK_FACES[:, k]] for k in range(4))
        normals = np.cross(c - a, d - b)
        areas = np.linalg.norm(normals, axis=2)
        tolerance = _PLANE * np.sqrt(areas)
        self.is_warped = self.cuts.is_quad & (abs((normals * (a - b + c - d)).sum(axis=2)) > tolerance * areas)
        self.is_curved = (areas > 0) & (np.stack([bulges[:, on].max(axis=1) for on in ON_FACE], axis=1) > tolerance)
        self.is_second_order = bool(((bricks[:, 8:20] != ABSENT).all(axis=1)).any())

    def shape_needs_curves(self, regions: np.ndarray, tagged: np.ndarray) -> bool:
        """Whether straight cuts would change the boundary, one between `regions`, or the `tagged` quadrilaterals."""
        bounds, twins = self.cuts.is_outer.copy(), self.cuts.twins
        bounds.flat[twins[regions[twins[:, 0] // 6] != regions[twins[:, 1] // 6]]] = True
        return bool(
            self.is_curved.any()
            or (self.is_warped & bounds).any()
            or entities_among(self.cuts.corners[:, BRICK_FACES][self.is_warped], tagged).any()
        )

    def cut(self, bend: bool) -> tuple[np.ndarray, CellBlock, np.ndarray]:
        """All the points, the tetrahedra, and the brick of each."""
        centres = self.x[:, CENTRE] if bend else self.straight_centres
        result = self._cones(self.apex, centres, bend)
        if bend and (failed := self._failures(*result)).any():
            # A brick that is tangled either way must be one that straightening can mend, and that moves no corner.
            tangled = failed & self._failures(*self._cones(np.where(failed, self.other_apex, self.apex), centres, bend))
            centres = np.where(tangled[:, None], self.straight_centres, centres)
            result = self._cones(np.where(failed & ~tangled, self.other_apex, self.apex), centres, bend)
        return result

    def _failures(self, points: np.ndarray, block: CellBlock, parents: np.ndarray) -> np.ndarray:
        return np.bincount(parents, determinant_ranges(points, [block])[0] <= FLAT, len(self.bricks)) > 0

    def _cones(self, apex: np.ndarray, centres: np.ndarray, bend: bool) -> tuple[np.ndarray, CellBlock, np.ndarray]:
        bricks = self.bricks.copy()
        lacking = (apex == CENTRE) & (bricks[:, CENTRE] == ABSENT)
        bricks[lacking, CENTRE] = len(self.points) + np.arange(lacking.sum())
        points = np.concatenate([self.points, centres[lacking]])
        points[bricks[apex == CENTRE, CENTRE]] = centres[apex == CENTRE]
        parents, triangles = np.nonzero(self.cuts.bases(apex))
        local = np.column_stack([apex[parents], self.cuts.triangles[parents, triangles]])
        mirrored = self.orientation[parents] < 0
        local[mirrored] = local[mirrored][:, [0, 1, 3, 2]]
        corners = bricks[parents[:, None], local]
        if not (bend or self.is_second_order):
            return points, CellBlock("tetra", corners), parents
        is_bent = (self.is_warped | self.is_curved) & bend
        points, middles = self._middles(points, bricks, is_bent, parents, local)
        return points, CellBlock("tetra10", np.hstack([corners, middles])), parents

    def _middles(
        self, points: np.ndarray, bricks: np.ndarray, is_bent: np.ndarray, parents: np.ndarray, local: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """All the points, and the mid-side nodes of the tetrahedra whose corners are the bricks' `local` nodes."""
        middles = [b.nodes[:, 4:] if b.nodes.shape[1] > 4 else np.full((len(b.nodes), 6), ABSENT) for b in self.beside]
        old_ends = _rows([*(entity_corners(block, 1) for block in self.beside), bricks[:, BRICK_EDGES]], 2)
        old_nodes = _rows([*middles, bricks[:, 8:20]], 1)[:, 0]
        given_first = np.argsort(old_nodes == ABSENT, kind="stable")

        # Cuts run through faces or from an apex through a cell. Each is given by a brick and two of its own nodes.
        of_faces, faces = np.nonzero(self.cuts.is_quad)
        diagonals = BRICK_FACES[faces[:, None], self.cuts.is_odd[of_faces, faces][:, None] + [0, 2]]
        spokes = local[:, [0, 1, 0, 2, 0, 3]].reshape(-1, 2)
        owners, pairs = np.concatenate([of_faces, np.repeat(parents, 3)]), np.concatenate([diagonals, spokes])
        bent = np.concatenate([is_bent[of_faces, faces], np.repeat(is_bent.any(axis=1)[parents], 3)])
        through_centre = (REFERENCE[spokes].sum(axis=1) == 1).all(axis=1)
        inner_nodes = np.where(through_centre, bricks[owners[len(faces) :], CENTRE], ABSENT)

        # An edge that is listed more than once takes its first entry.
        ends = np.concatenate([old_ends[given_first], bricks[owners[:, None], pairs]])
        nodes = np.concatenate([old_nodes[given_first], bricks[of_faces, FIRST_FACE_NODE + faces], inner_nodes])
        wanted = bricks[parents[:, None, None], local[:, _TETRAHEDRON_EDGES]].reshape(-1, 2)
        keys = entity_keys(np.concatenate([ends, wanted]))
        distinct, first = np.unique(keys[: len(ends)], return_index=True)
        entries, entry_of = np.unique(first[np.searchsorted(distinct, keys[len(ends) :])], return_inverse=True)

        nodes, places = nodes[entries], points[ends[entries]].mean(axis=1)
        cut = entries - len(old_ends)
        follows = np.flatnonzero((cut >= 0) & bent[np.maximum(cut, 0)])
        places[follows] = self._halfway(owners[cut[follows]], pairs[cut[follows]])
        new = nodes == ABSENT
        nodes[new] = len(points) + np.arange(new.sum())
        points = np.concatenate([points, places[new]])
        points[nodes[cut >= 0]] = places[cut >= 0]
        return points, nodes[entry_of].reshape(-1, 6)

    def _halfway(self, owners: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Where the bricks' maps put the points halfway between pairs of their nodes."""
        places, codes = np.empty((len(owners), 3)), pairs @ [27, 1]
        for code in np.unique(codes):
            rows, ends = np.flatnonzero(codes == code), list(divmod(code, 27))
            x, middle = self.x[owners[rows]], REFERENCE[ends].mean(axis=0, keepdims=True)
            places[rows] = x[:, 0] + basis_values("hexahedron", 27, middle)[0] @ (x - x[:, :1])
            if not ON_FACE[:, ends].all(axis=1).any():
                # A collapsed map bends inner lines even in a straight cell, so only the sides' curves count there.
                weights = basis_values("hexahedron", 8, np.vstack([middle, REFERENCE[ends]]))
                is_collapsed = distinct_corners(self.cuts.corners[owners[rows]]) < 8
                places[rows] -= is_collapsed[:, None] * ([1, -0.5, -0.5] @ weights @ (x[:, :8] - x[:, :1]))
        return places


def _rows(arrays: list[np.ndarray], width: int) -> np.ndarray:
    return np.concatenate([array.reshape(-1, width) for array in arrays])
