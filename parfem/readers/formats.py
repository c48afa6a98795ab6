"""Which reader a file needs, by its suffix and, where programs share a suffix, by its contents."""

import re
from pathlib import Path

from parfem.parallel.errors import InputError
from parfem.readers.text import read_bytes

GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".stpz", ".brep", ".iges", ".igs")
# Each reader is a module of this package with a `read(path)`, but for "geometry". It is imported when it is needed.
READER_OF_SUFFIX = {
    ".msh": "gmsh.file",
    ".inp": "abaqus.deck",
    **dict.fromkeys([".bdf", ".nas", ".fem", ".dat", ".blk"], "nastran.deck"),
    ".cdb": "ansys.archive",
    ".unv": "universal",
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], "exodus.file"),
    **dict.fromkeys([".med", ".mmed", ".rmed"], "med"),
    ".mesh": "medit",
    ".vtk": "vtk.legacy",
    **dict.fromkeys([".meshb", ".vtu", ".xdmf", ".xmf"], "vtk.meshio_formats"),
    **dict.fromkeys(GEOMETRY_SUFFIXES, "geometry"),
}
_SURFACE_SUFFIXES = (".stl", ".obj", ".ply", ".off")
_ANSYS_NODES = re.compile(rb"\n[ \t]*(?:NBLOCK|nblock)[ \t]*,")
# How files start that only bear a mesh's name.
_IMPOSTORS = {
    rb"version https://git-lfs": "a Git LFS pointer, and not the file that it stands for. Fetch that with git lfs pull",
    rb"\s*<(?i:!doctype html|html)": "a web page. Download the raw file",
}
_ARCHIVE = re.compile(rb"\x1f\x8b\x08|PK\x03\x04")


def geometry_suffix(path: Path) -> str | None:
    """Of a geometry file, in small letters. That of a packed model comes before its .gz, and is STEP's if none does."""
    suffix = path.suffix.lower()
    if suffix == ".gz":
        inner = Path(path.stem).suffix.lower()
        if inner in GEOMETRY_SUFFIXES and inner != ".geo":
            return inner
        return None if inner in READER_OF_SUFFIX or inner in (*_SURFACE_SUFFIXES, ".tar") else ".step"
    return suffix if suffix in GEOMETRY_SUFFIXES else None


def file_and_mesh_name(path: Path) -> tuple[Path, str]:
    """One of several meshes in a MED file is chosen as in parts.med#Mesh_2."""
    found = re.fullmatch(r"(.*\.[mr]?med)#(.+)", str(path), re.I)
    return (Path(found[1]), found[2]) if found and not path.exists() else (path, "")


def reader_of(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{'this is not a file' if path.exists() else 'there is no such file'}. Check the path.")
    suffix = geometry_suffix(path) or path.suffix.lower()
    if suffix in _SURFACE_SUFFIXES:
        raise InputError(
            f"{suffix[1:].upper()} holds only a surface of triangles, and no cells. Export the part as STEP, which "
            "keeps its true faces. Or have a closed surface filled with tetrahedra, by giving a .geo file with the "
            f'line: Merge "{path.name}"; Surface Loop(1) = Surface{{:}}; Volume(1) = {{1}};'
        )
    if suffix not in READER_OF_SUFFIX and suffix != ".gz":
        raise InputError(f"the suffix names no known format. Use one of {', '.join(READER_OF_SUFFIX)}.")
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise InputError("the file is empty. Export the mesh again.")
    for pattern, what in _IMPOSTORS.items():
        if re.match(pattern, start):
            raise InputError(f"this is {what}.")
    if suffix == ".gz" or (_ARCHIVE.match(start) and (suffix == ".geo" or suffix not in GEOMETRY_SUFFIXES)):
        raise InputError("this is a compressed archive. Unpack it.")
    if suffix in (".dat", ".inp") and _ANSYS_NODES.search(b"\n" + read_bytes(path)):
        return READER_OF_SUFFIX[".cdb"]
    return READER_OF_SUFFIX[suffix]
