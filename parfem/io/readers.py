"""Mesh files of every supported format, read into a checked `RootMesh`. Not collective."""

from collections.abc import Collection, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from parfem.mesh.roots.root_mesh import RootMesh
from parfem.parallel.errors import InputError, warn
from parfem.parallel.stop_signals import abandoned_on_stop
from parfem.readers.conversion import to_root_mesh
from parfem.readers.faults import reading
from parfem.readers.formats import GEOMETRY_SUFFIXES, READER_OF_SUFFIX, file_and_mesh_name, geometry_suffix, reader_of
from parfem.readers.joints.finding import JointEntry, with_joints

__all__ = ["GEOMETRY_SUFFIXES", "READER_OF_SUFFIX", "is_geometry", "read_mesh", "with_geometry"]

# These call libraries that can print, hang or crash on a damaged file.
_ISOLATED_READERS = {"exodus.file", "med", "vtk.meshio_formats"}


def read_mesh(
    path: Path,
    *,
    size: float | None = None,
    order: int | None = None,
    merge: bool = False,
    settled: Collection[str] = (),
    join: float | None = None,
    joints: Sequence[JointEntry] | None = None,
) -> RootMesh:
    """Read a mesh file, or mesh a geometry file with cells of the given largest `size` and `order`.

    `order` = 1 straightens a mesh file's cells, and `merge` joins nodes that coincide. Each of the mesh's `warnings` is
    given as a warning, unless its code is `settled`. Every failure is an `InputError` that starts with the path.
    Solids nearer than `join` form joints. Those of a mesh file are looked for only if `joints` are given, if only none.
    """
    path = Path(path)
    if join is not None and not 0 <= join < np.inf:
        raise InputError(f"join = {join} is not a length; give the widest gap that is to be closed")
    with reading(path), np.errstate(all="ignore"):
        mesh = _read(*file_and_mesh_name(path), size, order, merge, join, bool(joints))
    return _with_warnings(_assembled(mesh, joints), path, settled)


def convert_mesh(given: object, merge: bool, joints: Sequence[JointEntry] | None) -> RootMesh:
    """The same for a `meshio.Mesh`."""
    if not isinstance(given, import_module("meshio").Mesh):
        raise InputError(
            f"this case's mesh comes from Python; give parfem.run a meshio.Mesh as mesh=, not {given!r:.40}"
        )
    with reading(), np.errstate(all="ignore"):
        mesh = to_root_mesh(import_module("parfem.readers.from_meshio").raw_mesh_of(given), merge=merge)
    return _with_warnings(_assembled(mesh, joints), "mesh", ())


def _assembled(mesh: RootMesh, joints: Sequence[JointEntry] | None) -> RootMesh:
    return with_joints(mesh, joints or ()) if joints is not None or len(mesh.solids) > 1 else mesh


def _with_warnings(mesh: RootMesh, place: object, settled: Collection[str]) -> RootMesh:
    for warning in mesh.warnings:
        if warning.code not in settled:
            warn(warning.code, f"{place}: {warning.message}")
    return mesh


def _read(
    path: Path, mesh_name: str, size: float | None, order: int | None, merge: bool, join: float | None, has_joints: bool
) -> RootMesh:
    reader = reader_of(path)
    if reader == "geometry":
        with abandoned_on_stop(f"{path} was being meshed"):
            closing = import_module("parfem.cad.fits").Closing(join, has_joints or join is not None)
            return import_module("parfem.cad.attempts").mesh_geometry(path, size, order, merge, closing)
    if join is not None:
        raise InputError("join applies only to geometry files, and this is a mesh. Remove it; its faces must match.")
    if size is not None or order not in (None, 1):
        raise InputError(
            f"size and order apply only to geometry files ({', '.join(GEOMETRY_SUFFIXES)}), and this is a mesh, which "
            "order = 1 can only straighten. Remove them; use refine for smaller cells and degree for a higher order."
        )
    if reader in _ISOLATED_READERS:
        raw = import_module("parfem.readers.isolation").read_in_child(reader, path, *filter(None, [mesh_name]))
    else:
        raw = import_module(f"parfem.readers.{reader}").read(path)
    return to_root_mesh(raw, merge=merge, straight=order == 1)


def with_geometry(mesh: RootMesh, path: Path) -> RootMesh:
    """The mesh with the CAD model in the file `path`, which its boundary is to follow."""
    with reading(path), np.errstate(all="ignore"):
        if reader_of(path) != "geometry":
            raise InputError(f"this is a mesh, not a CAD model. Give one of {', '.join(GEOMETRY_SUFFIXES)}.")
        with abandoned_on_stop(f"{path} was being read"):
            return import_module("parfem.cad.matching").matched(mesh, path)


def is_geometry(path: Path) -> bool:
    return geometry_suffix(path) is not None
