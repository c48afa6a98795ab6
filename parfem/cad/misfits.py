"""Finding the faces of two solids that nearly fit, and the gap between them. Runs in a child process.

Joining gives two such faces one surface, so the gap is measured before, and kept as a formula.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from parfem.cad.flaws import Entity
from parfem.cad.pieces import boxes, point_within
from parfem.mesh.curved.projection import projector

_ALONG = {1: 97, 2: 23}  # samples of each of a face's parameters
_MOST_TRIED = 100  # of those near another face, since asking whether one is within a rim is slow
_OPPOSED = -0.97  # the cosine between two faces' outward normals
_ROUNDING = 1e-9  # of the model's extent
# By default faces are near within these fractions of the smaller solid's diagonal, and of the thinnest one's thickness.
_OF_DIAGONAL, _OF_THICKNESS = 0.005, 0.25
_FITTED = 1e-3  # what a formula may miss of the largest gap
_HIGHEST_DEGREE = 4


@dataclass(frozen=True)
class Facing:
    """Two faces, by some `points` at which they lie against each other. `gaps` are negative where they overlap."""

    solids: tuple[Entity, Entity]
    points: np.ndarray
    normals: np.ndarray
    gaps: np.ndarray
    area: float

    @property
    def largest(self) -> float:
        return float(abs(self.gaps).max())

    def distance(self, x: np.ndarray, normal: np.ndarray) -> float:
        """From a point of a joined face. It is large if that face is turned, or stands off these."""
        offsets, extent = self.points - x, np.linalg.norm(np.ptp(self.points, axis=0))
        off = abs((offsets * self.normals).sum(axis=1)) + extent * (1 - abs(self.normals @ normal))
        return float((np.linalg.norm(offsets, axis=1) + 10 * off).min())

    def holds(self, x: np.ndarray, normal: np.ndarray, tolerance: float) -> bool:
        """Whether a point of a joined face lies on these faces, and not on others of the same solids that touch."""
        offset, own = self.points[row := np.linalg.norm(self.points - x, axis=1).argmin()] - x, self.normals[row]
        between = own + np.sign(own @ normal) * normal  # which is across the chord of an arc
        return bool(abs(own @ normal) > 0.5 and abs(offset @ between) / 2 <= tolerance + 0.01 * np.linalg.norm(offset))

    def formula(self, scale: float) -> str:
        """The polynomial of the least degree that fits the gaps, in coordinates that are `scale` times the model's."""
        x, gaps = scale * self.points, scale * self.gaps
        centre, extent = x.mean(axis=0), float(np.ptp(x, axis=0).max()) or 1.0
        axes, powers = np.flatnonzero(np.ptp(x, axis=0) > _ROUNDING * extent).tolist(), list[tuple[int, ...]]()
        for degree in range(_HIGHEST_DEGREE + 1):
            powers += combinations_with_replacement(axes, degree)
            basis = np.column_stack([((x - centre) / extent)[:, list(each)].prod(axis=1) for each in powers])
            factors = np.linalg.lstsq(basis, gaps, rcond=1e-3)[0]
            if abs(basis @ factors - gaps).max() <= _FITTED * abs(gaps).max():
                break
        names = [f"(({'xyz'[axis]} - ({float(centre[axis])!r}))/{extent!r})" for axis in range(3)]
        return " + ".join("*".join([f"({float(f)!r})", *(names[a] for a in each)]) for f, each in zip(factors, powers))


def facings(model: Any, solids: list[Entity], reach: float | None) -> list[Facing]:
    """The faces that do not quite touch, and are within `reach` of each other, or else within the default."""
    limits = boxes(model, solids)
    diagonals = np.linalg.norm(limits[:, 3:] - limits[:, :3], axis=1)
    rounding = _ROUNDING * float(np.linalg.norm(np.ptp(limits.reshape(-1, 3), axis=0)))
    faces = [[_Face(model, solid, tag) for tag in np.unique(model.getAdjacencies(*solid)[1])] for solid in solids]
    thinnest = min(2 * abs(model.occ.getMass(*s)) / sum(f.area for f in own) for s, own in zip(solids, faces))
    found = []
    for a, b in combinations(range(len(solids)), 2):
        near = reach or min(_OF_DIAGONAL * min(diagonals[[a, b]]), _OF_THICKNESS * thinnest)
        for first in (face for face in faces[a] if _boxes_meet(face.box, limits[b], near)):
            for second in (f for f in faces[b] if f.entity != first.entity and _boxes_meet(first.box, f.box, near)):
                if facing := _facing(first, second, near, rounding):
                    found.append(facing)
    return found


