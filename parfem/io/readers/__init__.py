"""Mesh files of every supported format, read into a checked `RootMesh`. Not collective."""

from importlib import import_module
from pathlib import Path

import numpy as np

from parfem.io.readers.conversion import to_root_mesh
from parfem.io.readers.faults import reading
from parfem.io.readers.raw_mesh import RawMesh
from parfem.mesh.root_mesh import RootMesh
from parfem.parallel.errors import InputError

__all__ = ["GEOMETRY_SUFFIXES", "READER_OF_SUFFIX", "read_mesh"]

GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".brep")
READER_OF_SUFFIX = {
    ".msh": "gmsh_file",
    ".inp": "abaqus",
    **dict.fromkeys([".bdf", ".nas", ".fem"], "nastran"),
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], "exodus"),
    **dict.fromkeys([".med", ".mmed", ".rmed"], "med"),
    ".mesh": "medit",
    **dict.fromkeys([".meshb", ".vtk", ".vtu", ".xdmf", ".xmf"], "meshio_formats"),
    **dict.fromkeys(GEOMETRY_SUFFIXES, "geometry"),
}
# These call libraries that can print, hang or crash on a damaged file.
_ISOLATED_READERS = {"exodus", "med", "meshio_formats", "geometry"}


def read_mesh(path: Path, *, size: float | None = None, order: int | None = None) -> RootMesh:
    """Read a mesh file, or mesh a geometry file with cells of the given largest `size` and `order`.

    Every failure is an `InputError` that starts with the path.
    """
    path = Path(path)
    with reading(path), np.errstate(all="ignore"):
        return to_root_mesh(_read_raw(path, size, order))


def _read_raw(path: Path, size: float | None, order: int | None) -> RawMesh:
    if not path.is_file():
        raise InputError(f"{'this is not a file' if path.exists() else 'there is no such file'}. Check the path.")
    reader = READER_OF_SUFFIX.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"the suffix names no known format. Use one of {', '.join(READER_OF_SUFFIX)}.")
    if path.stat().st_size == 0:
        raise InputError("the file is empty. Export the mesh again.")
    if reader != "geometry" and (size is not None or order is not None):
        raise InputError(
            f"size and order apply only to geometry files ({', '.join(GEOMETRY_SUFFIXES)}), and this is a mesh. "
            "Remove them; use refine for smaller cells and degree for a higher order."
        )
    if reader in _ISOLATED_READERS:
        from parfem.io.readers.isolation import read_in_child

        return read_in_child(reader, path, {"size": size, "order": order} if reader == "geometry" else {})
    return import_module(f"{__name__}.{reader}").read(path)
