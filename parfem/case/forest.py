"""From a case's [mesh] and its `where` and `at` selections to a forest."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parfem.case.catalogue import MethodRecord
from parfem.case.messages import require_coordinates
from parfem.case.sections import GIVEN_MESH, Box, Case, Curved, named_file
from parfem.case.selections import Selector, cut_selection, refined_at_rims, with_room_to_grow
from parfem.case.true_shapes import with_axis, with_round_walls
from parfem.conditions.condition import Selection
from parfem.conditions.sliding import KIND as SLIDING
from parfem.conditions.support import KIND as SUPPORT
from parfem.formulas import Expression, Parameters, parse
from parfem.io.mesh_description import listed_types
from parfem.io.readers import convert_mesh, is_geometry, read_mesh, with_geometry
from parfem.mesh.adapt import refine_uniformly
from parfem.mesh.curved.snapping import curved, with_surface
from parfem.mesh.curved.surfaces import Surface
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import deepest_level
from parfem.mesh.limits import require_room
from parfem.mesh.roots.box import box
from parfem.mesh.roots.root_mesh import RootMesh, Split
from parfem.mesh.roots.scatter import scatter
from parfem.mesh.sets.picking import FacePicker
from parfem.parallel.errors import InputError, about, collective, warn
from parfem.readers.joints.finding import JointEntry

_LARGEST_COORDINATE = 1e30


def load_mesh(comm: MPI.Intracomm, path: str | Path, size: float | None = None, order: int | None = None) -> Forest:
    """The forest of a mesh file, or of a geometry file meshed with this `size` and `order`. Collective."""
    forest = _scattered(comm, lambda: read_mesh(Path(path), size=size, order=order), path)
    return curved(forest, forest.geometry_degree)


def _scattered(comm: MPI.Intracomm, read: Callable[[], RootMesh], place: object) -> Forest:
    mesh = None
    with collective(comm):
        if comm.rank == 0:
            mesh = read()
    with about(place):
        return scatter(comm, mesh)


def build_forest(comm: MPI.Intracomm, case: Case, record: MethodRecord, heat: Case | None, given: Any) -> Forest:
    """The forest of the first solve, with the selections of a `heat` case too. Collective.

    Rank 0 may be `given` a script's `meshio.Mesh`.
    """
    mesh, parameters = case.mesh, Parameters(case.parameters)
    if mesh.box and case.joint:
        raise InputError("joint: a box is one solid, and has no joint; give a CAD model or a mesh file with two")
    straight = case.physics.degree == 1 and not record.uses_curves_at_degree_1
    forest = _box_forest(comm, mesh.box, parameters) if mesh.box else _file_forest(comm, case, record, straight, given)
    forest = _with_picked_faces(forest, case)
    if heat is not None:
        with about(heat.path):
            forest = _with_picked_faces(forest, heat)
    for number, surface in enumerate(mesh.curved):
        with about(f"mesh.curved[{number}]"):
            forest = with_surface(forest, _surface(forest, surface))
    named_surfaces = len(forest.surfaces)
    forest = with_round_walls(with_axis(forest, case), case, by_where=False)
    has_new_curves = mesh.geometry or len(forest.surfaces) > named_surfaces
    forest = curved(forest, 2 if mesh.curved or (has_new_curves and not straight) else forest.geometry_degree)
    with about("mesh.refine"):
        if mesh.refine > deepest_level(forest.dim):
            raise InputError(
                f"a {forest.dim}D mesh can be refined {deepest_level(forest.dim)} times at most; use fewer"
            )
        require_room(comm, forest.cell_count << forest.dim * mesh.refine)
        forest = refine_uniformly(forest, mesh.refine)
    selected = _with_selections(forest, case)
    if heat is not None:
        with about(heat.path):
            selected = _with_selections(selected, heat)
    forest = with_round_walls(selected, case, by_where=True)
    if forest is not selected:
        forest = curved(forest, forest.geometry_degree if straight else 2)
    holding, cut = SUPPORT.keys.keys() | SLIDING.keys.keys() | {"contact"}, list[tuple[Selection, bool]]()
    for each in filter(None, [case, heat]):
        selections = cut_selections(each, forest).items()
        cut += [(selection, bool(holding & each.boundary[n].model_fields_set)) for n, selection in selections]
    forest = with_room_to_grow(forest, [selection for selection, _ in cut])
    return refined_at_rims(forest, [selection for selection, holds in cut if holds])


def cut_selections(case: Case, forest: Forest) -> dict[int, Selection]:
    """By the number of their boundary entries."""
    found = {number: cut_selection(forest, case.selection(number), inside) for number, inside in _wheres(case).items()}
    return {number: selection for number, selection in found.items() if selection is not None}


def _wheres(case: Case) -> dict[int, Expression]:
    parameters, given = Parameters(case.parameters), enumerate(entry.where for entry in case.boundary)
    return {n: parse(where, f"boundary[{n}].where", parameters) for n, where in given if where is not None}


def _file_forest(comm: MPI.Intracomm, case: Case, record: MethodRecord, straight: bool, given: Any) -> Forest:
    mesh = case.mesh
    path, geometry = named_file(case, mesh.file or ""), mesh.geometry and named_file(case, mesh.geometry)
    if geometry and is_geometry(path):
        raise InputError("mesh.geometry: mesh.file is a geometry file, and so its own CAD model; remove this key")

    joints = [JointEntry(each.name, each.kind, each.between, each.at) for each in case.joint] or None

    def read() -> RootMesh:
        with about("mesh.file"):
            order = mesh.order or (1 if straight and is_geometry(path) else None)
            settled = ["axisymmetric"] if case.physics.plane else []
            if mesh.file == GIVEN_MESH:
                root = convert_mesh(given, mesh.merge, joints)
            else:
                root = read_mesh(
                    path, size=mesh.size, order=order, merge=mesh.merge, settled=settled, join=mesh.join, joints=joints
                )
        if straight and root.split and root.dim == 3:
            _warn_of_linear_tetrahedra(path, root.split, 2 in record.degrees)
        with about("mesh.geometry"):
            return with_geometry(root, geometry) if geometry else root

    return _scattered(comm, read, f"mesh.file: {path}")


def _warn_of_linear_tetrahedra(path: Path, split: Split, has_degree_2: bool) -> None:
    folded = ", and some are inside out without their curves, so the results are not to be trusted" * split.needs_curves
    warn(
        "split-cells",
        f"{path}: its {listed_types(split.cut_types)} cells are split into tetrahedra. At degree 1 those are less "
        f"accurate than the file's own cells{folded}; "
        + ("use degree 2" if has_degree_2 else "this method has no degree 2, so check the results with mesh.refine"),
    )


def _box_forest(comm: MPI.Intracomm, spec: Box, parameters: Parameters) -> Forest:
    remove = None if spec.remove is None else parse(spec.remove, "mesh.box.remove", parameters)
    _require_usable(spec)
    with about("mesh.box"):
        return box(comm, spec.lower, spec.upper, spec.cells, spec.shape, remove)


def _with_picked_faces(forest: Forest, case: Case) -> Forest:
    picks = {number: entry.at for number, entry in enumerate(case.boundary) if entry.at is not None}
    if picks:
        picker = FacePicker(forest)
    for number, points in picks.items():
        key = f"boundary[{number}].at"
        for point in points:
            require_coordinates(key, point, forest.dim)
        with about(key):
            forest = picker.with_faces(forest, case.selection(number), points)
    return forest


def _with_selections(forest: Forest, case: Case) -> Forest:
    if wheres := _wheres(case):
        selector = Selector(forest)
    for number, inside in wheres.items():
        forest = selector.with_selection(forest, case.selection(number), inside, case.boundary[number].where)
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


def _surface(forest: Forest, entry: Curved) -> Surface:
    for name in entry.on:
        forest.sets.require(name, [forest.dim - 1], "facets")
    if (entry.shape == "circle") != (forest.dim == 2):
        raise InputError(
            f"a {forest.dim}D mesh takes {'a circle' if forest.dim == 2 else 'a cylinder or a sphere'}, not a "
            f"{entry.shape}"
        )
    if len(entry.center) != forest.dim:
        raise InputError(f"center needs {forest.dim} numbers")
    if entry.shape == "cylinder" and (entry.axis is None or len(entry.axis) != 3 or not any(entry.axis)):
        raise InputError("a cylinder needs an axis of 3 numbers, not all zero")
    if entry.shape != "cylinder" and entry.axis is not None:
        raise InputError(f"a {entry.shape} has no axis; remove it")
    return Surface(
        tuple(entry.on), tuple(entry.center), entry.radius, None if entry.axis is None else tuple(entry.axis)
    )
