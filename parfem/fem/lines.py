"""Integrating along a straight line through a mesh. Everything is collective."""

from typing import NamedTuple

import numpy as np

from parfem.fem.locating import Points
from parfem.fem.space import Space
from parfem.parallel import reductions
from parfem.parallel.kept import kept_by

_FEWEST_PIECES, _MOST_HALVINGS = 16, 30
_GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2


class Line(NamedTuple):
    start: tuple[float, ...]
    end: tuple[float, ...]


class LineRule(NamedTuple):
    """`places` run from 0 to 1, and `weights` are 0 outside the body."""

    points: Points
    places: np.ndarray
    weights: np.ndarray


def rule_along(space: Space, line: Line) -> LineRule:
    """Gauss points on pieces that are at most half as long as the cells around them."""
    return kept_by(space, line, lambda: _rule_along(space, line))


def _rule_along(space: Space, line: Line) -> LineRule:
    start, span = np.array(line.start), np.subtract(line.end, line.start)
    ends = _ends_of_pieces(space, start, span)
    places = (ends[:-1, None] + np.diff(ends)[:, None] * _GAUSS).ravel()
    points = Points(space, start + places[:, None] * span)
    return LineRule(points, places, np.repeat(np.diff(ends) / 2, 2) * (points.counts > 0))


def _ends_of_pieces(space: Space, start: np.ndarray, span: np.ndarray) -> np.ndarray:
    geometry, length = space.forest.leaves.geometry - start, np.linalg.norm(span)
    centres = geometry.mean(axis=1)
    radii, along = np.linalg.norm(geometry - centres[:, None], axis=2).max(axis=1), centres @ span / length**2
    is_near = np.linalg.norm(centres - along[:, None] * span, axis=1) <= radii
    along, radii = along[is_near], radii[is_near] / length
    ends = np.linspace(0, 1, _FEWEST_PIECES + 1)
    for _ in range(_MOST_HALVINGS):
        lengths, middles = np.diff(ends)[:, None], (ends[1:] + ends[:-1])[:, None] / 2
        is_long = ((abs(middles - along) <= radii + lengths / 2) & (lengths > radii)).any(axis=1)
        if not (is_long := reductions.combine(space.comm, is_long.astype(int)) > 0).any():
            break
        ends = np.union1d(ends, middles[is_long])
    return ends
