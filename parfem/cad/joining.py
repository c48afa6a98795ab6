"""Giving solids common faces where they touch, so that their meshes match there. Runs in a child process."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from parfem.cad.flaws import Entity, closure
from parfem.cad.loading import failure_explained
from parfem.cad.pieces import TOUCHING, Pieces, boxes, fragmented, without_duplicates
from parfem.mesh.roots.adjacency import lowest_joined
from parfem.mesh.roots.root_mesh import MeshWarning
from parfem.readers.text import decode

# Gmsh ties these to an entity, has no way to ask for them, and loses them when OpenCASCADE replaces the entity.
_TIED_TO_ENTITIES = re.compile(r"\b(Transfinite|Layers|Periodic|Recombine|Compound|In\s+(Surface|Volume))\b")
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_INCLUDED = re.compile(r'"([^"\n]+\.geo)"')
_FAILED = "Gmsh failed to join its solids where they touch"
_LISTS_OF_FIELDS = ("PointsList", "CurvesList", "SurfacesList", "VolumesList")


def join_file(model: Any, solids: list[Entity]) -> Pieces:
    """Returns the pieces of the `solids` alone."""
    with failure_explained(_FAILED, "Unite them in the CAD program, or export them one by one."):
        pieces = model.occ.fragment(solids, [])[1]
        model.occ.synchronize()
    return dict(zip(solids, pieces))


def bodies(model: Any, solids: list[Entity], dim: int) -> list[list[Entity]]:
    """The groups of `solids` that entities of this `dim` hold together."""
    first_with: dict[Entity, int] = {}
    pairs = [
        (first_with.setdefault(entity, number), number)
        for number, solid in enumerate(solids)
        for entity in closure(model, [solid])
        if entity[0] == dim
    ]
    lowest = lowest_joined(len(solids), *np.array([(a, b) for a, b in pairs if a != b], int).reshape(-1, 2).T)
    return [[solids[number] for number in np.flatnonzero(lowest == each)] for each in np.unique(lowest)]


def join_script(gmsh: Any, path: Path, solids: list[Entity], reach: float) -> tuple[Pieces, list[MeshWarning]]:
    """Join a script's `solids` and keep its groups and sizes, unless it has reason to leave them as they are.

    OpenCASCADE has been told to take faces within `reach` for one.
    """
    model, dim = gmsh.model, solids[0][0]
    if len(solids) < 2 or not gmsh.option.getNumber("Geometry.AutoCoherence") or len(model.mesh.getElementTypes()):
        return {}, []
    apart = bodies(model, solids, 0)
    if not (reach or _may_touch(model, apart)) or any(_is_cracked(model, body) for body in apart):
        return {}, []
    groups = {group: (_name(model, group), _members(model, group)) for group in model.getPhysicalGroups()}
    points, native = model.getEntities(0), set(solids) & set(model.occ.getEntities(dim))
    sizes = dict(zip(points, model.mesh.getSizes(points)))
    outer = {facet for facet in model.getEntities(dim - 1) if len(model.getAdjacencies(*facet)[0]) == 1}
    if not native:
        pieces = without_duplicates(model)
    elif native == set(solids) and not _TIED_TO_ENTITIES.search(_commands(path)):
        with failure_explained(_FAILED, "Unite them, or keep them apart with Geometry.AutoCoherence = 0."):
            pieces = fragmented(model, solids, reach)
    else:
        return {}, []

    def now(entities: list[Entity]) -> list[Entity]:
        return list(dict.fromkeys(piece for entity in entities for piece in pieces.get(entity, [entity])))

    model.removePhysicalGroups()
    for (lower, tag), (name, members) in groups.items():
        model.addPhysicalGroup(lower, [piece for _, piece in now(members)], tag, name)
    for point, size in sorted(sizes.items(), key=lambda pair: -pair[1]):
        if size > 0:
            model.mesh.setSize(now([point]), size)
    for field in model.mesh.field.list():
        for lower, option in enumerate(_LISTS_OF_FIELDS):
            if tags := _listed_in(model, field, option):
                model.mesh.field.setNumbers(field, option, [tag for _, tag in now([(lower, tag) for tag in tags])])
    inner = [
        f'"{name or tag}"'
        for (_, tag), (name, members) in groups.items()
        if any(len(model.getAdjacencies(*piece)[0]) > 1 for piece in now([each for each in members if each in outer]))
    ]
    text = (
        f"its solids touch at {', '.join(inner)}, and have been joined there. Say so with Coherence; or keep them "
        "apart, as for a crack, with Geometry.AutoCoherence = 0"
    )
    return pieces, [MeshWarning("joined-solids", text)] if inner else []


def _commands(path: Path) -> str:
    """The script's text without its comments, and that of the scripts that it includes."""
    texts, waiting = {}, [path.resolve()]
    while waiting:
        if (file := waiting.pop()) not in texts and file.is_file():
            texts[file] = _COMMENT.sub("", decode(file.read_bytes()))
            waiting += [(file.parent / name).resolve() for name in _INCLUDED.findall(texts[file])]
    return "\n".join(texts.values())


def _name(model: Any, group: Entity) -> str:
    try:
        return model.getPhysicalName(*group)
    except UnicodeDecodeError as error:
        return decode(error.object)


def _members(model: Any, group: Entity) -> list[Entity]:
    return [(group[0], int(tag)) for tag in model.getEntitiesForPhysicalGroup(*group)]


def _listed_in(model: Any, field: int, option: str) -> list[int]:
    try:
        return [round(tag) for tag in model.mesh.field.getNumbers(field, option)]
    except Exception:  # this kind of field has no such list
        return []


def _may_touch(model: Any, apart: list[list[Entity]]) -> bool:
    limits = boxes(model, [solid for body in apart for solid in body])
    numbers = np.repeat(range(len(apart)), list(map(len, apart)))
    reaches = (limits[:, None, :3] <= limits[:, 3:] + TOUCHING * np.ptp(limits.reshape(-1, 3), axis=0).max()).all(
        axis=2
    )
    return bool((reaches & reaches.T & (numbers[:, None] != numbers)).any())


def _is_cracked(model: Any, body: list[Entity]) -> bool:
    """Two faces of one body at one place are there on purpose."""
    from scipy.spatial import cKDTree

    facets = [entity for entity in closure(model, body) if entity[0] == body[0][0] - 1]
    limits = boxes(model, facets)
    return bool(cKDTree(limits).query_pairs(TOUCHING * np.ptp(limits.reshape(-1, 3), axis=0).max()))