def normal_of(model: Any, face: Entity, parameters: np.ndarray) -> np.ndarray:
    """Unit vectors `(points, 3)` of either sign, on a face or on an edge of a plane model."""
    if face[0] == 2:
        return model.getNormal(face[1], parameters.ravel()).reshape(-1, 3)
    normals = np.cross(model.getDerivative(*face, parameters.ravel()).reshape(-1, 3), [0, 0, 1])
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def _boxes_meet(first: np.ndarray, second: np.ndarray, reach: float) -> bool:
    return bool((first[:3] <= second[3:] + reach).all() and (second[:3] <= first[3:] + reach).all())


def _facing(first: "_Face", second: "_Face", reach: float, rounding: float) -> Facing | None:
    """Each is sampled, since the samples of a large face may miss a small one."""
    both = [each for a, b in [(first, second), (second, first)] if (each := a.against(b, reach, rounding))]
    if not both:
        return None
    points, normals, gaps = map(np.concatenate, zip(*((each.points, each.normals, each.gaps) for each in both)))
    area = min(max(both, key=lambda each: len(each.gaps)).area, first.area, second.area)
    return Facing((first.solid, second.solid), points, normals, gaps, area)


class _Face:
    def __init__(self, model: Any, solid: Entity, tag: int) -> None:
        self.model, self.solid, self.entity = model, solid, (solid[0] - 1, int(tag))
        self.box, self.area = boxes(model, [self.entity])[0], abs(model.occ.getMass(*self.entity))

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The parameters of a grid that ignores the face's rim, their places, and the areas that they stand for."""
        dim, (low, high) = self.entity[0], self.model.getParametrizationBounds(*self.entity)
        count = _ALONG[dim]
        parameters = low + (high - low) * (np.array(list(np.ndindex(*[count] * dim))) + 0.5) / count
        tangents = self.model.getDerivative(*self.entity, parameters.ravel()).reshape(-1, dim, 3)
        areas = np.sqrt(abs(np.linalg.det(tangents @ tangents.swapaxes(1, 2)))) * np.prod((high - low) / count)
        return parameters, self.model.getValue(*self.entity, parameters.ravel()).reshape(-1, 3), areas

    @cached_property
    def _projector(self) -> Any:
        return projector(self.model, *self.entity)

    @cached_property
    def _sign(self) -> int:
        """Of the normals that point out of the solid."""
        x = point_within(self.model, self.entity)
        step = 1e-4 * self.area ** (1 / self.entity[0]) * normal_of(self.model, self.entity, self._feet(x[None])[1])[0]
        return -1 if self.model.isInside(*self.solid, x + step) else 1

    def _feet(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            return self._projector.feet(x)

    def _outward(self, parameters: np.ndarray) -> np.ndarray:
        return self._sign * normal_of(self.model, self.entity, parameters)

    def _within_rim(self, parameters: np.ndarray) -> np.ndarray:
        return np.array([self.model.isInside(*self.entity, each, True) for each in parameters], bool)

    def against(self, other: "_Face", reach: float, rounding: float) -> Facing | None:
        """By this face's samples."""
        if not self.area or not other.area:
            return None
        parameters, x, areas = self._samples
        rows = np.flatnonzero(((x >= other.box[:3] - reach) & (x <= other.box[3:] + reach)).all(axis=1))
        if not len(rows):
            return None
        feet, of_feet = other._feet(x[rows])
        distances = np.linalg.norm(feet - x[rows], axis=1)
        if distances[near := distances <= reach].max(initial=0) <= rounding:
            return None
        rows, offsets, of_feet = rows[near], (feet - x[rows])[near], of_feet[near]
        normals = self._outward(parameters[rows])
        gaps = (offsets * normals).sum(axis=1) * (distances[near] > rounding)
        is_across = abs(gaps) >= -_OPPOSED * distances[near] - rounding  # and not past a spline's end
        opposed = np.flatnonzero(((normals * other._outward(of_feet)).sum(axis=1) < _OPPOSED) & is_across)
        tried = np.random.default_rng(0).permutation(opposed)[:_MOST_TRIED]
        kept = tried[self._within_rim(parameters[rows[tried]])]
        if not gaps[kept := kept[other._within_rim(of_feet[kept])]].any():
            return None
        area = float(areas[rows[kept]].sum()) * len(opposed) / len(tried)
        return Facing((self.solid, other.solid), x[rows[kept]], normals[kept], gaps[kept], area)
