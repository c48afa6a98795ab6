"""Mesh files of every supported format, read into a checked `RootMesh`. Not collective."""

from importlib import import_module
from pathlib import Path

import numpy as np

from parfem.io.readers.conversion import to_root_mesh
from parfem.io.readers.faults import reading
from parfem.mesh.roots.root_mesh import RootMesh
from parfem.parallel.errors import InputError

__all__ = ["GEOMETRY_SUFFIXES", "READER_OF_SUFFIX", "is_geometry", "read_mesh", "with_geometry"]

GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".brep", ".iges", ".igs")
READER_OF_SUFFIX = {
    ".msh": "gmsh.file",
    ".inp": "abaqus.deck",
    **dict.fromkeys([".bdf", ".nas", ".fem"], "nastran.deck"),
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], "exodus.file"),
    **dict.fromkeys([".med", ".mmed", ".rmed"], "med"),
    ".mesh": "medit",
    **dict.fromkeys([".meshb", ".vtk", ".vtu", ".xdmf", ".xmf"], "meshio_formats"),
    **dict.fromkeys(GEOMETRY_SUFFIXES, "geometry"),
}
# These call libraries that can print, hang or crash on a damaged file.
_ISOLATED_READERS = {"exodus.file", "med", "meshio_formats"}


def read_mesh(path: Path, *, size: float | None = None, order: int | None = None) -> RootMesh:
    """Read a mesh file, or mesh a geometry file with cells of the given largest `size` and `order`.

    Every failure is an `InputError` that starts with the path.
    """
    path = Path(path)
    with reading(path), np.errstate(all="ignore"):
        reader = _reader_of(path)
        if reader == "geometry":
            return import_module(f"{__name__}.geometry.attempts").mesh_geometry(path, size, order)
        if size is not None or order is not None:
            raise InputError(
                f"size and order apply only to geometry files ({', '.join(GEOMETRY_SUFFIXES)}), and this is a mesh. "
                "Remove them; use refine for smaller cells and degree for a higher order."
            )
        if reader in _ISOLATED_READERS:
            return to_root_mesh(import_module(f"{__name__}.isolation").read_in_child(reader, path))
        return to_root_mesh(import_module(f"{__name__}.{reader}").read(path))


def with_geometry(mesh: RootMesh, path: Path) -> RootMesh:
    """The mesh with the CAD model in the file `path`, which its boundary is to follow."""
    with reading(path), np.errstate(all="ignore"):
        if _reader_of(path) != "geometry":
            raise InputError(f"this is a mesh, not a CAD model. Give one of {', '.join(GEOMETRY_SUFFIXES)}.")
        return import_module(f"{__name__}.geometry.matching").matched(mesh, path)


def is_geometry(path: Path) -> bool:
    return path.suffix.lower() in GEOMETRY_SUFFIXES


def _reader_of(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{'this is not a file' if path.exists() else 'there is no such file'}. Check the path.")
    reader = READER_OF_SUFFIX.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"the suffix names no known format. Use one of {', '.join(READER_OF_SUFFIX)}.")
    if path.stat().st_size == 0:
        raise InputError("the file is empty. Export the mesh again.")
    return reader
