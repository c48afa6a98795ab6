"""The vertices at which the shape, the supports or the materials can make a flux infinite.

Each test looks at the facets around a vertex through sums and extremes, so hanging nodes and ranks need no care.
"""

from dataclasses import dataclass

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import facet_corner_batches
from parfem.mesh.forest import Forest
from parfem.mesh.sets.table import EXTERIOR
from parfem.mesh.sides import Sides, facet_views
from parfem.models.materials import Materials
from parfem.parallel.scatter import add_rows, largest_around

# Where several apply, the later one is named.
CAUSES = (
    "a kink of a faceted mesh",
    "a corner between materials",
    "the edge of a support",
    "a sharp inner corner",
    "a point load or support",
)
KINK, MATERIALS, SUPPORT, INNER_CORNER, POINT = range(len(CAUSES))
# Degrees by which facets turn: a kink, a corner, and on a true shape by the cells' degree a corner again.
_LEAST_KINK, _LEAST_CORNER, _LEAST_ON_TRUE_SHAPE = 3.0, 42.0, {1: 42.0, 2: 10.0}
# A clamped face that meets a free one at over 60 degrees is singular at usual Poisson's ratios.
# Without lateral contraction it takes over 90.
_CLAMPED_COSINE, _CLAMPED_COSINE_AT_NO_CONTRACTION = -0.5, 0.05


@dataclass(frozen=True)
class _Uses:
    """One row for each corner of each of some facets."""

    vertices: np.ndarray
    normals: np.ndarray  # at that corner
    inward: np.ndarray  # the unit tangent there towards the facet's centre
    labels: np.ndarray


def corner_causes(boundary: AppliedConditions, materials: Materials, forest: Forest) -> np.ndarray:
    """For each of the forest's `vertices`, its place in `CAUSES`, or -1. Collective."""
    causes, outer = np.full(len(forest.vertices), -1), _uses(boundary, forest, *forest.facets_in([EXTERIOR]))

    def blame(vertices: np.ndarray, cause: np.ndarray | int) -> None:
        np.maximum(causes, _largest(forest, vertices, np.broadcast_to(cause, len(vertices))), out=causes)

    normal = _mean_normals(forest, outer)[outer.vertices]
    turn = 2 * np.degrees(np.arcsin(np.clip((normal * outer.inward).sum(axis=1), -1, 1)))
    turn[np.linalg.norm(normal, axis=1) < 0.5] = 180  # the two faces of a crack
    blame(outer.vertices, _by_turn(boundary, forest, outer, turn, INNER_CORNER))
    fixed = boundary.support_of_label[outer.labels] >= 0
    # A plane of symmetry only mirrors the shape. For a scalar, so does a prescribed value.
    mirrors = fixed.any(axis=1) & ((boundary.components == 1) | (fixed == (abs(outer.normals) > 0.999)).all(axis=1))
    sliding = boundary.sliding_labels[outer.labels]
    mirrors = mirrors | sliding & ~fixed.any(axis=1)
    fixed = np.column_stack([fixed, sliding]) if boundary.walls else fixed
    contracts = any("nu" not in region or region["nu"].constant != 0 for region in materials.regions)
    least_cosine = _CLAMPED_COSINE if contracts else _CLAMPED_COSINE_AT_NO_CONTRACTION
    for component in range(fixed.shape[1]):
        for mirror in (True, False):
            holding = _mean_normals(forest, outer, fixed[:, component] & (mirrors == mirror))[outer.vertices]
            cosine, ends = (holding * outer.normals).sum(axis=1), holding.any(axis=1) & ~fixed[:, component]
            if mirror:
                turn = 2 * np.degrees(np.arcsin(np.clip(cosine, -1, 1)))
                blame(outer.vertices[ends], _by_turn(boundary, forest, outer, turn, SUPPORT)[ends])
            else:
                blame(outer.vertices[ends & (cosine > least_cosine)], SUPPORT)
    _blame_points(boundary, forest, causes)
    if len(materials.regions) > 1:
        dividing = _uses(boundary, forest, *_between_regions(forest, materials.region_of(forest)))
        cosine = (_mean_normals(forest, dividing)[dividing.vertices] * dividing.normals).sum(axis=1)
        turn = 2 * np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        blame(dividing.vertices, _by_turn(boundary, forest, dividing, turn, MATERIALS))
        exposed = _flagged(forest, outer.vertices[~mirrors & (boundary.components > 1)])
        blame(dividing.vertices[exposed[dividing.vertices]], MATERIALS)
    return forest.vertices.sharing.reduce(causes, np.maximum)


