"""The faces of a frame that can be seen, cut into triangles."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from parfem.io.frames import Frame
from parfem.mesh.roots.vtk_order import from_vtk
from parfem.mesh.shapes import Shape

# As fractions of a face's side and of the solution's largest value.
_SAME_PLACE, _SAME_VALUE = 1e-3, 1e-9


@dataclass(frozen=True)
class Surface:
    triangles: np.ndarray  # (triangles, 3): rows of the frame's points
    faces: np.ndarray  # (triangles,): a number that the triangles of one face share
    cells: np.ndarray  # (triangles,)


def surface_of(frame: Frame, keep: np.ndarray | None = None) -> Surface:
    """The faces that only one of the kept cells has. Those between levels are among them, but lie hidden inside."""
    tags = np.random.default_rng(0).integers(2**60, size=len(frame.points))
    parts, first = [], 0
    for shape, degree, nodes in frame.blocks:
        corners, triangles = _face_tables(shape, degree)
        kept = np.arange(len(nodes)) if keep is None else np.flatnonzero(keep[first : first + len(nodes)])
        sums = np.column_stack([tags[nodes[kept[:, None], face]].sum(axis=1) for face in corners])
        _, places, counts = np.unique(sums, return_index=True, return_counts=True)
        rows, faces = np.divmod(places[counts == 1], len(corners))
        cells = np.repeat(first + kept[rows], triangles.shape[1])
        numbers = 6 * cells + np.repeat(faces, triangles.shape[1])
        parts.append((nodes[kept[rows, None, None], triangles[faces]].reshape(-1, 3), numbers, cells))
        first += len(nodes)
    return Surface(*map(np.concatenate, zip(*parts)))


def outer_surface(frame: Frame) -> Surface:
    """The surface without the faces between levels and between materials. The lips of an open slit stay."""
    from scipy.spatial import cKDTree

    surface = surface_of(frame)
    if frame.dim == 2:
        return surface
    shape, degree, _ = frame.blocks[0]
    count = _face_tables(shape, degree)[1].shape[1]
    nodes = surface.triangles.reshape(-1, 3 * count)
    unknown = frame.node_fields.get("displacement", frame.node_fields.get("u", frame.points)).reshape(
        len(frame.points), -1
    )
    whole, quarters = _centre_weights(shape, degree)
    x, u = frame.points[nodes], unknown[nodes]
    centres, values, sizes = whole @ x, whole @ u, np.linalg.norm(x[:, 1] - x[:, 0], axis=1)
    tree, same = cKDTree(centres, balanced_tree=False), _SAME_VALUE * abs(unknown).max()
    hidden = np.zeros(len(nodes), bool)
    # A face is hidden if another has its centre, or that of one of its quarters, with the same solution there.
    for weights in np.vstack([whole, quarters]):
        distances, others = tree.query(weights @ x, k=2)
        met = (distances < _SAME_PLACE * sizes[:, None]) & (others != np.arange(len(nodes))[:, None])
        faces, others = np.nonzero(met)[0], others[met]
        joined = abs(weights @ u[faces] - values[others]).max(axis=1) <= same
        hidden[faces[joined]] = hidden[others[joined]] = True
    kept = np.repeat(~hidden, count)
    return Surface(surface.triangles[kept], surface.faces[kept], surface.cells[kept])


def _centre_weights(shape: Shape, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a face's corners, and those of its four quarters, as weights of its triangles' corners in a row."""
    face, nodes = shape.entities[shape.facets[0]], from_vtk(shape)[_face_tables(shape, degree)[1][0].ravel()].tolist()

    def mean_of(*entities: tuple[int, ...]) -> np.ndarray:
        """Of the centres of the entities with these of the face's corners."""
        weights = np.zeros(len(nodes))
        for entity in entities:
            corners = [face[place] for place in entity]
            for node in (among := [shape.entities.index(sorted(corners))] if degree == 2 else corners):
                weights[nodes.index(node)] += 1 / len(among)
        return weights / len(entities)

    parts: list[list[tuple[int, ...]]]
    if shape.simplex:
        parts = [[(0,), (0, 1), (0, 2)], [(1,), (0, 1), (1, 2)], [(2,), (0, 2), (1, 2)], [(0, 1), (0, 2), (1, 2)]]
    else:
        parts = [[(a,), (a, a ^ 1), (a, a ^ 2), (0, 1, 2, 3)] for a in range(4)]
    return mean_of(*((a,) for a in range(len(face)))), np.array([mean_of(*part) for part in parts])


@cache
def _face_tables(shape: Shape, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners `(faces, corners)` and triangles `(faces, triangles, 3)` of a cell's faces, as VTK's nodes."""
    column_of = np.argsort(from_vtk(shape))
    faces = [shape.entities[entity] for entity in np.flatnonzero(shape.entity_dims == 2)]

    def triangles(face: list[int]) -> list[list[int]]:
        outline = face if len(face) == 3 else [face[0], face[1], face[3], face[2]]
        if degree == 1:
            return [[outline[0], outline[i], outline[i + 1]] for i in range(1, len(outline) - 1)]
        middles = [shape.entities.index(sorted(pair)) for pair in zip(outline, outline[1:] + outline[:1])]
        tips = [[middles[i - 1], corner, middles[i]] for i, corner in enumerate(outline)]
        if len(face) == 3:
            return [*tips, middles]
        return tips + [[middles[i - 1], middles[i], shape.entities.index(face)] for i in range(4)]

    return column_of[np.array(faces)], column_of[np.array([triangles(face) for face in faces])]
