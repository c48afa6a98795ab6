"""The nearest points on one CAD edge or face. Not collective."""

from functools import cached_property
from typing import Any

import numpy as np

# OpenCASCADE projects onto these by formula. On any other its search costs ten times as much as Newton's method.
_ANALYTIC = ("Line", "Circle", "Ellipse", "Plane", "Cylinder", "Cone", "Sphere", "Torus")
_SEEDS_ALONG = {1: 256, 2: 32}
_SEEDS_TRIED = 4
_MOST_STEPS = 12
_PRECISION = 1e-11  # of the entity's size


class Projector:
    """Works on Gmsh's current `model`. Each point's result depends on that point alone."""

    def __init__(self, model: Any, dim: int, tag: int) -> None:
        self.model, self.dim, self.tag = model, dim, tag
        self.analytic = model.getType(dim, tag) in _ANALYTIC
        self.low, self.high = model.getParametrizationBounds(dim, tag)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """`x` is `(points, 3)`."""
        if self.analytic:
            return self._searched(x)
        found, unsure = self._by_newton(x)
        if len(unsure):
            other = self._searched(x[unsure])
            nearer = ~(np.linalg.norm(found[unsure] - x[unsure], axis=1) <= np.linalg.norm(other - x[unsure], axis=1))
            found[unsure[nearer]] = other[nearer]
        return found

    def _searched(self, x: np.ndarray) -> np.ndarray:
        try:
            return self.model.getClosestPoint(self.dim, self.tag, x.ravel())[0].reshape(x.shape)
        except Exception:
            # It gives up on all points if one has no perpendicular, such as a point beyond the end of an edge.
            return (
                self._by_newton(x)[0]
                if len(x) == 1
                else np.concatenate(list(map(self._searched, np.array_split(x, 2))))
            )

    def _evaluated(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places `(points, 3)` and tangents `(points, dim, 3)` at `parameters (points, dim)`."""
        arguments = self.dim, self.tag, parameters.ravel()
        places, tangents = self.model.getValue(*arguments), self.model.getDerivative(*arguments)
        return places.reshape(-1, 3), tangents.reshape(-1, self.dim, 3)

    @cached_property
    def _seeds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
        from scipy.spatial import cKDTree

        shares = (np.arange(_SEEDS_ALONG[self.dim]) + 0.5) / _SEEDS_ALONG[self.dim]
        grid = np.stack(np.meshgrid(*[shares] * self.dim), axis=-1).reshape(-1, self.dim)
        parameters = self.low + grid * (self.high - self.low)
        places, tangents = self._evaluated(parameters)
        return parameters, places, tangents, cKDTree(places)

    def _by_newton(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points on the entity, and the rows in which they may not be the nearest."""
        seeds, places, tangents, tree = self._seeds
        distances, near = tree.query(x, _SEEDS_TRIED)
        steps, along = _steps(tangents[near], x[:, None] - places[near])
        # On a thin blade the nearest seed can lie on the far side, so the distance from its tangents counts most.
        across = np.linalg.norm(x[:, None] - places[near] - along, axis=2)
        best = np.arange(len(x)), (across + 0.05 * distances).argmin(axis=1)
        parameters = np.clip(seeds[near[best]] + steps[best], self.low, self.high)
        tolerance = _PRECISION * np.ptp(places, axis=0).max() + 1e-14 * abs(places).max()
        found, unsure = np.empty_like(x), np.arange(len(x))
        for _ in range(_MOST_STEPS):
            found[unsure], tangents = self._evaluated(parameters)
            steps, along = _steps(tangents, x[unsure] - found[unsure])
            going = ~(np.linalg.norm(along, axis=1) <= tolerance)
            unsure, parameters = unsure[going], np.clip((parameters + steps)[going], self.low, self.high)
            if not len(unsure):
                break
        return found, unsure


def _steps(tangents: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton's steps `(..., dim)` in the parameters, and the offsets' parts `(..., 3)` along the tangents."""
    metric, right = (
        np.einsum("...ai,...bi->...ab", tangents, tangents),
        np.einsum("...ai,...i->...a", tangents, offsets),
    )
    if right.shape[-1] == 1:
        steps = right / (metric[..., 0] + 1e-300)
    else:
        uu, uv, vv = metric[..., 0, 0], metric[..., 0, 1], metric[..., 1, 1]
        steps = np.stack([vv * right[..., 0] - uv * right[..., 1], uu * right[..., 1] - uv * right[..., 0]], axis=-1)
        steps /= (uu * vv * (1 + 1e-12) - uv**2 + 1e-300)[..., None]
    return steps, np.einsum("...a,...ai->...i", steps, tangents)
