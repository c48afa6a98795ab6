"""The faces of a frame that can be seen, cut into triangles."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from parfem.io.frames import Frame
from parfem.mesh.roots.vtk_order import from_vtk
from parfem.mesh.shapes import Shape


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


@cache
def _face_tables(shape: Shape, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners `(faces, corners)` and triangles `(faces, triangles, 3)` of a cell's faces, as VTK's nodes."""
    column_of = np.argsort(from_vtk(shape))
    faces = [shape.entities[entity] for entity in np.flatnonzero(shape.entity_dims == 2)]

    def triangles(face: list[int]) -> list[list[int]]:
        ring = face if len(face) == 3 else [face[0], face[1], face[3], face[2]]
        if degree == 1:
            return [[ring[0], ring[i], ring[i + 1]] for i in range(1, len(ring) - 1)]
        middles = [shape.entities.index(sorted(pair)) for pair in zip(ring, ring[1:] + ring[:1])]
        tips = [[middles[i - 1], corner, middles[i]] for i, corner in enumerate(ring)]
        if len(face) == 3:
            return [*tips, middles]
        return tips + [[middles[i - 1], middles[i], shape.entities.index(face)] for i in range(4)]

    return column_of[np.array(faces)], column_of[np.array([triangles(face) for face in faces])]
