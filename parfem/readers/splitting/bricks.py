"""Every solid cell as a *brick*: a hexahedron of 27 nodes, some of which are repeated or absent.

A wedge has the corners 0 1 2 2 3 4 5 5, and a pyramid 0 1 2 3 4 4 4 4. So one rule cuts them, the hexahedra beside
them, and the hexahedra that a file has collapsed itself.
"""

from functools import cache

import numpy as np

from parfem.mesh.roots.node_sets import EDGES, FACETS, distinct_corners
from parfem.readers.jacobians import basis_values, reference_nodes
from parfem.readers.raw_mesh import FAMILIES, family_of

ABSENT = -1
BRICK_EDGES, BRICK_FACES = np.array(EDGES["hexahedron"]), np.array(FACETS["hexahedron"])
FIRST_FACE_NODE, CENTRE = 20, 26
REFERENCE = reference_nodes("hexahedron", 27)
_TRILINEAR = basis_values("hexahedron", 8, REFERENCE)
_SERENDIPITY = basis_values("hexahedron", 20, REFERENCE)
# Whether each node of a brick lies on each of its faces, `(6, 27)`.
ON_FACE = np.array([np.delete(_TRILINEAR, face, axis=1).sum(axis=1) < 1e-9 for face in BRICK_FACES])

_AS_BRICK = {"hexahedron": range(8), "wedge": (0, 1, 2, 2, 3, 4, 5, 5), "pyramid": (0, 1, 2, 3, 4, 4, 4, 4)}
# The corners around each node, in VTK's order.
_NODES = {
    "wedge": "0 1 2 3 4 5 01 12 02 34 45 35 03 14 25 0134 1245 0235",
    "pyramid": "0 1 2 3 4 01 12 23 03 04 14 24 34 0123",
}
BRICK_TYPES = {
    *("hexahedron", "hexahedron20", "hexahedron27"),
    *("wedge", "wedge15", "wedge18"),
    *("pyramid", "pyramid13", "pyramid14"),
}


def as_bricks(cell_type: str, nodes: np.ndarray) -> np.ndarray:
    """The nodes `(cells, 27)` of cells of one of the `BRICK_TYPES`."""
    family = family_of(cell_type)
    bricks = np.pad(nodes, ((0, 0), (0, 1)), constant_values=ABSENT)[:, _columns(family, nodes.shape[1])]
    if nodes.shape[1] == FAMILIES[family][1]:
        # Some programs store a tetrahedron as 0 1 2 3 3 3 3 3, where the first four corners only seem to be a face.
        seeming = (bricks[:, 3:8] == bricks[:, [3]]).all(axis=1)
        bricks[seeming, 3] = bricks[seeming, 2]
    return bricks


@cache
def _columns(family: str, count: int) -> list[int]:
    if family == "hexahedron":
        return [min(node, count) for node in range(27)]
    own = _NODES[family].split()[:count]
    around = ("".join(map(str, np.unique(np.array(_AS_BRICK[family])[weights > 1e-9]))) for weights in _TRILINEAR)
    return [own.index(corners) if corners in own else count for corners in around]


def places_and_bulges(points: np.ndarray, bricks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each brick's nodes would be with straight sides, `(cells, 27, 3)`, and what its own map adds to that."""
    straight = _TRILINEAR @ points[bricks[:, :8]]
    given = (bricks != ABSENT)[..., None]
    bulges = np.where(given, points[bricks] - straight, 0)
    return straight, np.where(given, bulges, _SERENDIPITY @ bulges[:, :20])


def is_miscollapsed(corners: np.ndarray) -> np.ndarray:
    """Whether a brick has no volume left, or repeats a corner other than along its edges."""
    wrong = distinct_corners(corners) < 4
    wrong |= (corners[:, :4] == corners[:, [6, 7, 4, 5]]).any(axis=1)
    faces = corners[:, BRICK_FACES]
    across = faces == np.roll(faces, 2, axis=2)
    along = (faces == np.roll(faces, 1, axis=2)) | (faces == np.roll(faces, -1, axis=2))
    return wrong | (across & ~along).any(axis=(1, 2))
