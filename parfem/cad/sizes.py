"""Choosing the sizes of cells. Runs in a child process."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parfem.cad.flaws import Entity, closure
from parfem.cad.grading import graded
from parfem.cad.opening import UNSET, Opened, diagonal, set_options
from parfem.cad.room import CELLS_PER_UNIT_MEASURE, NO_SIZE, cells_at_largest_size

SizeAt = Callable[[int, int, float, float, float, float], float]  # as Gmsh asks: entity, place and its own size


class Detail(NamedTuple):
    """How closely cells follow curves: a radius r asks for 2 pi r / `to_a_circle`, unless it is a small feature."""

    to_a_circle: float
    small: float = 0.0  # of the diagonal: up to this size, a fillet's cells may be longer than it is wide
    lean: bool = False  # whether sizes grow at once away from curves, instead of spreading between them


USUAL = Detail(12)
# For intricate parts, by turns. With 8 parabolas to the circle, a disc has 0.08% less than its area.
_LEAN = (Detail(12, 0, True), Detail(10, 3e-3, True), Detail(8, 5e-3, True), Detail(8, 1e-2, True))
# On a fillet, which is at most the second of these many radii wide, cells may be as long as the first.
_RADII_ALONG, _RADII_ACROSS = 3.0, 2.2
_MOST_TO_A_CIRCLE = {2: 96, 3: 32}
# A part is simple while it has fewer edges (2D) or facets (3D) than this on its boundary.
_BOUNDARY_BUDGET = {2: 1500, 3: 6000}
_FACETS_A_PIECE = 4  # of the curves' mesh: real parts have this many or more
_SMALLEST_FRACTION = {2: 1e-5, 3: 2e-3}  # of the diagonal, at the usual detail
_LARGEST_FRACTION = 0.1  # as Gmsh has it on curves
# How fast sizes may grow with the distance from a tight curve.
_GROWTH, _LEAN_GROWTH = {2: 0.2, 3: 0.6}, 0.8
_BESIDE_A_SHORT_EDGE = 3.0  # cells may be this many times as long
# A part is thin from this ratio of extent to thickness. Cells get a fraction of their geometric mean, within a budget.
_THIN, _WALL_SIZE, _MOST_ON_WALLS = 30, 0.33, 40_000
_FINER = 1.5


@dataclass(frozen=True)
class Sizing:
    """What one try at meshing asks for."""

    size: float | None = None  # the case's own
    retries: dict[Entity, int] = field(default_factory=dict)  # how often each face or solid has needed smaller cells
    spots: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))  # x, y, z and the size wanted there
    optimise: bool = True
    detail: Detail | None = None  # once it has been chosen

    @property
    def is_lean(self) -> bool:
        return self.detail is not None and self.detail.lean

    def retrying(self, entities: Iterable[Entity]) -> Sizing:
        return replace(self, retries=self.retries | {each: self.retries.get(each, 0) + 1 for each in entities})

    def with_spots(self, spots: np.ndarray) -> Sizing:
        return replace(self, spots=np.vstack([self.spots, spots]))


class Sizes:
    """The size at x is the least of Gmsh's own, and of h + growth |x - c| over the sources (c, h).

    Sources lie along the curves, and at the spots where an earlier try failed. Sizes that the case or a script gives
    hold, and may only be lowered. `mesh(dim, size_at)` makes a new mesh of that dimension, as a trial.
    """

    def __init__(self, opened: Opened, mesh: Callable[[int, SizeAt], object]) -> None:
        self.gmsh, self.model, self.dim, self.mesh = opened.gmsh, opened.gmsh.model, opened.dim, mesh
        self.length, option = diagonal(self.gmsh), self.gmsh.option.getNumber
        points = self.model.getEntities(0)
        self.at_points = {p: size for p, size in zip(points, self.model.mesh.getSizes(points)) if 0 < size < NO_SIZE}
        has_field = len(self.model.mesh.field.list()) > 0
        self.script_grades = bool(self.at_points) or has_field
        bounded = option("Mesh.MeshSizeMax") < NO_SIZE or option("Mesh.MeshSizeMin") > 0
        self.are_given = self.script_grades or bounded or option("Mesh.MeshSizeFactor") != 1
        self.own_curvature = option("Mesh.MeshSizeFromCurvature")
        self.spreads = option("Mesh.MeshSizeExtendFromBoundary")
        self.smallest = min([_SMALLEST_FRACTION[self.dim] * self.length, *self.at_points.values()])
        if has_field or self.own_curvature != UNSET["Mesh.MeshSizeFromCurvature"]:
            self.smallest = 0
        self.for_walls = math.inf if self.are_given else _size_for_walls(opened)
        self.is_curved = any(self.model.getType(*edge) != "Line" for edge in self.model.getEntities(1))
        # Those that the curves' mesh does not foretell. What a script asks for is not known at all.
        self.cells_due = cells_at_largest_size(opened) + _MOST_ON_WALLS * (self.for_walls < math.inf)
        if self.script_grades or self.own_curvature > _MOST_TO_A_CIRCLE[self.dim]:
            self.cells_due = math.inf

    def affordable_detail(self, sizing: Sizing) -> Detail:
        """A simple part gets many cells on each curve, and an intricate one as few as keep its shape."""
        if self.own_curvature != UNSET["Mesh.MeshSizeFromCurvature"]:
            return Detail(self.own_curvature)
        budget, may_be_lean = _BOUNDARY_BUDGET[self.dim], self.dim == 3 and not self.script_grades
        if may_be_lean and _FACETS_A_PIECE * self._pieces_for_curvature(USUAL) > budget:
            return self._lean_detail()
        if self.are_given:
            return USUAL
        self.mesh(self.dim - 1, self.rule(replace(sizing, detail=USUAL)))
        room = budget / max(self._count(self.dim - 1), 1)
        if room < 1:
            return self._lean_detail() if may_be_lean else USUAL
        return Detail(min(math.floor(USUAL.to_a_circle * room ** (1 / (self.dim - 1))), _MOST_TO_A_CIRCLE[self.dim]))

    def _lean_detail(self) -> Detail:
        most = _BOUNDARY_BUDGET[3] / (_FACETS_A_PIECE + 1)
        return next((detail for detail in _LEAN[:-1] if self._pieces(detail) <= most), _LEAN[-1])

    def _pieces_for_curvature(self, detail: Detail) -> int:
        """Beyond those that a given size asks for anyway."""
        return self._pieces(detail) - (self._pieces(Detail(0)) if self.are_given else 0)

    def _pieces(self, detail: Detail) -> int:
        self.mesh(1, self._ungraded(detail, Sizing()))
        return self._count(1)

    def _count(self, dim: int) -> int:
        return sum(map(len, self.model.mesh.getElements(dim)[1]))

    def rule(self, sizing: Sizing) -> SizeAt:
        """Also sets Gmsh's options to go with it."""
        detail = sizing.detail or USUAL
        ungraded, fineness = self._ungraded(detail, sizing), self._fineness(sizing)
        growth = _LEAN_GROWTH if detail.lean else _GROWTH[self.dim]
        sources = self._along_curves(ungraded) if self.script_grades or self.is_curved else np.empty((0, 4))
        if detail.lean:
            sources = np.vstack([sources, self._at_short_edges()])
        on_curves = graded(np.vstack([sizing.spots, sources]), growth)
        # What a script's sizes make of the curves, Gmsh spreads inward.
        within = graded(sizing.spots, growth) if self.script_grades else on_curves

        def size_at(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
            largest = self.for_walls
            if (finer := fineness.get((dim, tag), 1)) > 1 or detail.lean:
                largest = min(largest, _LARGEST_FRACTION * self.length) / finer
            return min(ungraded(dim, tag, x, y, z, size), largest, (on_curves if dim < 2 else within)(x, y, z))

        return size_at

    def _fineness(self, sizing: Sizing) -> dict[Entity, float]:
        """What divides the sizes on each entity. It is the largest of those that it bounds."""
        ordered = sorted(sizing.retries.items(), key=lambda pair: pair[1])
        return {each: _FINER**count for entity, count in ordered for each in closure(self.model, [entity])}

    def _ungraded(self, detail: Detail, sizing: Sizing) -> SizeAt:
        options = {"Mesh.MeshSizeFromCurvature": detail.to_a_circle}
        options["Mesh.MeshSizeExtendFromBoundary"] = 0 if detail.lean else self.spreads
        if detail.to_a_circle > 0 and self.is_curved:
            # Curvatures are noisy, and integrating them to Gmsh's own precision can take minutes.
            options["Mesh.LcIntegrationPrecision"] = 1e-4
        set_options(self.gmsh, options)
        least = self.smallest * USUAL.to_a_circle / max(detail.to_a_circle, 1)
        small, fineness = detail.small * self.length, self._fineness(sizing)
        widths = self._widths if small else {}

        def size_at(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
            radius = size * detail.to_a_circle / (2 * math.pi)
            if size < small and widths.get((dim, tag), math.inf) < _RADII_ACROSS * radius:
                size = min(_RADII_ALONG * radius, small)
            return max(size, least) / fineness.get((dim, tag), 1)

        return size_at

    @cached_property
    def _widths(self) -> dict[Entity, float]:
        """Of each curved face, as of a rectangle with its area and perimeter. An edge has that of its widest one."""
        model, widths = self.model, dict[Entity, float]()
        for face in model.occ.getEntities(2):
            if model.getType(*face) != "Plane":
                rim = model.getBoundary([face], combined=False, oriented=False)
                area, mean_side = abs(model.occ.getMass(*face)), sum(model.occ.getMass(*edge) for edge in rim) / 4
                width = area / max(mean_side + math.sqrt(max(mean_side**2 - area, 0)), 1e-300)
                widths |= {each: max(width, widths.get(each, 0)) for each in closure(model, [face])}
        return widths

    def _along_curves(self, size_at: SizeAt) -> np.ndarray:
        """The sizes from curvature and from a script, as Gmsh asks for them while meshing the curves."""
        # Between a point with a size and one without, Gmsh asks for none.
        asked = [
            (*self.model.getValue(*point, []), size) for point, size in self.at_points.items() if self._used(point)
        ]

        def note(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
            asked.append((x, y, z, size_at(dim, tag, x, y, z, size)))
            return asked[-1][3]

        self.mesh(1, note)
        sources = np.array(asked).reshape(-1, 4)
        return sources[sources[:, 3] < self.length / 12]

    def _used(self, point: Entity) -> bool:
        """Not the centre of an arc, nor a size that the script has switched off."""
        return (
            len(self.model.getAdjacencies(*point)[0]) > 0 and self.gmsh.option.getNumber("Mesh.MeshSizeFromPoints") > 0
        )

    def _at_short_edges(self) -> np.ndarray:
        """Sources that keep needles away from the short pieces of the curves' present mesh."""
        tags, x, _ = self.model.mesh.getNodes()
        order = np.argsort(tags)
        nodes = order[np.searchsorted(tags, self.model.mesh.getElementsByType(1)[1], sorter=order)]
        ends = x.reshape(-1, 3)[nodes.reshape(-1, 2)]
        lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        sizes = np.maximum(_BESIDE_A_SHORT_EDGE * lengths, self.smallest)
        return np.column_stack([ends.mean(axis=1), sizes])[(lengths > 1e-9 * self.length) & (sizes < self.length / 12)]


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
