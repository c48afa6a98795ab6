"""Refusing sizes that ask for more cells than the memory holds, before any is made. Runs in a child process."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from statistics import median
from typing import Any

from parfem.cad.opening import Opened, diagonal
from parfem.parallel.errors import InputError
from parfem.readers.faults import machine_memory
from parfem.readers.isolation import end_with

NO_SIZE = 1e22  # Gmsh's value for none
CELLS_PER_UNIT_MEASURE = {1: 1.0, 2: 2.3, 3: 4.5}  # of simplices with edges of about 1
_BYTES_PER_CELL = 500
_PROBES_ALONG = 20  # the diagonal
_BY_SCRIPT = "the script's size"


def require_room(opened: Opened, own_size: float | None, has_cad: bool) -> None:
    """`own_size` is the case's. Any other comes from a script."""
    gmsh, option = opened.gmsh, opened.gmsh.option.getNumber
    if (largest := option("Mesh.MeshSizeMax")) <= 0:
        raise InputError("the script sets Mesh.MeshSizeMax to zero or less. Give it a length.")
    factor = option("Mesh.MeshSizeFactor")
    name = "size" if own_size is not None and factor == 1 else _BY_SCRIPT
    _require(_measure(gmsh, opened.dim), opened.dim, min(largest, diagonal(gmsh)) * factor, name)
    graded = min(_sizes_at_points(gmsh), default=NO_SIZE) < NO_SIZE or len(gmsh.model.mesh.field.list()) > 0
    if has_cad and (graded or option("Mesh.MeshSizeFromCurvature") > 0):
        _require_of_graded_sizes(opened)


def cells_at_largest_size(opened: Opened) -> float:
    option = opened.gmsh.option.getNumber
    size = min(option("Mesh.MeshSizeMax"), diagonal(opened.gmsh)) * option("Mesh.MeshSizeFactor")
    return _cells(_measure(opened.gmsh, opened.dim), opened.dim, size) if size > 0 else 0


@contextmanager
def script_watched(gmsh: Any) -> Iterator[None]:
    """Check the largest size of a script that meshes for itself within the block, as soon as it begins to."""

    @cache
    def check() -> None:
        try:
            _require_of_largest_size(gmsh)
        except InputError as error:
            end_with(error)
        except Exception:  # a model that is half drawn may have no measure
            return

    def checked(*arguments: float) -> float:
        check()
        return arguments[-1]

    gmsh.model.mesh.setSizeCallback(checked)
    yield
    gmsh.model.mesh.removeSizeCallback()


def _require_of_largest_size(gmsh: Any) -> None:
    option, dim = gmsh.option.getNumber, gmsh.model.getDimension()
    at_points = max(_sizes_at_points(gmsh)) if option("Mesh.MeshSizeExtendFromBoundary") else NO_SIZE
    largest = max(min(at_points, option("Mesh.MeshSizeMax"), diagonal(gmsh)), option("Mesh.MeshSizeMin"))
    _require(_measure(gmsh, dim), dim, largest * option("Mesh.MeshSizeFactor"), _BY_SCRIPT)


def _sizes_at_points(gmsh: Any) -> list[float]:
    """At the ends of the curves."""
    ends = [point for point in gmsh.model.getEntities(0) if len(gmsh.model.getAdjacencies(*point)[0])]
    return [size if size > 0 else NO_SIZE for size in gmsh.model.mesh.getSizes(ends)]


def _require_of_graded_sizes(opened: Opened) -> None:
    """One small size may only grade towards a point, so each curve, face and solid is judged by its typical size."""
    model, option = opened.gmsh.model, opened.gmsh.option.getNumber
    sizes, measures = _probed(opened)
    extends = option("Mesh.MeshSizeExtendFromBoundary") > 0
    for entity in (entity for dim in range(2, opened.dim + 1) for entity in model.getEntities(dim)):
        rim = [sizes.get(side, math.inf) for side in model.getBoundary([entity], combined=False, oriented=False)]
        sizes[entity] = min(sizes.get(entity, math.inf), max(rim, default=math.inf) if extends else math.inf)
    whole = max(sizes[opened.dim, tag] for tag in opened.solids)
    _require(_measure(opened.gmsh, opened.dim), opened.dim, whole, _BY_SCRIPT)
    for entity, measure in measures.items():
        _require(measure, entity[0], sizes.get(entity, math.inf), _BY_SCRIPT)


def _probed(opened: Opened) -> tuple[dict[tuple[int, int], float], dict[tuple[int, int], float]]:
    """The median sizes that curves and faces ask for while they get a coarse mesh, and their measures in it."""
    mesh, option, asked = opened.gmsh.model.mesh, opened.gmsh.option.getNumber, defaultdict(list)
    factor, least = option("Mesh.MeshSizeFactor"), option("Mesh.MeshSizeMin")
    coarse = diagonal(opened.gmsh) / _PROBES_ALONG / factor

    def note(dim: int, tag: int, _: float, __: float, ___: float, size: float) -> float:
        asked[dim, tag].append(max(size, least) * factor)
        return coarse

    mesh.setSizeCallback(note)
    with suppress(Exception):  # cells this coarse may not fit
        mesh.generate(2)
    measures = {
        entity: sum(abs(mesh.getElementQualities(tags, "volume")).sum() for tags in mesh.getElements(*entity)[1])
        for entity in asked
        if entity[0] > 0
    }
    mesh.removeSizeCallback()
    mesh.clear()
    return {entity: median(sizes) for entity, sizes in asked.items()}, measures


def _measure(gmsh: Any, dim: int) -> float:
    """Of the solids, or of their box if they cannot be measured."""
    if set(solids := gmsh.model.getEntities(dim)) <= set(gmsh.model.occ.getEntities(dim)):
        return sum(abs(gmsh.model.occ.getMass(*solid)) for solid in solids)
    box = gmsh.model.getBoundingBox(-1, -1)
    return math.prod(sorted(box[3 + axis] - box[axis] for axis in range(3))[-dim:])


def _cells(measure: float, dim: int, size: float) -> float:
    return math.prod([CELLS_PER_UNIT_MEASURE[dim] * measure, *[1 / size] * dim])


def _require(measure: float, dim: int, size: float, name: str) -> None:
    if size <= 0:  # Gmsh has its own message for that
        return
    cells = _cells(measure, dim, size)
    if cells * _BYTES_PER_CELL > machine_memory() / 2:
        raise InputError(
            f"{name} = {size:g} would make about {cells:.1e} cells, more than the memory holds. Give a larger size, in "
            "the geometry's units (millimetres for STEP)."
        )
