"""Choosing the sizes of cells. Runs in a child process."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parfem.cad.opening import DEFAULTS, UNSET, Opened, diagonal, set_options
from parfem.cad.room import CELLS_PER_UNIT_MEASURE, NO_SIZE, require_room

# Cells to a full circle: the fewest, and by dimension the most that a simple part gets.
_FEWEST_TO_A_CIRCLE, _MOST_TO_A_CIRCLE = 12, {2: 96, 3: 32}
# A part is simple while it has fewer edges (2D) or facets (3D) than this on its boundary.
_BOUNDARY_BUDGET = {2: 1500, 3: 6000}
_SMALLEST_SHARE = {2: 1e-5, 3: 2e-3}  # of the diagonal, at the fewest cells to a circle
# How fast sizes may grow with the distance from a tight curve.
_GROWTH = {2: 0.2, 3: 0.6}
# A part is thin from this ratio of extent to thickness. Cells get a share of their geometric mean, within a budget.
_THIN, _WALL_SIZE, _MOST_ON_WALLS = 30, 0.33, 40_000
_FRONTAL, _TETRAHEDRON = 6, 4  # Gmsh's numbers
_MOST_TO_OPTIMISE = 40_000


@dataclass(frozen=True)
class Sizing:
    """What one attempt at meshing asks for."""

    size: float | None = None  # the case's own
    fineness: float = 1.0  # divides the sizes that parfem chooses
    spots: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))  # x, y, z and the size wanted there
    other_algorithm: bool = False
    optimise: bool = True


def generate(opened: Opened, sizing: Sizing, by_curvature: bool) -> None:
    """Mesh with straight cells. Sizes that the case or a script gives hold, and curvature may only lower them."""
    gmsh, dim, option = opened.gmsh, opened.dim, opened.gmsh.option.getNumber
    if sizing.size is not None:
        set_options(
            gmsh, {"Mesh.MeshSizeMax": sizing.size, "Mesh.MeshSizeMin": min(option("Mesh.MeshSizeMin"), sizing.size)}
        )
    if option("Mesh.Algorithm") == DEFAULTS["Mesh.Algorithm"] and (dim == 3) != sizing.other_algorithm:
        set_options(gmsh, {"Mesh.Algorithm": _FRONTAL})
    set_options(gmsh, {"Mesh.ElementOrder": 1})
    require_room(opened, sizing.size, by_curvature)
    if by_curvature:
        _size_by_curvature(opened, sizing)
    gmsh.model.mesh.generate(dim)
    # Netgen's optimiser removes most slivers, which scatter the stress. It is slow on large meshes, and it can crash.
    kinds, cells, _ = gmsh.model.mesh.getElements(dim)
    if by_curvature and list(kinds) == [_TETRAHEDRON] and len(cells[0]) < _MOST_TO_OPTIMISE and sizing.optimise:
        gmsh.model.mesh.optimize("Netgen")


def _size_by_curvature(opened: Opened, sizing: Sizing) -> None:
    gmsh, dim = opened.gmsh, opened.dim
    rule, own_curvature = _Rule(opened, sizing), gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
    if own_curvature != UNSET["Mesh.MeshSizeFromCurvature"]:
        rule.smallest = 0
        rule.apply(own_curvature)
    else:
        rule.apply(_FEWEST_TO_A_CIRCLE)
        if not rule.user_gives_sizes:
            gmsh.model.mesh.generate(dim - 1)
            facets = sum(map(len, gmsh.model.mesh.getElements(dim - 1)[1]))
            affordable = _FEWEST_TO_A_CIRCLE * (_BOUNDARY_BUDGET[dim] / max(facets, 1)) ** (1 / (dim - 1))
            if affordable >= _FEWEST_TO_A_CIRCLE + 1:
                rule.apply(min(math.floor(affordable), _MOST_TO_A_CIRCLE[dim]))


class _Rule:
    """The size at x is the least of Gmsh's own, and of h + growth * |x - c| over the sources (c, h).

    Sources lie along tight curves, and at the spots where an earlier attempt failed.
    """

    def __init__(self, opened: Opened, sizing: Sizing) -> None:
        self.gmsh, self.dim, self.sizing = opened.gmsh, opened.dim, sizing
        mesh, option, length = self.gmsh.model.mesh, self.gmsh.option.getNumber, diagonal(self.gmsh)
        at_points = [size for size in mesh.getSizes(self.gmsh.model.getEntities(0)) if 0 < size < NO_SIZE]
        has_field = len(mesh.field.list()) > 0
        self.script_grades = bool(at_points) or has_field
        bounded = option("Mesh.MeshSizeMax") < NO_SIZE or option("Mesh.MeshSizeMin") > 0
        self.user_gives_sizes = self.script_grades or bounded or option("Mesh.MeshSizeFactor") != 1
        self.smallest = 0 if has_field else min([_SMALLEST_SHARE[self.dim] * length, *at_points])
        self.largest = length / 10 / sizing.fineness if sizing.fineness > 1 else math.inf
        if not self.user_gives_sizes:
            self.largest = min(self.largest, _size_for_walls(opened))

    def apply(self, to_a_circle: float) -> None:
        to_a_circle *= self.sizing.fineness
        mesh, least = self.gmsh.model.mesh, self.smallest * _FEWEST_TO_A_CIRCLE / max(to_a_circle, 1)
        set_options(self.gmsh, {"Mesh.MeshSizeFromCurvature": to_a_circle})
        sources = self.sizing.spots
        if to_a_circle > 0 and any(self.gmsh.model.getType(*edge) != "Line" for edge in self.gmsh.model.getEntities(1)):
            # Curvatures are noisy, and integrating them to Gmsh's own precision can take minutes.
            set_options(self.gmsh, {"Mesh.LcIntegrationPrecision": 1e-4})
            if not self.script_grades:
                sources = np.vstack([sources, self._along_curves(least)])
        graded = _graded(sources, _GROWTH[self.dim])
        mesh.clear()
        mesh.setSizeCallback(lambda _, __, x, y, z, size: min(max(size, least), self.largest, graded(x, y, z)))

    def _along_curves(self, least: float) -> np.ndarray:
        """Gmsh's sizes from curvature, as it asks for them while meshing the curves."""
        asked, mesh = [], self.gmsh.model.mesh

        def note(_: int, __: int, x: float, y: float, z: float, size: float) -> float:
            asked.append((x, y, z, max(size, least)))
            return asked[-1][3]

        mesh.clear()
        mesh.setSizeCallback(note)
        mesh.generate(1)
        sources = np.array(asked).reshape(-1, 4)
        return sources[sources[:, 3] < diagonal(self.gmsh) / 12]


