"""Opening a geometry file in Gmsh, and finding its solids. Runs in a child process."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parfem.cad.fits import Closing, Fits
from parfem.cad.flaws import Entity, name_of
from parfem.cad.joining import join_file, join_script
from parfem.cad.loading import load
from parfem.cad.names import part_names
from parfem.cad.pieces import Pieces
from parfem.cad.sewing import sew
from parfem.mesh.curved.cad import Unit
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.mesh.roots.root_mesh import MeshWarning, Misfit, solid_title
from parfem.parallel.errors import InputError

# No script has a reason to give these values, so they show which options it has left alone.
UNSET = {"Mesh.MeshSizeFromCurvature": -1, "Mesh.ElementOrder": 0}
_ONE_THREAD = dict.fromkeys(["General.NumThreads", *(f"Mesh.MaxNumThreads{dim}D" for dim in (1, 2, 3))], 1)
# Set before the file is opened, so that a .geo script may choose otherwise. Both algorithms are Delaunay.
DEFAULTS = {"General.Terminal": 0, "Mesh.Algorithm": 5, "Mesh.Algorithm3D": 1, "Mesh.RandomSeed": 1}
# Gmsh halves the pieces of a face's curves while they cross. Its own ten times swamp the model if the curves truly do.
DEFAULTS["Mesh.MaxRetries"] = 4
_MOST_LISTED = 3


@dataclass(frozen=True)
class Solid:
    """A volume, or a surface of a plane model. `parts` are its names in an assembly, of which an overlap has two."""

    name: str
    parts: tuple[str, ...]
    measure: float | None  # Gmsh's built-in kernel cannot measure
    shared_by: tuple[str, ...] = ()

    @property
    def set_name(self) -> str:
        return f"(CAD solid {self.name})"


@dataclass(frozen=True)
class Opened:
    gmsh: Any
    dim: int
    solids: dict[int, Solid]  # by tag
    pieces: Pieces  # what joining has made of a script's entities
    unit: Unit | None
    warnings: list[MeshWarning]
    misfits: list[Misfit]

    def listed(self, entities: list[Entity]) -> str:
        """For a message: the first few, each solid with its parts, and faces with their solids."""
        solids = {(self.dim, tag): solid_title(solid.name, solid.parts) for tag, solid in self.solids.items()}
        more = f" and {len(entities) - _MOST_LISTED} more" if len(entities) > _MOST_LISTED else ""
        text = ", ".join(solids.get(entity) or name_of(entity) for entity in entities[:_MOST_LISTED]) + more
        if (dim := entities[0][0]) == self.dim:
            return text
        above = [(dim + 1, int(tag)) for each in entities for tag in self.gmsh.model.getAdjacencies(*each)[0]]
        return f"{text} of {self.listed(list(dict.fromkeys(above)))}" if above else text


def set_options(gmsh: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def diagonal(gmsh: Any) -> float:
    box = gmsh.model.getBoundingBox(-1, -1)
    return math.dist(box[:3], box[3:])


def is_discrete(gmsh: Any) -> bool:
    """Whether some of the model is only a mesh, as when a script merges an STL file."""
    return any(gmsh.model.getType(*entity).startswith("Discrete") for entity in gmsh.model.getEntities())


def open_geometry(path: Path, closing: Closing) -> Opened:
    gmsh, script = started_gmsh(), path.suffix.lower() == ".geo"
    set_options(gmsh, DEFAULTS | UNSET | _ONE_THREAD)
    loaded, model = load(gmsh, path), gmsh.model
    warnings = list(loaded.warnings)
    set_options(gmsh, _ONE_THREAD)
    if not script and model.getDimension() == 2 and not _is_plane(gmsh):
        warnings += sew(gmsh, diagonal(gmsh), lambda: load(gmsh, path))
    dim = model.getDimension()
    if dim < 2:
        raise InputError("the geometry has no surfaces or volumes. Add them, or export it again as a solid.")
    parts = {solid: part_names(model.getEntityName(*solid)) for solid in model.getEntities(dim)}
    if not script and (loose := _remove_loose_entities(gmsh, dim)):
        warnings.append(MeshWarning("loose-faces", f"{loose} of its surfaces bound no solid, and are left out"))
    drawn, may_join = wanted_solids(model, dim), gmsh.option.getNumber("Geometry.AutoCoherence")
    fits = Fits(gmsh, drawn if may_join else [], closing)
    set_options(gmsh, {"Geometry.ToleranceBoolean": fits.tolerance})
    if script:
        pieces, of_joining = join_script(gmsh, path, drawn, fits.tolerance)
        warnings += of_joining
    else:
        pieces = join_file(model, drawn) if len(drawn) > 1 else {}
    solids = _solids(model, dim, parts, pieces)
    for old, new in pieces.items():
        if script and old[0] == dim and new:  # its largest piece keeps its name
            tag = max((tag for _, tag in new), key=lambda tag: solids[tag].measure or 0)
            solids[tag] = replace(solids[tag], name=name_of(old))
    misfits = [replace(each, solids=tuple(solids[tag].name for _, tag in pair)) for each, pair in fits.misfits(pieces)]
    solids = _with_overlaps(solids, [pieces[solid] for solid in drawn if pieces.get(solid)])
    return Opened(gmsh, dim, solids, pieces if script else {}, loaded.unit, warnings, misfits)


def _with_overlaps(solids: dict[int, Solid], families: list[list[Entity]]) -> dict[int, Solid]:
    """Each of the `families` has the pieces of one solid."""
    largest = [max((solids[tag] for _, tag in each), key=lambda solid: solid.measure or 0) for each in families]
    for tag, solid in solids.items():
        owners = tuple(own.name for own, family in zip(largest, families) if tag in [piece[1] for piece in family])
        solids[tag] = replace(solid, shared_by=owners) if len(owners) > 1 else solid
    return solids


def wanted_solids(model: Any, dim: int) -> list[Entity]:
    """All, unless a script puts only some in physical groups."""
    grouped = {tag for group in model.getPhysicalGroups(dim) for tag in model.getEntitiesForPhysicalGroup(*group)}
    return [solid for solid in model.getEntities(dim) if solid[1] in grouped or not grouped]


def _solids(model: Any, dim: int, parts: dict[Entity, tuple[str, ...]], pieces: Pieces) -> dict[int, Solid]:
    """A piece belongs to all the parts that it was cut from."""
    names: dict[Entity, tuple[str, ...]] = {}
    for solid, own in parts.items():
        for piece in pieces.get(solid, [solid]):
            names[piece] = tuple(dict.fromkeys(names.get(piece, ()) + own))
    measures = {solid: abs(model.occ.getMass(*solid)) for solid in model.occ.getEntities(dim)}
    return {each[1]: Solid(name_of(each), names.get(each, ()), measures.get(each)) for each in model.getEntities(dim)}


def _is_plane(gmsh: Any) -> bool:
    box = gmsh.model.getBoundingBox(-1, -1)
    # OpenCASCADE widens a box by its tolerance.
    return box[5] - box[2] < max(1e-6 * diagonal(gmsh), 3e-7)


def _remove_loose_entities(gmsh: Any, dim: int) -> int:
    """Remove sheets and construction lines, which could only make the mesher fail. Returns the number of faces."""
    faces = 0
    for lower in range(dim - 1, -1, -1):
        loose = [entity for entity in gmsh.model.getEntities(lower) if not len(gmsh.model.getAdjacencies(*entity)[0])]
        if loose:
            gmsh.model.occ.remove(loose)
            gmsh.model.occ.synchronize()
        faces += len(loose) * (lower == 2)
    return faces
