"""What a case's physics and supports add to its first mesh. Every function is collective."""

from dataclasses import replace

import numpy as np

from parfem.case.sections import Case
from parfem.conditions.walls import facet_normals
from parfem.fem.space import Space
from parfem.mesh.curved.recognition import recognised_surface
from parfem.mesh.curved.snapping import with_surface
from parfem.mesh.forest import Forest
from parfem.mesh.measures import bounding_box
from parfem.mesh.sets.facet_sets import with_boundary_set
from parfem.mesh.sets.table import AXIS
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, warn

_ON_AXIS = 1e-7  # of the largest radius
_KINKS = np.radians([1, 35])


def with_axis(forest: Forest, case: Case) -> Forest:
    """The forest of a ring, with the set of its facets on the axis."""
    if not case.physics.is_axisymmetric:
        return forest
    if forest.dim != 2:
        raise InputError("physics.plane: it is for 2D meshes only; remove it")
    (least, _), (most, _) = bounding_box(forest)
    if least < -_ON_AXIS * abs(most):
        raise InputError(
            f'physics.plane: with "axisymmetric", x is the radius, but the mesh reaches x = {least:.6g}; '
            "mesh only the half with x >= 0, with y along the axis"
        )
    return with_boundary_set(forest, AXIS, lambda x: x[..., 0] <= _ON_AXIS * most)


def revolved(forest: Forest, case: Case) -> Forest:
    """A checkpoint does not say what its forest stands for, so this is set from the case."""
    is_revolved = case.physics.is_axisymmetric
    return forest if forest.is_revolved == is_revolved else replace(forest, is_revolved=is_revolved)


def with_round_walls(forest: Forest, case: Case, by_where: bool) -> Forest:
    """The forest with the true surfaces of round faces that slide or press, and are known by their facets alone.

    The faces that are selected `by_where` exist only after the first refinements, and the others before.
    """
    walls = {
        f"boundary[{number}].{key}": entry.on or [case.selection(number)]
        for number, entry in enumerate(case.boundary)
        for key in ("sliding", "contact")
        if getattr(entry, key, None) and (entry.where is not None) == by_where
    }
    for joint in (joint for joint in forest.joints if joint.kind == "contact" and not by_where):
        walls[f"joint[{joint.entry}]"] = [*walls.get(f"joint[{joint.entry}]", ()), joint.facets]
    for key, names in walls.items():
        for name in names:
            labels = forest.sets.labels_in([name], [forest.dim - 1])
            if not reductions.count(forest.comm, len(forest.facets_labelled(labels & ~forest.guides.guided)[0])):
                continue
            if (surface := recognised_surface(forest, name)) is not None:
                forest = with_surface(forest, surface)
            elif _has_kinks(forest, name):
                warn(
                    "faceted-wall",
                    f"{key}: its face is curved but known by its facets alone, which catch as the "
                    "mesh is refined; give mesh.geometry, or a separate set for each plane, cylinder or sphere",
                )
    return forest


def _has_kinks(forest: Forest, name: str) -> bool:
    """Whether facets of the set meet at angles too small for a corner."""
    space = Space(forest, forest.geometry_degree)
    nodes, normals, *_ = facet_normals(space, name)
    sums = np.zeros((space.size, forest.dim))
    np.add.at(sums, nodes, normals)
    means = space.sharing.reduce(sums)[nodes]
    cosines = np.einsum("ni,ni->n", means, normals) / np.maximum(np.linalg.norm(means, axis=1), 1e-300)
    widest = np.zeros(space.size)
    np.maximum.at(widest, nodes, 2 * np.arccos(np.clip(cosines, -1, 1)))
    space.sharing.reduce(widest, np.maximum)
    return reductions.count(forest.comm, (_KINKS[0] < widest) & (widest < _KINKS[1])) > 0
