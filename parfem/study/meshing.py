"""From a case's [mesh] and `where` selections to a forest."""

import os
from pathlib import Path

from mpi4py import MPI

from parfem.io.readers import read_mesh
from parfem.mesh.adapt import refine_uniformly
from parfem.mesh.box import box
from parfem.mesh.facet_sets import with_boundary_set
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import deepest_level
from parfem.mesh.limits import require_room
from parfem.mesh.scattering import scatter
from parfem.mesh.snapping import with_surface
from parfem.mesh.surfaces import Surface
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, about, collective
from parfem.physics.expressions import Parameters, parse
from parfem.study.case import Box, Case, Curved

_LARGEST_COORDINATE = 1e30


def load_mesh(comm: MPI.Intracomm, path: str | Path, size: float | None = None, order: int | None = None) -> Forest:
    """The forest of a mesh file, or of a geometry file meshed with this `size` and `order`. Collective."""
    mesh = None
    with collective(comm):
        if comm.rank == 0:
            mesh = read_mesh(Path(path), size=size, order=order)
    with about(path):
        return scatter(comm, mesh)


def selection_name(number: int) -> str:
    """The set that the `where` of a boundary entry becomes."""
    return f"(boundary[{number}])"


def build_forest(comm: MPI.Intracomm, case: Case, parameters: Parameters) -> Forest:
    """The forest of the first solve. Collective."""
    mesh = case.mesh
    if mesh.box is not None:
        remove = None if mesh.box.remove is None else parse(mesh.box.remove, "mesh.box.remove", parameters)
        _require_usable(mesh.box)
        with about("mesh.box"):
            forest = box(comm, mesh.box.lower, mesh.box.upper, mesh.box.cells, mesh.box.shape, remove)
    else:
        with about("mesh.file"):
            path = os.path.expanduser(str(mesh.file).replace("\\", "/"))
            forest = load_mesh(comm, case.path.parent / path, mesh.size, mesh.order)
    for number, curved in enumerate(mesh.curved):
        with about(f"mesh.curved[{number}]"):
            forest = with_surface(forest, _surface(forest, curved))
    with about("mesh.refine"):
        if mesh.refine > deepest_level(forest.dim):
            raise InputError(
                f"a {forest.dim}D mesh can be refined {deepest_level(forest.dim)} times at most; use fewer"
            )
        require_room(comm, forest.cell_count << forest.dim * mesh.refine)
        forest = refine_uniformly(forest, mesh.refine)
    for number, entry in enumerate(case.boundary):
        if entry.where is not None:
            inside = parse(entry.where, f"boundary[{number}].where", parameters)
            forest = with_boundary_set(forest, selection_name(number), inside)
            if not reductions.count(comm, len(forest.facets_in([selection_name(number)])[0])):
                raise InputError(
                    f'{inside.key}: no boundary facet has all its corners where "{entry.where}"; '
                    "allow for rounding, as in x < 1e-6, and see the mesh's extent with parfem inspect"
                )
    return forest


def _require_usable(box: Box) -> None:
    if len(box.lower) != len(box.upper) or len(box.lower) > 3:
        raise InputError("mesh.box: lower and upper need one number for each axis; a decimal comma must be a point")
    # Volumes and their squares must stay within the range of floating point.
    for low, high, cells in zip(box.lower, box.upper, box.cells):
        if max(-low, high) > _LARGEST_COORDINATE:
            raise InputError(f"mesh.box.{'upper' if high > -low else 'lower'}: it is too large; choose other units")
        if 0 < high - low < max(1 / _LARGEST_COORDINATE, 1e-12 * abs(low) * cells):
            raise InputError("mesh.box: its cells are too small for their coordinates; choose other units or origin")


def _surface(forest: Forest, curved: Curved) -> Surface:
    for name in curved.on:
        forest.sets.require(name, [forest.dim - 1], "facets")
    if (curved.shape == "circle") != (forest.dim == 2):
        raise InputError(
            f"a {forest.dim}D mesh takes {'a circle' if forest.dim == 2 else 'a cylinder or a sphere'}, not a "
            f"{curved.shape}"
        )
    if len(curved.center) != forest.dim:
        raise InputError(f"center needs {forest.dim} numbers")
    if curved.shape == "cylinder" and (curved.axis is None or len(curved.axis) != 3 or not any(curved.axis)):
        raise InputError("a cylinder needs an axis of 3 numbers, not all zero")
    if curved.shape != "cylinder" and curved.axis is not None:
        raise InputError(f"a {curved.shape} has no axis; remove it")
    return Surface(
        tuple(curved.on), tuple(curved.center), curved.radius, None if curved.axis is None else tuple(curved.axis)
    )
