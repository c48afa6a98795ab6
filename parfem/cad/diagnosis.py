"""Finding where Gmsh's mesh of a model has gone wrong. Runs in a child process."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parfem.cad.crossings import crossing_pairs
from parfem.cad.flaws import Entity
from parfem.cad.joining import bodies

_LINE, _TRIANGLE = 1, 2  # Gmsh's numbers
_CROSSED_CURVES = re.compile(r"Meshing surface (\d+) .*\n.* intersections in the 1D mesh \(curves (\d+) (\d+)")
# A triangle is a needle from this ratio of its length to its height, and is cut into pieces of the second ratio.
_NEEDLE, _MENDED_NEEDLE = 16, 6
# With the grading around it, each piece costs about this many triangles. All may add this fraction, and this number.
_COST_OF_A_PIECE, _MOST_FOR_NEEDLES = 6, (0.25, 500)


@dataclass(frozen=True)
class Fault:
    """What is wrong with the mesh of the `entities`. `spots (spots, 4)` are places, and sizes that may mend them."""

    what: str  # with {} for the entities
    entities: list[Entity]
    spots: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    is_local: bool = False  # whether nothing but the spots can help


def fault_of_faces(model: Any, solids: list[Entity], log: str) -> Fault | None:
    """In the faces of the `solids`, or in those themselves if they are plane. The `log` is Gmsh's."""
    faces = solids if solids[0][0] == 2 else _faces_of(model, solids)
    if empty := _without_elements(model, faces):
        return _crossed_outlines(model, log, empty) or Fault("Gmsh cannot mesh {}", empty)
    if solids[0][0] == 2 or list(model.mesh.getElementTypes(2)) != [_TRIANGLE]:
        return None
    points = _points(model)
    triangles = {face: _triangles(model, face) for face in model.getEntities(2)}
    if torn := [face for solid in solids for face in _torn_faces(_faces_of(model, [solid]), triangles)]:
        return Fault("the mesh of {} leaves a gap", list(dict.fromkeys(torn)))
    crossing, owners = [], []
    for body in bodies(model, model.getEntities(3), 2):
        own = _faces_of(model, body)
        facets = np.concatenate([triangles[face] for face in own])
        rows = crossing_pairs(points, facets).ravel()
        crossing.append(facets[rows])
        owners += [own[n] for n in np.repeat(range(len(own)), [len(triangles[face]) for face in own])[rows]]
    if not owners:
        return None
    return Fault(
        "the facets of {} cut through each other", list(dict.fromkeys(owners)), _halving(points[np.vstack(crossing)])
    )


def fault_of_solids(model: Any, solids: list[Entity]) -> Fault | None:
    """Gmsh names the nodes at which it could not fit cells to the facets, if it knows them."""
    if not (empty := _without_elements(model, solids)):
        return None
    facets = _triangles(model, (2, -1))
    blamed = facets[np.isin(facets, model.mesh.getLastNodeError()).any(axis=1)]
    return Fault("Gmsh cannot fill {} with cells", empty, _halving(_points(model)[blamed]))


def spots_at_needles(model: Any, smallest: float) -> np.ndarray:
    """Spots along the worst needles, as many as can be afforded. Short edges and narrow faces cause them.

    Every cell on a needle is a sliver, which no optimiser can mend, and so are all its descendants.
    """
    if list(model.mesh.getElementTypes(2)) != [_TRIANGLE]:
        return np.empty((0, 4))
    x = _points(model)[_triangles(model, (2, -1))]
    sides = np.roll(x, -1, axis=1) - x
    rows, longest = np.arange(len(x)), np.linalg.norm(sides, axis=2).argmax(axis=1)
    starts, spans = x[rows, longest], sides[rows, longest]
    lengths = np.linalg.norm(spans, axis=1)
    heights = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / lengths
    sizes = np.maximum(_MENDED_NEEDLE * heights, smallest)
    needles = np.flatnonzero((lengths > _NEEDLE * heights) & (lengths > 2 * sizes))
    needles = needles[np.argsort(heights[needles] / lengths[needles], kind="stable")]
    pieces = np.ceil(lengths / np.maximum(sizes, 1e-300))
    needles = needles[_COST_OF_A_PIECE * np.cumsum(pieces[needles]) <= np.dot(_MOST_FOR_NEEDLES, (len(x), 1))]
    spots = [
        (*(starts[row] + fraction * spans[row]), sizes[row])
        for row in needles
        for fraction in np.linspace(0, 1, int(pieces[row]) + 1)
    ]
    return np.reshape(spots, (-1, 4))


def _crossed_outlines(model: Any, log: str, empty: list[Entity]) -> Fault | None:
    """Gmsh names the curves whose pieces cross. As it halves those, it also drops the meshes of their other faces."""
    from scipy.spatial import cKDTree

    spots = {}
    for face, first, second in _CROSSED_CURVES.findall(log):
        x, others = (_pieces(model, int(curve)) for curve in (first, second))
        distances, nearest = cKDTree(others.mean(axis=1)).query(x.mean(axis=1))
        both = x[distances.argmin()], others[nearest[distances.argmin()]]
        spots[2, int(face)] = [*np.mean(both, axis=(0, 1)), max(math.dist(*ends) for ends in both) / 2]
    faces = [face for face in spots if face in empty] or list(spots)
    if not faces:
        return None
    return Fault("the outline of {} crosses itself", faces, np.array([spots[face] for face in faces]), is_local=True)


def _pieces(model: Any, curve: int) -> np.ndarray:
    """The ends `(pieces, 2, 3)` of those of a curve's mesh."""
    return model.mesh.getNodesByElementType(_LINE, curve, returnParametricCoord=False)[1].reshape(-1, 2, 3)


def _faces_of(model: Any, solids: list[Entity]) -> list[Entity]:
    return list(dict.fromkeys((2, int(tag)) for solid in solids for tag in model.getAdjacencies(*solid)[1]))


def _without_elements(model: Any, entities: list[Entity]) -> list[Entity]:
    return [entity for entity in entities if not len(model.mesh.getElementTypes(*entity))]


def _points(model: Any) -> np.ndarray:
    """By the nodes' tags."""
    tags, x, _ = model.mesh.getNodes()
    points = np.zeros((int(tags.max(initial=0)) + 1, 3))
    points[tags] = x.reshape(-1, 3)
    return points


def _triangles(model: Any, face: Entity) -> np.ndarray:
    return model.mesh.getElementsByType(_TRIANGLE, face[1])[1].reshape(-1, 3).astype(np.int64)


def _torn_faces(faces: list[Entity], triangles: dict[Entity, np.ndarray]) -> list[Entity]:
    """A closed surface has each edge twice, or four times where it touches itself."""
    corners = np.concatenate([triangles[face] for face in faces])
    following = np.roll(corners, 1, axis=1)
    keys = np.minimum(corners, following) * (corners.max() + 1) + np.maximum(corners, following)
    _, same, uses = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    torn = ((uses[same].reshape(-1, 3) % 2 == 1) & (corners != following)).any(axis=1)
    return [faces[n] for n in np.unique(np.repeat(range(len(faces)), [len(triangles[face]) for face in faces])[torn])]


def _halving(x: np.ndarray) -> np.ndarray:
    """The spots that halve the triangles `x (triangles, 3, 3)`."""
    return np.column_stack([x.mean(axis=1), np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).max(axis=1) / 2])
