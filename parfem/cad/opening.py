"""Opening a geometry file in Gmsh, and finding its solids. Runs in a child process."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parfem.cad.loading import failure_explained, load
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.parallel.errors import InputError

ENTITY_NAMES = ("point", "curve", "surface", "volume")
# No script has a reason to give these values, so they show which options it has left alone.
UNSET = {"Mesh.MeshSizeFromCurvature": -1, "Mesh.ElementOrder": 0}
_ONE_THREAD = dict.fromkeys(["General.NumThreads", *(f"Mesh.MaxNumThreads{dim}D" for dim in (1, 2, 3))], 1)
# Set before the file is opened, so that a .geo script may choose otherwise. Both algorithms are Delaunay.
DEFAULTS = {"General.Terminal": 0, "Mesh.Algorithm": 5, "Mesh.Algorithm3D": 1, "Mesh.RandomSeed": 1}
_SEWING_TOLERANCE = 1e-6  # of the diagonal


@dataclass(frozen=True)
class Solid:
    """A volume, or a surface of a plane model. `parts` are its names in an assembly, of which an overlap has two."""

    name: str
    parts: tuple[str, ...]
    measure: float | None  # Gmsh's built-in kernel cannot measure

    @property
    def set_name(self) -> str:
        return f"(CAD solid {self.name})"


@dataclass(frozen=True)
class Opened:
    gmsh: Any
    dim: int
    solids: dict[int, Solid]  # by tag
    loose_faces: int  # surfaces of a CAD file that bound no solid, and have been removed
    options_run: list[str]  # the files of options that a script has had Gmsh run


def set_options(gmsh: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def diagonal(gmsh: Any) -> float:
    box = gmsh.model.getBoundingBox(-1, -1)
    return math.dist(box[:3], box[3:])


def is_discrete(gmsh: Any) -> bool:
    """Whether some of the model is only a mesh, as when a script merges an STL file."""
    return any(gmsh.model.getType(*entity).startswith("Discrete") for entity in gmsh.model.getEntities())


def open_geometry(path: Path) -> Opened:
    gmsh, script = started_gmsh(), path.suffix.lower() == ".geo"
    set_options(gmsh, DEFAULTS | UNSET | _ONE_THREAD)
    options_run = load(gmsh, path)
    set_options(gmsh, _ONE_THREAD)
    if not script and gmsh.model.getDimension() == 2 and not _is_plane(gmsh):
        _sew(gmsh)
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise InputError("the geometry has no surfaces or volumes. Add them, or export it again as a solid.")
    parts = {tag: _part_names(gmsh.model.getEntityName(dim, tag)) for _, tag in gmsh.model.getEntities(dim)}
    loose_faces = 0 if script else _remove_loose_entities(gmsh, dim)
    if not script and len(parts) > 1:
        parts = _join_touching_solids(gmsh, dim, parts)
    measurable = set(gmsh.model.occ.getEntities(dim))
    solids = {
        tag: Solid(
            f"{ENTITY_NAMES[dim]}_{tag}",
            parts.get(tag, ()),
            abs(gmsh.model.occ.getMass(dim, tag)) if (dim, tag) in measurable else None,
        )
        for _, tag in gmsh.model.getEntities(dim)
    }
    return Opened(gmsh, dim, solids, loose_faces, options_run)


def _is_plane(gmsh: Any) -> bool:
    box = gmsh.model.getBoundingBox(-1, -1)
    # OpenCASCADE widens a box by its tolerance.
    return box[5] - box[2] < max(1e-6 * diagonal(gmsh), 3e-7)


def _sew(gmsh: Any) -> None:
    """IGES files, and some STEP files, hold the faces of a solid one by one."""
    cure = "Shells are not supported: export it as a solid, or turn a plane part into the xy plane."
    with failure_explained("it has surfaces only, and Gmsh failed to join them", cure):
        gmsh.model.occ.healShapes([], _SEWING_TOLERANCE * diagonal(gmsh), False, False, False, True, True)
        gmsh.model.occ.synchronize()
    uses = [
        len(gmsh.model.getAdjacencies(1, tag)[0])
        for _, tag in gmsh.model.getBoundary(gmsh.model.getEntities(2), oriented=False)
        if gmsh.model.occ.getMass(1, tag) > 0
    ]
    if gmsh.model.getDimension() < 3 or uses:
        raise InputError(f"it has surfaces only, and they do not enclose a volume. {cure}")


def _part_names(label: str) -> tuple[str, ...]:
    """The last step of a path such as "Shapes/frame/bolt_2/bolt", without the colour that may follow it."""
    name = re.sub(r"( &( \d+)?)+$", "", label.rpartition("/")[2]).strip()
    # OpenCASCADE's own name for an unnamed shape.
    return (
        ()
        if not name or name.startswith(("Open CASCADE STEP translator", "=>")) or name in ("SOLID", "COMPOUND")
        else (name,)
    )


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


def _join_touching_solids(gmsh: Any, dim: int, parts: dict[int, tuple[str, ...]]) -> dict[int, tuple[str, ...]]:
    """Give solids common faces where they touch, so that their meshes match there. Returns the new solids' parts."""
    with failure_explained(
        "Gmsh failed to join its solids where they touch", "Unite them in the CAD program, or export them one by one."
    ):
        pieces = gmsh.model.occ.fragment([(dim, tag) for tag in parts], [])[1]
        gmsh.model.occ.synchronize()
    joined: dict[int, tuple[str, ...]] = {}
    for names, of_solid in zip(parts.values(), pieces):
        for _, tag in of_solid:
            joined[tag] = tuple(dict.fromkeys(joined.get(tag, ()) + names))
    return joined
