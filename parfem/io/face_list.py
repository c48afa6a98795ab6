"""The faces of a whole mesh as `parfem inspect` lists them: kind, area, radius and a point on each. Not collective."""

from typing import Any

import numpy as np

from parfem.mesh.keys import scramble
from parfem.mesh.roots.cells import lattice, shape_of
from parfem.mesh.roots.node_sets import entity_keys
from parfem.mesh.roots.root_mesh import CellBlock, RootMesh
from parfem.mesh.sets.faces import Facets, Peers, find_faces
from parfem.readers.raw_mesh import group_by

_MOST_FACES_BY_ANGLES = 1000
_FIT = 1e-3  # how far the corners may lie off a plane, cylinder or sphere, as a share of the face's size


class FacesOf:
    """The CAD model's faces in their order, or else the largest that the facets with the corners `exterior` form.

    `rows` has each face's rows among the `facets`, whose `corners` are points of the mesh.
    """

    def __init__(self, mesh: RootMesh, exterior: np.ndarray) -> None:
        self._cad = mesh.cad
        if mesh.cad is None:
            self.facets, given, degree = _facets(mesh, exterior)
            faces = [rows for _, rows in group_by(find_faces(self.facets, degree, Peers()))]
            self.rows = sorted(faces, key=lambda rows: -self.facets.areas[rows].sum())[:_MOST_FACES_BY_ANGLES]
            self.corners = exterior[given]
            return
        members = {each.name: each.members for each in mesh.cad_sets if each.dimension == mesh.dim - 1}
        numbers = [number for number, entity in enumerate(mesh.cad.entities) if entity.set_name in members]
        of_faces = [members[mesh.cad.entities[number].set_name] for number in numbers]
        self.facets, given, _ = _facets(mesh, np.concatenate(of_faces))
        self._entities = dict(group_by(np.repeat(numbers, list(map(len, of_faces)))[given]))
        self.rows, self.corners = list(self._entities.values()), np.concatenate(of_faces)[given]

    def entries(self) -> list[dict[str, Any]]:
        if self._cad is None:
            return [_entry(self.facets, rows, None, *_fitted(self.facets, rows)) for rows in self.rows]
        entries = []
        for number, rows in self._entities.items():
            entity = self._cad.entities[number]
            entry = _entry(self.facets, rows, entity.name, entity.kind, entity.radius)
            at = self._cad.nearest(np.array([number]), np.array([entry["at"]]))[0].tolist()
            entries.append(entry | {"area": entity.measure or entry["area"], "at": at})
        return entries


def list_faces(mesh: RootMesh, exterior: np.ndarray) -> list[dict[str, Any]]:
    return FacesOf(mesh, exterior).entries()


def _facets(mesh: RootMesh, wanted: np.ndarray) -> tuple[Facets, np.ndarray, int]:
    """The facets with the corners `wanted`, once each, with their rows there and the degree of their cells."""
    marked = np.zeros(len(mesh.points), bool)
    marked[wanted] = True
    near = [CellBlock(b.cell_type, b.nodes[marked[b.nodes].sum(axis=1) >= wanted.shape[1]]) for b in mesh.blocks]
    lattices = [lattice(mesh.points, block) for block in near]
    degree = 2 if any(curved for _, _, curved in lattices) else 1
    parts, rows, taken = [], [], np.zeros(len(wanted) + 1, bool)
    for shape, (corners, x, _) in zip(map(shape_of, near), lattices):
        own = corners[:, [shape.entities[facet] for facet in shape.facets]].reshape(-1, wanted.shape[1])
        _, same = np.unique(entity_keys(np.concatenate([wanted, own])), return_inverse=True)
        row_of = np.full(len(same), -1)
        row_of[same[: len(wanted)]] = np.arange(len(wanted))
        found, places = np.unique(row_of[same[len(wanted) :]], return_index=True)
        new = (found >= 0) & ~taken[found]
        taken[found], (cells, sides) = True, np.divmod(places[new], len(shape.facets))
        nodes = x[cells, : len(shape.nodes(degree))]
        parts.append(Facets.of_cells(shape, degree, scramble(corners[cells]), nodes, shape.facets[sides]))
        rows.append(found[new])
    return Facets.joined(parts), np.concatenate(rows), degree


def _entry(facets: Facets, rows: np.ndarray, name: str | None, kind: str, radius: float | None) -> dict[str, Any]:
    """The point is the centre of the facet farthest from the face's outline, so that rounding it is safe."""
    from scipy.spatial import cKDTree

    rims = (
        facets.corners[rows[:, None, None], facets.rim_corners[rows]].mean(axis=2).reshape(-1, facets.centres.shape[1])
    )
    keys = facets.corner_keys[rows[:, None, None], facets.rim_corners[rows], 0].sum(axis=2).ravel()
    _, first, uses = np.unique(keys, return_index=True, return_counts=True)
    outline = rims[first[uses == 1]]
    depths = cKDTree(outline).query(facets.centres[rows])[0] if len(outline) else facets.areas[rows]
    at = facets.centres[rows[depths.argmax()]].tolist()
    return {"name": name, "kind": kind, "area": float(facets.areas[rows].sum()), "radius": radius, "at": at}


def _fitted(facets: Facets, rows: np.ndarray) -> tuple[str, float | None]:
    """The kind and radius of the simple surface on which a face's corners and curves lie, if there is one."""
    dim = facets.centres.shape[1]
    x, normals = facets.corners[rows].reshape(-1, dim), facets.rim_normals[rows].reshape(-1, dim)
    if np.ptp(normals, axis=0).max() < 10 * _FIT:
        return ("line", "plane")[dim - 2], None
    if len(rows) == 1:
        x = facets.pieces[rows].reshape(-1, dim)
    x = x - x.mean(axis=0)
    shapes = (
        [("circle", np.eye(2))]
        if dim == 2
        else [("cylinder", np.linalg.eigh(normals.T @ normals)[1][:, 1:]), ("sphere", np.eye(3))]
    )
    for kind, across in shapes:
        y = x @ across
        centre = np.linalg.lstsq(np.column_stack([2 * y, np.ones(len(y))]), (y**2).sum(axis=1), rcond=None)[0][:-1]
        radii = np.linalg.norm(y - centre, axis=1)
        if np.ptp(radii) < 10 * _FIT * np.ptp(y, axis=0).max():
            return kind, float(radii.mean())
    return "curved", None