def _by_turn(boundary: AppliedConditions, forest: Forest, uses: _Uses, turn: np.ndarray, corner: int) -> np.ndarray:
    """The cause at each use, from the degrees by which the surface turns. Refining removes a true shape's kinks."""
    guides = forest.guides
    followed = _flagged(forest, uses.vertices[guides.guided[uses.labels]])[uses.vertices]
    least = _LEAST_ON_TRUE_SHAPE[min(boundary.space.degree, forest.geometry_degree)]
    on_curve = _flagged(forest, uses.vertices[guides.curved[uses.labels]])[uses.vertices]
    # Seen from a facet's centre, a crease in 3D looks flatter than it is.
    is_corner = turn / (0.7 if forest.dim == 3 else 1) > np.where(
        on_curve, least, np.where(followed, _LEAST_KINK, _LEAST_CORNER)
    )
    if forest.cad is not None:
        faces = guides.entity[uses.labels]
        last = _largest(forest, uses.vertices, faces)[uses.vertices]
        is_corner &= _flagged(forest, uses.vertices[(faces != last) | (faces < 0)])[uses.vertices] | (corner == SUPPORT)
    return np.where(is_corner, corner, np.where(~followed & (turn > _LEAST_KINK), KINK, -1))


def _blame_points(boundary: AppliedConditions, forest: Forest, causes: np.ndarray) -> None:
    """Supports on points and edges alone."""
    vertices = forest.vertices.of_leaves
    held = boundary.support_of_label >= 0
    labels = forest.leaves.labels[:, : vertices.shape[1]]
    by_facets = np.zeros_like(held)
    for support in boundary.supports:
        by_facets[np.ix_(boundary.labels_of([support]), np.array(list(support.values)))] = True
    cells, corners = np.nonzero((held & ~by_facets).any(axis=1)[labels])
    is_corner = forest.tables.entity_sizes[forest.leaves.kind[cells], corners] == 1
    causes[vertices[cells[is_corner], corners[is_corner]]] = POINT


def _uses(boundary: AppliedConditions, forest: Forest, cells: np.ndarray, facets: np.ndarray) -> _Uses:
    parts = [(np.empty(0, np.int32), *np.empty((2, 0, forest.dim)), np.empty(0, np.uint16))]
    for batch in facet_corner_batches(boundary.space, cells, facets):
        corners = facet_views(batch.shape).reshape(-1, batch.size[1])[batch.views]
        inward = batch.x.mean(axis=1, keepdims=True) - batch.x
        inward -= batch.normals * (inward * batch.normals).sum(axis=2, keepdims=True)
        inward /= np.linalg.norm(inward, axis=2, keepdims=True)
        vertices = forest.vertices.of_leaves[batch.cells[:, None], corners].ravel()
        vectors = (array.reshape(-1, forest.dim) for array in (batch.normals, inward))
        parts.append((vertices, *vectors, np.repeat(boundary.labels(batch), batch.size[1])))
    return _Uses(*(np.concatenate(arrays) for arrays in zip(*parts)))


def _between_regions(forest: Forest, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets between two regions, from the side of the later one."""
    sides = Sides(forest)
    earlier = np.full(sides.sharing.size, np.iinfo(np.int32).max)
    np.minimum.at(earlier, sides.pieces, regions[sides.cells])
    later = regions[sides.cells] > sides.sharing.reduce(earlier, np.minimum)[sides.pieces]
    return sides.cells[later], sides.facets[later]


def _flagged(forest: Forest, vertices: np.ndarray) -> np.ndarray:
    """Flags of all ranks' `vertices`."""
    return forest.vertices.sharing.reduce(np.bincount(vertices, minlength=len(forest.vertices)) > 0, np.logical_or)


def _largest(forest: Forest, vertices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At each vertex, the largest of all ranks' integer `values` there, or -1."""
    around = largest_around(len(forest.vertices), vertices[:, None], values, -1)
    return forest.vertices.sharing.reduce(around, np.maximum)


def _mean_normals(forest: Forest, uses: _Uses, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Unit vectors at the vertices, or zero where the normals cancel."""
    sums = add_rows(np.zeros((len(forest.vertices), forest.dim)), uses.vertices[chosen], uses.normals[chosen])
    forest.vertices.sharing.reduce(sums)
    return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-6)
