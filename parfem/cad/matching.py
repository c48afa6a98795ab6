"""Giving a mesh file its CAD model: finding the face or edge that each of its boundary facets and edges lies on."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from parfem.cad.attempts import FIRST_ATTEMPT_SECONDS
from parfem.cad.capture import capture
from parfem.cad.fits import Closing
from parfem.cad.loading import refuse_if_unreadable
from parfem.cad.opening import is_discrete, open_geometry
from parfem.mesh.curved.cad import CadModel
from parfem.mesh.keys import scramble
from parfem.mesh.roots.node_sets import entity_corners, entity_keys, rims_of
from parfem.mesh.roots.root_mesh import MeshSet, RootMesh
from parfem.parallel.errors import InputError, shown_point, warn
from parfem.readers.faults import machine_memory
from parfem.readers.isolation import ChildFailed, call_in_child
from parfem.readers.raw_mesh import group_by

# A vertex is on an entity within the first fraction of its facet's size, and within the second of the diagonal.
_OF_FACET, _OF_DIAGONAL = 0.02, 1e-4
_STEEPEST = 0.75  # the sine of the largest angle between a facet and its face


def read_model(path: Path) -> tuple[CadModel, int]:
    """The model and its dimension. Runs in a child process."""
    opened = open_geometry(path, Closing(reach=0))
    if is_discrete(opened.gmsh):
        raise InputError(
            "it holds a mesh, not CAD faces. Give the STEP, BREP or IGES file, or a script that draws the part."
        )
    return capture(opened), opened.dim


def matched(mesh: RootMesh, path: Path) -> RootMesh:
    try:
        cad, dim = call_in_child("cad.matching.read_model", (path,), FIRST_ATTEMPT_SECONDS, machine_memory() // 2)
    except ChildFailed as error:
        refuse_if_unreadable(error)
        raise InputError(f"Gmsh {error} while reading it. Export it again.") from None
    if dim != mesh.dim:
        raise InputError(f"it is a {dim}D model, and the mesh is {mesh.dim}D. Give the model that was meshed.")
    facets, exterior = _outer_and_dividing_facets(mesh)
    faces = _entities_under(cad, dim - 1, mesh.points, facets)
    _require_same_part(cad, mesh.points[facets[exterior]], faces[exterior], path)
    found = [(facets, faces)]
    if dim == 3:
        rims, of_rims = rims_of(facets), np.repeat(faces, facets.shape[1])
        _, first, same = np.unique(entity_keys(rims), return_index=True, return_inverse=True)
        edges = rims[first[np.unique(same[of_rims != of_rims[first[same]]])]]
        found.append((edges, _entities_under(cad, 1, mesh.points, edges)))
    sets = [
        MeshSet(cad.entities[number].set_name, cad.entities[number].dim, members[rows])
        for members, numbers in found
        for number, rows in group_by(numbers)
        if number >= 0
    ]
    return replace(mesh, cad=cad, cad_sets=sets)


def _outer_and_dividing_facets(mesh: RootMesh) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the exterior facets and of those between cells of different sets, and flags of the former."""
    per_block = [entity_corners(block, mesh.dim - 1) for block in mesh.blocks]
    counts = np.concatenate([np.full(len(each), each.shape[1]) for each in per_block])
    regions = np.zeros(len(counts), np.int64)
    for number, each in enumerate(mesh.sets):
        if each.dimension == mesh.dim:
            regions[each.members] ^= scramble(np.array([number]))[0, 0]
    facets, regions = (
        np.concatenate([each.reshape(-1, each.shape[2]) for each in per_block]),
        np.repeat(regions, counts),
    )
    _, first, same, uses = np.unique(entity_keys(facets), return_index=True, return_inverse=True, return_counts=True)
    wanted = uses == 1
    wanted[same[regions != regions[first[same]]]] = True
    return facets[first[wanted]], uses[wanted] == 1


def _boxes(cad: CadModel, dim: int) -> np.ndarray:
    """Of the entities, `(entities, 2, dim)`."""
    with cad.opened() as model:
        boxes = [model.getBoundingBox(entity.dim, entity.stored_tag) for entity in cad.entities]
    return cad.scale * np.reshape(boxes, (-1, 2, 3))[..., :dim]


def _entities_under(cad: CadModel, dim: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
    """For each facet or edge with the corners `members`, the CAD entity of this `dim` that it lies on, or -1."""
    x, boxes = points[members], _boxes(cad, points.shape[1])
    sizes, diagonal = np.ptp(x, axis=1).max(axis=1), np.linalg.norm(np.ptp(boxes, axis=(0, 1)))
    tolerances = np.minimum(_OF_FACET * sizes, _OF_DIAGONAL * diagonal)
    lowest, highest = x.min(axis=1) + tolerances[:, None], x.max(axis=1) - tolerances[:, None]
    found, least = np.full(len(x), -1), np.full(len(x), np.inf)
    for number in (number for number, entity in enumerate(cad.entities) if entity.dim == dim):
        rows = np.flatnonzero(((lowest >= boxes[number, 0]) & (highest <= boxes[number, 1])).all(axis=1))
        rows = rows[np.linalg.norm(_onto(cad, number, x[rows]) - x[rows], axis=2).max(axis=1) <= tolerances[rows]]
        centres = x[rows].mean(axis=1)
        feet = _onto(cad, number, centres)
        misfit = np.linalg.norm(feet - centres, axis=1) + sizes[rows] * ~cad.contains(number, feet)
        if dim == 2:
            # A facet that cuts across a shaft can have all its corners on the cylinder.
            normals = np.cross(x[rows, 1] - x[rows, 0], x[rows, -1] - x[rows, 0])
            step = normals * (tolerances[rows] / np.linalg.norm(normals, axis=1))[:, None]
            misfit[np.linalg.norm(_onto(cad, number, feet + step) - feet, axis=1) > _STEEPEST * tolerances[rows]] = (
                np.inf
            )
        better = misfit < least[rows]
        found[rows[better]], least[rows[better]] = number, misfit[better]
    return found


def _onto(cad: CadModel, number: int, x: np.ndarray) -> np.ndarray:
    flat = x.reshape(-1, x.shape[-1])
    return cad.nearest(np.full(len(flat), number), flat).reshape(x.shape)


def _require_same_part(cad: CadModel, x: np.ndarray, faces: np.ndarray, path: Path) -> None:
    """A mesh may be a part of the model, such as its half, and then has facets that lie on no face."""
    if (faces >= 0).all():
        return
    if all(cad.entities[number].flat for number in np.unique(faces[faces >= 0])):
        of_mesh, of_model = (
            f"{shown_point(places.min(axis=(0, 1)))} to {shown_point(places.max(axis=(0, 1)))}"
            for places in (x, _boxes(cad, x.shape[2]))
        )
        raise InputError(
            f"the mesh lies on none of its curved faces. The mesh reaches from {of_mesh}, and the model from "
            f"{of_model}. Give the model that was meshed, in the same place and units (STEP is read in millimetres)."
        )
    centre = shown_point(x[np.argmax(faces < 0)].mean(axis=0))
    warn(
        "off-cad",
        f"{path}: {np.count_nonzero(faces < 0)} of the mesh's {len(faces)} boundary facets lie on none of its faces, "
        f"such as the one at {centre}. They keep their shape, which is right for a plane of symmetry",
    )
