"""The nearest points on one CAD edge or face. Not collective.

OpenCASCADE's own projection only finds perpendiculars within an entity's range of parameters. For a point just past
the rim of a half bore, that is the one to the far side.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parfem.mesh.curved.analytic import Projector, analytic_projector

# Seeds follow a spline's bends: neighbours differ by this angle at most, as measured on this many probes.
_TURN_BETWEEN_SEEDS, _PROBES = 0.1, 509
_FEWEST_SEEDS, _SEEDS_ALONG, _MOST_SEEDS = 4, {1: 64, 2: 24}, 40_000
_SEEDS_TRIED = 8
_MOST_STEPS = 30
_PRECISION = 1e-11  # of the entity's size


def projector(model: Any, dim: int, tag: int) -> Projector:
    """It works on Gmsh's current `model`. Each point's result depends on that point alone."""
    spline = _Spline(model, dim, tag)
    with np.errstate(all="ignore"):
        shape = analytic_projector(model.getType(dim, tag), spline.places, spline.low, spline.high)
        # An edge that is only drawn on a face has the type of that drawing: a helix is a line.
        x = spline.places(spline.low + np.array([[0.07], [0.41], [0.94]]) * (spline.high - spline.low))
        fits = shape is not None and abs(shape.feet(x)[0] - x).max() <= 1e-9 * abs(x).max()
    return shape if shape is not None and fits else spline


class _Seeds(NamedTuple):
    parameters: np.ndarray  # (seeds, dim)
    reach: np.ndarray  # (seeds, dim): half of the range of parameters that each stands for
    places: np.ndarray
    tangents: np.ndarray
    tree: Any


class _Spline:
    """Any entity, within its range of parameters: Gauss-Newton's method from the best of a grid of seeds."""

    def __init__(self, model: Any, dim: int, tag: int) -> None:
        self.model, self.dim, self.tag = model, dim, tag
        self.low, self.high = model.getParametrizationBounds(dim, tag)

    def places(self, parameters: np.ndarray) -> np.ndarray:
        return self.model.getValue(self.dim, self.tag, parameters.ravel()).reshape(-1, 3)

    def _tangents(self, parameters: np.ndarray) -> np.ndarray:
        return self.model.getDerivative(self.dim, self.tag, parameters.ravel()).reshape(-1, self.dim, 3)

    def feet(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seeds, rows = self._seeds, np.arange(len(x))
        near = seeds.tree.query(x, _SEEDS_TRIED)[1]
        # Each seed stands for a flat tile, which is off the entity by its `sag` at most.
        offsets, tangents, reach = x[:, None] - seeds.places[near], seeds.tangents[near], seeds.reach[near]
        steps = np.clip(_steps(tangents, offsets), -reach, reach)
        distances = np.linalg.norm(offsets - _along(steps, tangents), axis=2)
        sag = _TURN_BETWEEN_SEEDS * np.linalg.norm(_along(steps, tangents), axis=2)
        starts = seeds.parameters[near] + steps
        found, parameters = self._descended(x, starts[rows, distances.argmin(axis=1)])

        # Another sheet may be nearer: the next turn of a thread, a blade's other side, or what lies across a seam.
        elsewhere = (abs(starts - parameters[:, None]) > 4 * reach).any(axis=2)
        least, best = np.where(elsewhere, distances - sag, np.inf), np.linalg.norm(found - x, axis=1)
        if len(rows := np.flatnonzero(least.min(axis=1) < best)):
            other, others = self._descended(x[rows], starts[rows, least[rows].argmin(axis=1)])
            nearer = np.linalg.norm(other - x[rows], axis=1) < best[rows]
            found[rows[nearer]], parameters[rows[nearer]] = other[nearer], others[nearer]
        return found, parameters

    def _descended(self, x: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest places, and their parameters, that steps downhill lead to. A step too long is halved."""
        parameters, found, damping = start.copy(), self.places(start), np.ones((len(x), 1))
        rows = np.arange(len(x))
        for _ in range(_MOST_STEPS):
            offsets, tangents = x[rows] - found[rows], self._tangents(parameters[rows])
            steps = damping[rows] * self._steps_within_range(parameters[rows], tangents, offsets)
            going = np.linalg.norm(_along(steps, tangents), axis=1) > self._tolerance
            if not len(rows := rows[going]):
                break
            tried = np.clip(parameters[rows] + steps[going], self.low, self.high)
            places = self.places(tried)
            gain = np.linalg.norm(offsets[going], axis=1) - np.linalg.norm(x[rows] - places, axis=1)
            better = gain > -self._tolerance
            parameters[rows[better]], found[rows[better]] = tried[better], places[better]
            damping[rows[~better]] /= 2
        return found, parameters

    def _steps_within_range(self, parameters: np.ndarray, tangents: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """A parameter that would leave its range stays, and the other moves along that rim."""

        def leaving(steps: np.ndarray) -> np.ndarray:
            return np.where(steps < 0, parameters <= self.low, parameters >= self.high)

        steps = _steps(tangents, offsets)
        alone = (tangents * offsets[:, None]).sum(axis=2) / ((tangents**2).sum(axis=2) + 1e-300)
        return np.where(leaving(steps).any(axis=1, keepdims=True), alone * ~leaving(alone), steps)

    @cached_property
    def _tolerance(self) -> float:
        places = self._seeds.places
        return _PRECISION * np.ptp(places, axis=0).max() + 1e-14 * abs(places).max()

    @cached_property
    def _seeds(self) -> _Seeds:
        from scipy.spatial import cKDTree

        probes = [self._probed(axis) for axis in range(self.dim)]
        lengths = np.array([pieces.sum() for pieces, _ in probes]) + 1e-300
        # Tiles are about square, so that the nearest seeds include some on each sheet.
        by_length = np.maximum(_SEEDS_ALONG[self.dim] / lengths.max(), _FEWEST_SEEDS / lengths.min())
        needs = [min(by_length * length, _MOST_SEEDS) * pieces / length + turns / _TURN_BETWEEN_SEEDS + 1e-9
                 for length, (pieces, turns) in zip(lengths, probes)]  # fmt: skip
        fraction = min(1, (_MOST_SEEDS / np.prod([need.sum() for need in needs])) ** (1 / self.dim))
        borders = []
        for need, low, high in zip(needs, self.low, self.high):
            levels = np.linspace(0, need.sum(), max(round(fraction * need.sum()), _FEWEST_SEEDS) + 1)
            borders.append(np.interp(levels, np.cumsum([0, *need]), np.linspace(low, high, _PROBES + 1)))
        parameters = _grid([(each[1:] + each[:-1]) / 2 for each in borders])
        places, reach = self.places(parameters), _grid([np.diff(each) / 2 for each in borders])
        return _Seeds(parameters, reach, places, self._tangents(parameters), cKDTree(places))

    def _probed(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The length of each of `_PROBES` equal steps in one parameter, and the angle that its tangent turns by."""
        fractions = [np.linspace(0, 1, _PROBES + 1) if each == axis else [0.1, 0.5, 0.9] for each in range(self.dim)]
        x = self.places(self.low + _grid(fractions) * (self.high - self.low)).reshape(*map(len, fractions), 3)
        chords = np.diff(np.moveaxis(x, axis, 0).reshape(_PROBES + 1, -1, 3), axis=0)
        lengths = np.linalg.norm(chords, axis=2)
        turns = np.linalg.norm(np.diff(chords / (lengths[..., None] + 1e-300), axis=0), axis=2).max(axis=1)
        return lengths.max(axis=1), np.convolve(turns, [0.5, 0.5])


def _grid(values: list[Any]) -> np.ndarray:
    return np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(values))


def _along(steps: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    return np.einsum("...a,...ai->...i", steps, tangents)


def _steps(tangents: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Gauss-Newton's steps `(..., dim)` in the parameters, for `tangents (..., dim, 3)` and `offsets (..., 3)`."""
    metric, right = (
        np.einsum("...ai,...bi->...ab", tangents, tangents),
        np.einsum("...ai,...i->...a", tangents, offsets),
    )
    if right.shape[-1] == 1:
        return right / (metric[..., 0] + 1e-300)
    uu, uv, vv = metric[..., 0, 0], metric[..., 0, 1], metric[..., 1, 1]
    steps = np.stack([vv * right[..., 0] - uv * right[..., 1], uu * right[..., 1] - uv * right[..., 0]], axis=-1)
    return steps / (uu * vv * (1 + 1e-12) - uv**2 + 1e-300)[..., None]