def _size_for_walls(opened: Opened) -> float:
    """Flat cells lock in bending, and refining keeps their shape. So a thin part starts with cells that do not.

    For a wall of thickness t and extent L, the deflection's error falls with h^2 / (t L).
    """
    model, volumes = opened.gmsh.model, [solid.measure for solid in opened.solids.values()]
    if opened.dim != 3 or not all(volumes):
        return math.inf
    area = sum(model.occ.getMass(*face) for face in model.getEntities(2))
    thickness, extent = 2 * sum(filter(None, volumes)) / area, math.sqrt(area / 2)
    if extent < _THIN * thickness:
        return math.inf
    return max(_WALL_SIZE * math.sqrt(thickness * extent), math.sqrt(CELLS_PER_UNIT_MEASURE[2] * area / _MOST_ON_WALLS))


def _graded(sources: np.ndarray, growth: float) -> Callable[[float, float, float], float]:
    if not len(sources):
        return lambda *_: math.inf
    # Of like sizes within a cell's length of each other, the least stands for all.
    sources = sources[np.argsort(sources[:, 3], kind="stable")]
    spacing = 2.0 ** np.floor(np.log2(sources[:, 3:]))
    sources = sources[np.unique(np.hstack([np.floor(sources[:, :3] / spacing), spacing]), axis=0, return_index=True)[1]]
    origin = sources[0, :3]
    centres, sizes = sources[:, :3] - origin, sources[:, 3].copy()
    table = growth**2 * np.column_stack([-2 * centres, np.ones(len(sizes)), (centres**2).sum(axis=1)])

    def size_at(*place: float) -> float:
        x = place - origin
        return float((sizes + np.sqrt(abs(table @ [*x, x @ x, 1]))).min())

    return size_at
