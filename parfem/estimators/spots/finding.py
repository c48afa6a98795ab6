"""Which of the places that can be rough are so in one solution. Everything is collective."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from parfem.estimators.spots.causes import Cause
from parfem.estimators.spots.corners import corner_causes
from parfem.estimators.spots.facet_corners import FacetCorners
from parfem.estimators.spots.features import FACING, Patch, patch_of
from parfem.estimators.spots.rims import Rims, rims_of
from parfem.estimators.stress_errors import Stresses
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.kept import kept

# At a singular vertex the computed flux differs from the recovered one by a fraction that refining does not lower.
_LEAST_ROUGHNESS = 0.005
_NEGLIGIBLE = 1e-3  # of the largest flux
_PURE_SHEAR = 0.1  # the mean stress over the von Mises stress is below this. In a clamp's singular field it is over 1/3
_FLAT, _SLENDER = 0.99, 2  # an end face's mean normal, and the depth of the body behind it in its extents


class Suspects(NamedTuple):
    """What the shape and the conditions tell, at each vertex."""

    outer: FacetCorners
    corners: np.ndarray  # causes
    rims: Rims | None
    widths: np.ndarray  # of the narrowest support, load or spring there, or infinite
    patches: dict[str, Patch]  # by the conditions' keys


@kept
def suspects_of(solution: Solution) -> Suspects:
    boundary, forest = solution.boundary, solution.joined_forest
    outer = FacetCorners(boundary, forest, *solution.space.forest.facets_in([EXTERIOR]))
    rims = rims_of(solution, outer) if boundary.terms and "von_mises" in solution.results else None
    widths, patches = np.full(len(forest.vertices), np.inf), {}
    for condition in (*boundary.supports, *boundary.walls, *boundary.terms):
        patches[condition.key] = patch = patch_of(boundary, [condition])
        own = outer.vertices[boundary.labels_of([condition])[outer.labels]]
        widths[own] = np.minimum(widths[own], patch.width)
    corners = corner_causes(boundary, solution.problem.materials, outer)
    return Suspects(outer, corners, rims, forest.vertices.sharing.reduce(widths, np.minimum), patches)


def rough_vertices(stresses: Stresses, tolerance: float) -> np.ndarray:
    """The `Cause` at each vertex. A corner that disturbs nothing has none, nor has a jump within the `tolerance`."""
    solution, highest = stresses.solution, stresses.highest
    suspects, vertices = suspects_of(solution), solution.joined_forest.vertices
    causes = suspects.corners
    if solution.has_bounded_stress:
        return np.full_like(causes, Cause.NONE)
    if "pressure" in solution.results and solution.space.dim == 3:
        has_pressure = stresses.in_cells(abs(solution.results["pressure"][:, 0])) > _PURE_SHEAR * highest
        causes = np.where(
            (causes == Cause.SUPPORT_UNLESS_SHEARED) & (vertices.largest(has_pressure) <= 0), Cause.NONE, causes
        )
    floor = max(_NEGLIGIBLE * reductions.largest(stresses.comm, highest), rounding(solution).flux)
    is_rough = vertices.largest((stresses.errors > _LEAST_ROUGHNESS * highest) & (highest > floor)) > 0
    if (rims := suspects.rims) is None:
        return np.where(is_rough, causes, Cause.NONE)
    least = tolerance * np.maximum(vertices.largest(highest), 0)
    is_spring = rims.spring_lengths > 0
    is_stiff = is_spring & (rims.spring_lengths < suspects.widths) & (rims.jump > least)
    has_shear = rims.shear_jump > least
    of_rims = np.select(
        [is_stiff | is_spring & has_shear, has_shear, rims.jump > least],
        [Cause.SPRING_RIM, Cause.LOAD_RIM, Cause.BOUNDED_RIM],
        Cause.NONE,
    )
    if solution.boundary.contacts:
        of_rims = np.where(_contact_edges(solution, rims, least), Cause.CONTACT_EDGE, of_rims)
    of_ends = np.where(end_zones(solution) > 0, Cause.END_FACE, Cause.NONE)
    return np.maximum(np.where(is_rough, np.maximum(causes, of_rims), Cause.NONE), of_ends)


def _contact_edges(solution: Solution, rims: Rims, least: np.ndarray) -> np.ndarray:
    """Flags of the vertices, on both sides, at which an edge presses on a face that goes on beyond it.

    That is singular, as under a flat punch. So is an edge at which a counterface's friction shears the body.
    """
    boundary, forest, outer = solution.boundary, solution.space.forest, suspects_of(solution).outer
    counterfaces = [contact for contact in boundary.contacts if contact.is_counterface]
    on_any, on_rigid = (
        outer.any_at_vertices(boundary.labels_of(each)[outer.labels]) for each in (boundary.contacts, counterfaces)
    )
    stresses = outer.rows(lambda batch: boundary.applied(batch, solution.u), forest.dim)
    is_pressed = (
        np.linalg.norm(outer.means_at_vertices(stresses, boundary.labels_of(boundary.contacts)[outer.labels]), axis=1)
        > least
    )
    edges = (rims.jump > least) & is_pressed & (on_any & rims.within_a_face | on_rigid)
    own, both = forest.vertices.of_leaves, forest.uncut.vertices
    across = np.bincount(both.of_leaves[edges[own]], minlength=len(both)) > 0
    edges[own] = both.sharing.reduce(across, np.logical_or)[both.of_leaves]
    return edges


@kept
def end_zones(solution: Solution) -> np.ndarray:
    """At the vertices of a flat end over which a shear force or a torque is spread: how far that matters. Else 0.

    By Saint-Venant's principle it has faded one width away. The zone ends half way to any change of section or load.
    """
    boundary, comm, (outer, _, rims, _, patches) = solution.boundary, solution.space.comm, suspects_of(solution)
    reaches = np.zeros(len(outer.forest.vertices))
    for term in (term for term in boundary.terms if term.is_resultant and rims):
        (width, extent, centre, normal), is_own = patches[term.key], boundary.labels_of([term])[outer.labels]
        depths, tractions = (centre - outer.x) @ normal, outer.rows(boundary.applied, solution.space.dim)
        shears = (tractions - np.outer(tractions @ normal, normal))[is_own]
        has_shear = reductions.largest(comm, abs(shears)) > _NEGLIGIBLE * reductions.largest(
            comm, abs(tractions[is_own])
        )
        is_whole = rims and not reductions.count(comm, rims.within_a_face[outer.vertices[is_own]])
        is_end = np.linalg.norm(normal) > _FLAT and reductions.largest(comm, depths) > _SLENDER * extent
        if has_shear and is_whole and is_end:
            changes = ~is_own & ((abs(outer.normals @ normal) > FACING) | tractions.any(axis=1))
            is_near = np.linalg.norm(outer.x - centre, axis=1) < _SLENDER * extent
            reach = min(width, reductions.smallest(comm, abs(depths[changes & is_near])) / 2)
            reaches[outer.any_at_vertices(is_own)] = reach * (reach > _NEGLIGIBLE * width)
    return reaches
