"""The directions in which sliding faces hold their nodes. The functions are collective.

A node takes the normal of the true shape where that is known. Facet normals would turn a round hole into a polygon, in
which nothing can turn. Where faces meet, the node is held along the normal of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parfem.conditions.condition import Sliding
from parfem.fem.batch import node_batches
from parfem.fem.constraints import Constraints
from parfem.fem.rules import facet_rule
from parfem.fem.space import Space
from parfem.mesh.sides import whole_views
from parfem.parallel import reductions
from parfem.parallel.scatter import add_rows

# Faces that meet at less than this many degrees are one smooth face: where their normals are exact, and where not.
_CREASE, _CREASE_OF_FACETS = 2.0, 35.0
_ALONG_AN_AXIS = 1e-13


@dataclass(frozen=True)
class Holds:
    """The free `nodes` on sliding faces, with unit `directions (nodes, dim, dim)` along which each is held.

    `holders (nodes, dim)` has the number of the support that holds along each, or -1 beside a row of zeros.
    """

    nodes: np.ndarray
    directions: np.ndarray
    holders: np.ndarray

    def constraints(self, is_fixed: np.ndarray) -> Constraints:
        """Those of the whole space, where the other nodes have these flags."""
        unheld = np.eye(is_fixed.shape[1]) - self._inverses @ self.directions
        diagonal = np.einsum("nii->ni", unheld)
        along_axes = (abs(unheld - unheld.round()) < _ALONG_AN_AXIS).all(axis=(1, 2))
        is_fixed = is_fixed.copy()
        is_fixed[self.nodes] = (diagonal < 0.5) & along_axes[:, None]
        return Constraints(is_fixed, self.nodes[~along_axes], unheld[~along_axes])

    @property
    def _inverses(self) -> np.ndarray:
        return np.linalg.pinv(self.directions, 1e-8)

    def motion(self, amounts: np.ndarray) -> np.ndarray:
        """The least motions `(nodes, dim)` with these `amounts (nodes, dim)` along the directions."""
        return np.einsum("nij,nj->ni", self._inverses, amounts)

    def split(self, forces: np.ndarray) -> np.ndarray:
        """The parts `(nodes, directions, dim)` of `forces (nodes, dim)` that act along the directions."""
        return np.einsum("nji,nj->ni", self._inverses, forces)[..., None] * self.directions


def holds_of(space: Space, walls: Sequence[Sliding], holders: np.ndarray, first_number: int) -> Holds:
    """`holders (free nodes, dim)` number the supports along the axes, which come first; the `walls` follow them."""
    faces = [(number, *_normals(space, name)) for number, wall in enumerate(walls, first_number) for name in wall.on]
    nodes = np.unique(np.concatenate([each[1] for each in faces]))
    dim, holders = space.dim, holders[nodes].copy()
    directions, least_sines = np.eye(dim) * (holders >= 0)[..., None], np.zeros(len(nodes))
    for _, on_face, _, sines in faces:
        np.maximum.at(least_sines, np.searchsorted(nodes, on_face), sines)
    for number, on_face, normals, _ in faces:
        rows = np.searchsorted(nodes, on_face)
        for normal in normals.swapaxes(0, 1):
            held = np.einsum("nij,njk,nk->ni", np.linalg.pinv(directions[rows], 1e-8), directions[rows], normal)
            is_new = np.linalg.norm(normal - held, axis=1) > least_sines[rows]
            places = rows[is_new], (holders[rows[is_new]] >= 0).argmin(axis=1)
            directions[places], holders[places] = normal[is_new], number
    return Holds(nodes, directions, holders)


def _normals(space: Space, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A set's free nodes; their normals `(nodes, dim, dim)`, padded with zeros; and the sine of the least crease."""
    nodes, normals, weights, guided = facet_normals(space, name)
    products = normals[:, :, None] * normals[:, None] * weights[:, None, None]
    spread = np.linalg.eigvalsh(reductions.combine(space.comm, products.sum(axis=0)))
    is_exact = guided | (spread[-2] <= 1e-10 * spread[-1])
    terms = np.column_stack([products.reshape(-1, space.dim**2), ~is_exact])
    sums = add_rows(np.zeros((space.size, space.dim**2 + 1)), nodes, terms)
    sums = space.sharing.reduce(sums)[: space.free.size]
    on_face = np.flatnonzero(sums.any(axis=1))
    sizes, axes = np.linalg.eigh(sums[on_face, :-1].reshape(-1, space.dim, space.dim))
    creases = np.radians(np.where(sums[on_face, -1] > 0, _CREASE_OF_FACETS, _CREASE))
    # Two equal faces at an angle a give eigenvalues in the ratio tan^2(a / 2).
    counts = sizes > sizes[:, -1:] * np.tan(creases[:, None] / 2) ** 2
    return on_face, (axes * counts[:, None]).swapaxes(1, 2)[:, ::-1], np.sin(creases)


def facet_normals(space: Space, name: str) -> tuple[np.ndarray, ...]:
    """For each node of each of this rank's facets of a set: the node, the normal, a weight, and whether it is exact.

    Weights that fall with a facet's size make the mean normal exact on a circle, however uneven its facets.
    """
    forest, guides = space.forest, space.forest.guides
    (cells, facets), places = forest.facets_in([name]), space.coordinates
    parts = [(np.empty(0, np.int32), *np.empty((2, 0, space.dim)), np.empty(0), np.empty(0, np.uint16))]
    for batch in node_batches(space, cells):
        shape, own = batch.shape, facets[batch.rows]
        reference = np.asarray(facet_rule(shape, 1).normals)[whole_views(shape, own)]
        normals = np.einsum(
            "cqki,ck->cqi", np.broadcast_to(batch.inverse_jacobians, (*batch.size, space.dim, space.dim)), reference
        )
        rows, columns = np.nonzero(forest.tables.closure[forest.shapes.index(shape), own, : batch.size[1]])
        corners = batch.geometry[
            np.arange(len(batch))[:, None], forest.tables.entity_corners[forest.shapes.index(shape), own]
        ]
        sizes = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)
        labels = forest.leaves.labels[batch.cells, own]
        nodes = batch.nodes[rows, columns]
        parts.append((nodes, places[nodes], normals[rows, columns], sizes[rows], labels[rows]))
    nodes, x, normals, sizes, labels = (np.concatenate(arrays) for arrays in zip(*parts))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    true = guides.normals(labels, x)
    true /= np.maximum(np.linalg.norm(true, axis=1, keepdims=True), 1e-300)
    cosines = np.einsum("ni,ni->n", true, normals)[:, None]
    # The tip of a cone has no normal.
    normals = np.where(abs(cosines) > 0.5, np.sign(cosines) * true, normals)
    return nodes, normals, 1 / sizes, guides.guided[labels]
