"""Which tetrahedra a brick is cut into.

Each quadrilateral face is cut through its lowest-numbered corner, so neighbours agree (Dompierre and others, 1999),
unless triangles lie against it and have chosen already. The brick is then the cone from an *apex* over the triangles
that the apex is not on. The apex is a corner through which all its own faces are cut, or else the brick's centre.
"""

import numpy as np

from parfem.mesh.roots.node_sets import HALVES, distinct_corners, entities_among, entity_keys
from parfem.readers.splitting.bricks import BRICK_FACES, CENTRE, FIRST_FACE_NODE

# The two triangles of each face for either cut, `(6, 2, 2, 3)`.
_TRIANGLES = BRICK_FACES[:, HALVES].reshape(6, 2, 2, 3)
# A corner is the apex if its smallest tetrahedron has this fraction of the mean volume, as a centre doubles the cells.
_FAIR_FRACTION = 0.1


class Cuts:
    """The cuts through the faces of bricks with the `corners (cells, 8)`. `others` are other cells' triangles.

    `is_quad`, `is_outer` and `is_odd` are `(cells, 6)`: an odd cut joins a face's corners 1 and 3. `triangles` is
    `(cells, 12, 3)`, in the numbering of a brick's own nodes. `twins` pairs the faces that are one, by flat index.
    """

    def __init__(self, corners: np.ndarray, others: np.ndarray) -> None:
        self.corners, faces = corners, corners[:, BRICK_FACES]
        sizes = distinct_corners(faces)
        self.is_quad, self.is_odd = sizes == 4, faces.argmin(axis=2) % 2 == 1
        quads = np.flatnonzero(self.is_quad)
        keys = entity_keys(faces[self.is_quad])
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        self.twins = quads[order[np.stack([shared, shared + 1], axis=1)]]
        self.is_outer = self.is_quad.copy()
        self.is_outer.flat[self.twins] = False

        lone, own = faces[self.is_outer], faces[sizes == 3][:, HALVES[:2]].reshape(-1, 3)
        triangles = np.concatenate([others, own[distinct_corners(own) == 3]])
        met = entities_among(lone[:, HALVES].reshape(-1, 3), triangles).reshape(-1, 2, 2).any(axis=2)
        self.is_odd[self.is_outer] = np.where(met.any(axis=1), met[:, 1], self.is_odd[self.is_outer])
        self.is_outer[self.is_outer.copy()] = ~met.any(axis=1)

        self.triangles = _TRIANGLES.astype(np.int8)[np.arange(6), self.is_odd.astype(np.int8)].reshape(-1, 12, 3)
        self._nodes = corners[np.arange(len(corners))[:, None, None], self.triangles]
        self._has_area = distinct_corners(self._nodes) == 3

    def bases(self, apex: np.ndarray) -> np.ndarray:
        """Flags `(cells, 12)` of the triangles that make a tetrahedron with each cell's `apex`."""
        at_corner = np.where(apex == CENTRE, -1, self.corners[np.arange(len(apex)), apex % 8])
        return self._has_area & (self._nodes != at_corner[:, None, None]).all(axis=2)

    def apexes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For bricks with nodes at `x`: the best apex, the next one to try, and the sign of each brick's volume.

        The last array says whether the best gives tetrahedra that are valid with straight sides.
        """
        first, second, third = (x[np.arange(len(x))[:, None], self.triangles[..., k]] - x[:, :1] for k in range(3))
        normals = np.cross(second - first, third - first)
        heights = np.einsum("ctk,ctk->ct", normals, first)
        # det J at the centre. The straight cuts of a thin, twisted brick can enclose a volume of the wrong sign.
        volumes = 6 * np.linalg.det(x[:, FIRST_FACE_NODE + 1 : CENTRE : 2] - x[:, FIRST_FACE_NODE:CENTRE:2])

        def smallest_fraction(apex: int) -> np.ndarray:
            bases = self.bases(np.full(len(x), apex))
            cones = heights - np.einsum("ctk,ck->ct", normals, x[:, apex] - x[:, 0])
            fractions = np.nan_to_num(cones / volumes[:, None], nan=0, posinf=0, neginf=0) * bases.sum(axis=1)[:, None]
            least = np.where(bases, fractions, np.inf).min(axis=1)
            if apex == CENTRE:
                return least
            holds_apex = (self._nodes == self.corners[:, apex, None, None]).reshape(-1, 6, 6).any(axis=2)
            return np.where((bases.reshape(-1, 6, 2) & holds_apex[..., None]).any(axis=(1, 2)), -np.inf, least)

        of_corners, of_centre = np.stack([smallest_fraction(corner) for corner in range(8)]), smallest_fraction(CENTRE)
        corner, of_corner = of_corners.argmax(axis=0), of_corners.max(axis=0)
        corner[of_corner == -np.inf] = CENTRE
        by_centre = (of_centre > 0) & (of_corner < np.minimum(_FAIR_FRACTION, of_centre))
        is_valid = np.where(by_centre, of_centre, of_corner) > 1e-6
        return np.where(by_centre, CENTRE, corner), np.where(by_centre, corner, CENTRE), np.sign(volumes), is_valid
