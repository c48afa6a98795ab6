"""One attempt at meshing a geometry file, with straight cells. Runs in a child process."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from parfem.cad.capture import capture
from parfem.cad.diagnosis import fault_of_solids
from parfem.cad.fits import Closing, misfit_faces, move_rims_onto
from parfem.cad.flaws import ALL_SOLIDS, Entity, Flaw, flaw_in, name_of
from parfem.cad.generating import generate, refusal
from parfem.cad.loading import failure_explained
from parfem.cad.opening import Opened, Solid, is_discrete, open_geometry, set_options, wanted_solids
from parfem.cad.room import script_watched
from parfem.cad.sizes import Sizing
from parfem.mesh.curved.cad import CAD_POINTS, CadEntity, CadModel
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.mesh.roots.root_mesh import MeshWarning, Misfit
from parfem.parallel.errors import shown_point
from parfem.readers.gmsh import file as gmsh_file
from parfem.readers.raw_mesh import RawMesh

_OUTPUT = {"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 1, "Mesh.SaveAll": 0, "Mesh.PartitionSplitMeshFiles": 0}


@dataclass(frozen=True)
class Meshed:
    """`raw` has groups for the `solids` and for the entities of `cad`, under their `set_name`.

    With a CAD model its cells are of second order and straight. `order` is the one that a script asks for.
    """

    raw: RawMesh
    cad: CadModel | None
    solids: dict[Entity, Solid]
    order: int | None
    sizing: Sizing | None  # with what had to be mended; none if the script made the mesh, so that no other can be tried
    warnings: list[MeshWarning]
    misfits: list[Misfit]


def mesh_once(path: Path, closing: Closing, sizing: Sizing, order: int | None) -> Meshed:
    with script_watched(started_gmsh()):
        opened = open_geometry(path, closing)
    gmsh, dim = opened.gmsh, opened.dim
    script_order = int(gmsh.option.getNumber("Mesh.ElementOrder")) or None
    solids = {solid: opened.solids[solid[1]] for solid in wanted_solids(gmsh.model, dim)}
    has_cad, used = not is_discrete(gmsh), None
    # A script that meshes for itself may go on to refine or recombine, and meshing again would undo that.
    if sizing.size is not None or not len(gmsh.model.mesh.getElementTypes(dim)):
        used = generate(opened, list(solids), sizing, has_cad)
    elif fault := fault_of_solids(gmsh.model, list(solids)):
        raise refusal(opened, fault)
    with failure_explained("Gmsh failed to give its cells their order", "Mesh it in another program."):
        if has_cad:
            set_options(gmsh, {"Mesh.SecondOrderLinear": 1, "Mesh.SecondOrderIncomplete": 0})
            gmsh.model.mesh.setOrder(1)
            move_rims_onto(gmsh.model, misfit_faces(gmsh.model, dim, opened.misfits))
        if has_cad or order or script_order:
            gmsh.model.mesh.setOrder(2 if has_cad else order or script_order)
    _add_groups(opened, solids)
    raw = _saved(gmsh)
    _name_parts(raw, list(solids.values()))
    scale = gmsh.option.getNumber("Mesh.ScalingFactor") ** dim
    scaled = {key: replace(each, measure=each.measure and each.measure * scale) for key, each in solids.items()}
    cad = capture(opened) if has_cad else None
    return Meshed(raw, cad, scaled, script_order, used, opened.warnings, opened.misfits)


def located(path: Path, closing: Closing, entity: Entity) -> tuple[str, Flaw]:
    """An entity's title and place, for a refusal."""
    opened = open_geometry(path, closing)
    entities = opened.gmsh.model.getEntities(3) if entity == ALL_SOLIDS else [entity]
    flaw = flaw_in(opened.gmsh.model, entities)
    return f"{opened.listed(entities)} near {shown_point(flaw.place[: opened.dim])}", flaw


def _add_groups(opened: Opened, solids: dict[Entity, Solid]) -> None:
    """Give every entity a group if the file has none, and every region one if only boundaries have groups."""
    model, dim, groups = opened.gmsh.model, opened.dim, []
    if not model.getPhysicalGroups(dim):
        # A script's numbers stand for what they did before its solids were joined.
        named = {entity: [entity] for entity in model.getEntities() if entity[0] != dim}
        named |= {key: [key] for key, solid in solids.items() if solid.name == name_of(key)} | opened.pieces
        groups += [
            (entity[0], [tag for _, tag in pieces], name_of(entity))
            for entity, pieces in sorted(named.items())
            if entity[0] == dim or not model.getPhysicalGroups()
        ]
    groups += [(dim, [tag], solid.set_name) for (_, tag), solid in solids.items()]
    groups += [(0, [tag for _, tag in model.getEntities(0)], CAD_POINTS)]
    for lower in range(1, dim):
        groups += [(lower, [tag], CadEntity(lower, tag, 0, "").set_name) for _, tag in model.getEntities(lower)]
    for lower, tags, name in groups:
        model.addPhysicalGroup(lower, tags, name=name)


def _saved(gmsh: Any) -> RawMesh:
    set_options(gmsh, _OUTPUT)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.msh")
        gmsh.write(str(path))
        return gmsh_file.read(path)


def _name_parts(raw: RawMesh, solids: list[Solid]) -> None:
    """A part's name stands for all its copies."""
    taken = {"boundary", *raw.element_groups}
    for solid in solids:
        for part in (part for part in solid.parts if part not in taken):
            raw.element_groups[part].append(np.concatenate(raw.element_groups[solid.set_name]))
