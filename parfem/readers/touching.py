"""Finding bodies that touch or overlap and are not joined, whether or not their nodes match.

Each exterior facet and its cell's centre span a simplex, or two for a quadrilateral. Bodies touch where a vertex or the
centre of a facet of one lies in such a simplex of another.
"""

import numpy as np

from parfem.mesh.roots.adjacency import Adjacency
from parfem.mesh.roots.node_sets import HALVES, entity_corners
from parfem.mesh.roots.root_mesh import MeshWarning, RootMesh
from parfem.parallel.errors import shown_point

_TOLERANCE = 1e-3  # in barycentric coordinates
_NEAREST = 8  # how many facets a point is tried against
_POINTS_AT_ONCE = 2**14


def touching_warnings(mesh: RootMesh, adjacency: Adjacency, merged: bool) -> list[MeshWarning]:
    """If nodes were `merged`, a body that touches itself counts too: its parts are joined only in places."""
    if not (merged or adjacency.bodies.any()):
        return []
    skin = _Skin(mesh, adjacency)
    place = skin.contact_of_bodies()
    if place is None and merged:
        everywhere = np.arange(len(skin.centres))
        place = skin.contact(skin.centres, everywhere, own=everywhere)
    if place is None:
        return []
    cure = (
        "mesh.merge cannot join them, as their nodes do not match there: mesh them as one part"
        if merged
        else "If their nodes match there, join them with mesh.merge = true; otherwise mesh them as one part"
    )
    text = f"separate bodies touch at {shown_point(place)} but are not joined, so no force or heat passes between them"
    return [MeshWarning("touching-bodies", f"{text}. {cure}")]


class _Skin:
    def __init__(self, mesh: RootMesh, adjacency: Adjacency) -> None:
        facets, owners = adjacency.facets[adjacency.exterior], adjacency.owners[adjacency.exterior]
        if facets.shape[1] == 4:
            facets, owners = facets[:, HALVES[:2]].reshape(-1, 3), np.repeat(owners, 2)
        cell_centres = np.concatenate([mesh.points[entity_corners(b, 0)[..., 0]].mean(axis=1) for b in mesh.blocks])
        spans = mesh.points[facets] - cell_centres[owners, None]
        sound = abs(np.linalg.det(spans)) > 1e-14 * np.linalg.norm(spans, axis=2).prod(axis=1)
        self.points, self.facets, self.bodies = mesh.points, facets[sound], adjacency.bodies[owners[sound]]
        self.apexes, self.to_barycentric = cell_centres[owners[sound]], np.linalg.inv(spans[sound])
        self.centres = mesh.points[self.facets].mean(axis=1)
        self.sizes = np.linalg.norm(spans[sound], axis=2).max(axis=1)

    def contact_of_bodies(self) -> np.ndarray | None:
        """Any two bodies differ in some bit of their numbers, so a few searches try all pairs."""
        body_of = np.zeros(len(self.points), np.int64)
        body_of[self.facets] = self.bodies[:, None]
        # Bodies that share a vertex are joined there.
        vertices = np.setdiff1d(self.facets, self.facets[body_of[self.facets] != self.bodies[:, None]])
        for probes, bodies in ((self.centres, self.bodies), (self.points[vertices], body_of[vertices])):
            for bit in range(int(self.bodies.max(initial=0)).bit_length()):
                for side in (0, 1):
                    others = np.flatnonzero(self.bodies >> bit & 1 != side)
                    if (place := self.contact(probes[bodies >> bit & 1 == side], others)) is not None:
                        return place
        return None

    def contact(self, probes: np.ndarray, rows: np.ndarray, own: np.ndarray | None = None) -> np.ndarray | None:
        """One of the `probes` that lies in the simplex of one of the facets `rows`, other than its `own`."""
        from scipy.spatial import cKDTree

        if not len(rows):
            return None
        tree, reach = cKDTree(self.centres[rows]), 2 * self.sizes[rows].max()
        for start in range(0, len(probes), _POINTS_AT_ONCE):
            nearest = tree.query(probes[start : start + _POINTS_AT_ONCE], _NEAREST, distance_upper_bound=reach)[1]
            found = nearest < len(rows)
            probe, facet = start + np.nonzero(found)[0], rows[nearest[found]]
            weights = np.einsum("pi,pij->pj", probes[probe] - self.apexes[facet], self.to_barycentric[facet])
            inside = (weights.min(axis=1) > -_TOLERANCE) & (weights.sum(axis=1) < 1 + _TOLERANCE)
            if own is not None:
                inside &= own[probe] != facet
            if inside.any():
                return probes[probe[inside.argmax()]]
        return None
