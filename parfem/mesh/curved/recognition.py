"""Finding the circle, cylinder or sphere that a set of facets was meshed from. Collective."""

import numpy as np

from parfem.mesh.curved.surfaces import Surface
from parfem.mesh.forest import Forest
from parfem.mesh.measures import corners_of_facets
from parfem.parallel import reductions

_TOLERANCE = 2e-5  # of the radius; a mesh file may hold six digits
_WIDEST_FACET = 0.72  # of the radius, which is 42 degrees: a hexagon's corners lie on a circle too
_FEWEST_FACETS = 2.5  # across the face: the three corners of any roof lie on a circle as well


def recognised_surface(forest: Forest, name: str) -> Surface | None:
    """The simple curved surface on which all corners of the set's facets lie, if there is one."""
    comm, dim = forest.comm, forest.dim
    cells, facets = forest.facets_in([name])
    corners = corners_of_facets(forest, cells, facets)
    points = corners.reshape(-1, dim)
    middle = reductions.combine(comm, points.sum(axis=0)) / reductions.count(comm, len(points))
    scale = reductions.largest(comm, abs(points - middle))
    x = (points - middle) / scale
    if np.linalg.eigvalsh(reductions.combine(comm, x.T @ x))[0] <= _TOLERANCE**2 * reductions.count(comm, len(x)):
        return None
    for axis in [*_likely_axes(forest, corners), None]:
        across = np.eye(dim) - (0 if axis is None else np.outer(axis, axis))
        # |x|^2 = 2 c . x + r^2 - |c|^2 is linear in its unknowns.
        terms = np.column_stack([2 * x @ across, np.ones(len(x)), ((x @ across) ** 2).sum(axis=1)])
        sums = reductions.combine(comm, terms.T @ terms)
        *centre, rest = np.linalg.lstsq(sums[:-1, :-1], sums[:-1, -1], rcond=1e-12)[0]
        radius = scale * float(np.sqrt(max(rest + np.dot(centre, centre), 1e-300)))
        place = tuple((middle + scale * np.array(centre)).tolist())
        surface = Surface((name,), place, radius, None if axis is None else tuple(axis.tolist()))
        widest = reductions.largest(comm, np.linalg.norm((corners - corners[:, :1]) @ across, axis=2))
        span = 2 * scale * reductions.largest(comm, np.linalg.norm(x @ across, axis=1))
        is_an_arc = widest < min(_WIDEST_FACET * radius, span / _FEWEST_FACETS)
        if is_an_arc and reductions.largest(comm, surface.distance(points)) < _TOLERANCE * radius:
            return surface
    return None


def _likely_axes(forest: Forest, corners: np.ndarray) -> list[np.ndarray]:
    """Of a cylinder: by its corners, and, should those lie on two rings only, by its facets' normals."""
    if forest.dim == 2:
        return []
    comm, points = forest.comm, corners.reshape(-1, 3)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    rough = np.linalg.eigh(reductions.combine(comm, normals.T @ normals))[1][:, 0]
    # The quadric through the corners does not curve along a cylinder's axis.
    x = points - reductions.combine(comm, points.sum(axis=0)) / reductions.count(comm, len(points))
    x /= reductions.largest(comm, abs(x))
    rows, columns = np.triu_indices(3)
    terms = np.column_stack([x[:, rows] * x[:, columns], x, np.ones(len(x))])
    quadric = np.zeros((3, 3))
    quadric[rows, columns] = np.linalg.eigh(reductions.combine(comm, terms.T @ terms))[1][:6, 0]
    curvatures, directions = np.linalg.eigh(quadric + quadric.T)
    return [directions[:, abs(curvatures).argmin()], rough]
