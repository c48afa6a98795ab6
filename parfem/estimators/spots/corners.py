"""The vertices at which the shape, the supports or the materials can make a flux infinite. All is collective."""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.estimators.spots.causes import Cause
from parfem.estimators.spots.facet_corners import FacetCorners
from parfem.mesh.forest import Forest
from parfem.mesh.sides import Sides
from parfem.models.materials import Materials

# Degrees by which facets turn: a kink, a corner, and on a true shape by the cells' degree a corner again.
_LEAST_KINK, _LEAST_CORNER, _LEAST_ON_TRUE_SHAPE = 3.0, 42.0, {1: 42.0, 2: 10.0}
# A clamped face that meets a free one at over 60 degrees is singular at usual Poisson's ratios (Williams).
# Without lateral contraction, and under shear along the edge, it takes over 90.
_COSINE_AT_60, _COSINE_PAST_90 = -0.5, 0.05


def corner_causes(boundary: AppliedConditions, materials: Materials, outer: FacetCorners) -> np.ndarray:
    """The `Cause` at each of the forest's `vertices`. `outer` are the exterior facets."""
    normal = outer.mean_normals()[outer.vertices]
    turn = 2 * np.degrees(np.arcsin(np.clip((normal * outer.inward).sum(axis=1), -1, 1)))
    turn[np.linalg.norm(normal, axis=1) < 0.5] = 180  # the two faces of a crack
    mirrors = _mirrors(boundary, outer)
    of_rows = np.maximum(
        _by_turn(boundary, outer, turn, Cause.INNER_CORNER), _of_supports(boundary, materials, outer, mirrors)
    )
    causes = np.maximum(outer.largest_at_vertices(of_rows), _of_points(boundary, outer.forest))
    if materials.kinds.any():
        exposed = outer.any_at_vertices(~mirrors & (boundary.components > 1))
        causes = np.maximum(causes, _of_joints(boundary, materials, outer.forest, exposed))
    return outer.forest.vertices.sharing.reduce(causes, np.maximum)


def _mirrors(boundary: AppliedConditions, outer: FacetCorners) -> np.ndarray:
    """Flags of the rows on a plane of symmetry, which only mirrors the shape. For a scalar, so does a set value."""
    fixed = boundary.support_of_label[outer.labels] >= 0
    along_normal = (boundary.components == 1) | (fixed == (abs(outer.normals) > 0.999)).all(axis=1)
    return np.where(fixed.any(axis=1), along_normal, boundary.sliding_labels[outer.labels])


def _of_supports(
    boundary: AppliedConditions, materials: Materials, outer: FacetCorners, mirrors: np.ndarray
) -> np.ndarray:
    """The cause at each row, where a held face ends."""
    fixed, causes = boundary.support_of_label[outer.labels] >= 0, np.full(len(mirrors), Cause.NONE)
    fixed = np.column_stack([fixed, boundary.sliding_labels[outer.labels]]) if boundary.walls else fixed
    contracts = any("nu" not in region or region["nu"].constant != 0 for region in materials.regions)
    at_square_edge = Cause.SUPPORT_UNLESS_SHEARED if contracts else Cause.NONE
    for is_held in fixed.T:
        for mirror in (True, False):
            holding = outer.mean_normals(is_held & (mirrors == mirror))[outer.vertices]
            cosine = (holding * outer.normals).sum(axis=1)
            if mirror:
                turn = 2 * np.degrees(np.arcsin(np.clip(cosine, -1, 1)))
                found = _by_turn(boundary, outer, turn, Cause.SUPPORT_UNLESS_SHEARED)
            else:
                wider = [cosine > _COSINE_PAST_90, (cosine > _COSINE_AT_60) & ~mirrors]
                found = np.select(wider, [Cause.SUPPORT, at_square_edge], Cause.NONE)
            causes = np.maximum(causes, np.where(holding.any(axis=1) & ~is_held, found, Cause.NONE))
    return causes


def _by_turn(boundary: AppliedConditions, rows: FacetCorners, turn: np.ndarray, corner: Cause) -> np.ndarray:
    """The cause at each row, from the degrees by which the surface turns. Refining removes a true shape's kinks."""
    forest, guides = rows.forest, rows.forest.guides
    followed = rows.any_at_vertices(guides.guided[rows.labels])[rows.vertices]
    on_curve = rows.any_at_vertices(guides.curved[rows.labels])[rows.vertices]
    least = _LEAST_ON_TRUE_SHAPE[min(boundary.space.degree, forest.geometry_degree)]
    # Seen from a facet's centre, a crease in 3D looks flatter than it is.
    is_corner = turn / (0.7 if forest.dim == 3 else 1) > np.where(
        on_curve, least, np.where(followed, _LEAST_KINK, _LEAST_CORNER)
    )
    if forest.cad is not None:
        faces = guides.entity[rows.labels]
        differ = (faces != rows.largest_at_vertices(faces)[rows.vertices]) | (faces < 0)
        is_corner &= rows.any_at_vertices(differ)[rows.vertices] | (corner == Cause.SUPPORT_UNLESS_SHEARED)
    return np.where(is_corner, corner, np.where(~followed & (turn > _LEAST_KINK), Cause.KINK, Cause.NONE))


def _of_points(boundary: AppliedConditions, forest: Forest) -> np.ndarray:
    """The cause at this rank's vertices, from supports on points and edges alone."""
    vertices, causes = forest.vertices.of_leaves, np.full(len(forest.vertices), Cause.NONE)
    held = boundary.support_of_label >= 0
    labels = forest.leaves.labels[:, : vertices.shape[1]]
    by_facets = np.zeros_like(held)
    for support in boundary.supports:
        by_facets[np.ix_(boundary.labels_of([support]), np.array(list(support.values)))] = True
    cells, corners = np.nonzero((held & ~by_facets).any(axis=1)[labels])
    is_corner = forest.tables.entity_sizes[forest.leaves.kind[cells], corners] == 1
    causes[vertices[cells[is_corner], corners[is_corner]]] = Cause.POINT
    return causes


def _of_joints(boundary: AppliedConditions, materials: Materials, forest: Forest, exposed: np.ndarray) -> np.ndarray:
    """The cause at the vertices, where a joint of unlike materials bends or comes to an `exposed` vertex."""
    sides, kinds = Sides(forest), materials.kinds[materials.region_of(forest)]
    earlier = np.full(sides.sharing.size, np.iinfo(np.int32).max)
    np.minimum.at(earlier, sides.pieces, kinds[sides.cells])
    later = kinds[sides.cells] > sides.sharing.reduce(earlier, np.minimum)[sides.pieces]
    joint = FacetCorners(boundary, forest, sides.cells[later], sides.facets[later])
    cosine = (joint.mean_normals()[joint.vertices] * joint.normals).sum(axis=1)
    bent = _by_turn(boundary, joint, 2 * np.degrees(np.arccos(np.clip(cosine, -1, 1))), Cause.MATERIALS)
    return joint.largest_at_vertices(np.where(exposed[joint.vertices], Cause.MATERIALS, bent))
