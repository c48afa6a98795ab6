"""One attempt at meshing a geometry file, with straight cells. Runs in a child process."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parfem.cad.capture import capture
from parfem.cad.opening import ENTITY_NAMES, Opened, Solid, is_discrete, open_geometry, set_options
from parfem.cad.room import script_watched
from parfem.cad.sizes import Sizing, generate
from parfem.mesh.curved.cad import CAD_POINTS, CadEntity, CadModel
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.mesh.roots.root_mesh import solid_title
from parfem.parallel.errors import InputError
from parfem.readers.gmsh import file as gmsh_file
from parfem.readers.raw_mesh import RawMesh

_OUTPUT = {"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 1, "Mesh.SaveAll": 0, "Mesh.PartitionSplitMeshFiles": 0}


class MeshingFailed(InputError):
    """Gmsh opened the model and could not mesh it. Other sizes may succeed."""


@dataclass(frozen=True)
class Meshed:
    """`raw` has groups for the `solids` and for the entities of `cad`, under their `set_name`.

    With a CAD model its cells are of second order and straight. `order` is the one that a script asks for.
    """

    raw: RawMesh
    cad: CadModel | None
    solids: list[Solid]
    order: int | None
    by_script: bool  # whether the script made the mesh, so that no other sizes can be tried
    loose_faces: int
    options_run: list[str]


def mesh_once(path: Path, sizing: Sizing, order: int | None) -> Meshed:
    with script_watched(started_gmsh()):
        opened = open_geometry(path)
    gmsh, dim = opened.gmsh, opened.dim
    script_order = int(gmsh.option.getNumber("Mesh.ElementOrder")) or None
    # A script that meshes for itself may go on to refine or recombine, and meshing again would undo that.
    by_script = sizing.size is None and len(gmsh.model.mesh.getElementTypes(dim)) > 0
    solids = _solids_to_save(opened)
    has_cad = not is_discrete(gmsh)
    try:
        if not by_script:
            generate(opened, sizing, by_curvature=has_cad)
        if has_cad:
            set_options(gmsh, {"Mesh.SecondOrderLinear": 1, "Mesh.SecondOrderIncomplete": 0})
            gmsh.model.mesh.setOrder(1)
        if has_cad or order or script_order:
            gmsh.model.mesh.setOrder(2 if has_cad else order or script_order)
    except InputError:
        raise
    except Exception as error:
        which = _listed(_without_cells(gmsh, dim, solids) or list(solids.values()))
        raise MeshingFailed(f"Gmsh did not mesh {which} ({' '.join(str(error).split()).rstrip('.')})") from None
    if empty := _without_cells(gmsh, dim, solids):
        raise MeshingFailed(f"Gmsh left {_listed(empty)} without cells")
    _add_groups(gmsh, dim, solids)
    raw = _saved(gmsh)
    _name_parts(raw, list(solids.values()))
    scale = gmsh.option.getNumber("Mesh.ScalingFactor") ** dim
    scaled = [Solid(each.name, each.parts, each.measure and each.measure * scale) for each in solids.values()]
    cad = capture(gmsh, dim) if has_cad else None
    return Meshed(raw, cad, scaled, script_order, by_script, opened.loose_faces, opened.options_run)


def _without_cells(gmsh: Any, dim: int, solids: dict[int, Solid]) -> list[Solid]:
    return [solid for tag, solid in solids.items() if not len(gmsh.model.mesh.getElementTypes(dim, tag))]


def _listed(solids: list[Solid]) -> str:
    more = f" and {len(solids) - 3} more" if len(solids) > 3 else ""
    return ", ".join(solid_title(solid.name, solid.parts) for solid in solids[:3]) + more


def _solids_to_save(opened: Opened) -> dict[int, Solid]:
    """All, unless a script puts only some in physical groups."""
    model = opened.gmsh.model
    grouped = {
        tag for group in model.getPhysicalGroups(opened.dim) for tag in model.getEntitiesForPhysicalGroup(*group)
    }
    return {tag: solid for tag, solid in opened.solids.items() if tag in grouped or not grouped}


def _add_groups(gmsh: Any, dim: int, solids: dict[int, Solid]) -> None:
    """Give every entity a group if the file has none, and every region one if only boundaries have groups."""
    model, groups = gmsh.model, []
    if not model.getPhysicalGroups(dim):
        named = model.getEntities(dim if model.getPhysicalGroups() else -1)
        groups += [(lower, [tag], f"{ENTITY_NAMES[lower]}_{tag}") for lower, tag in named]
    groups += [(dim, [tag], solid.set_name) for tag, solid in solids.items()]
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
