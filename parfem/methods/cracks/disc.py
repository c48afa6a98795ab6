"""Quadrature over the disc around a tip. Both functions are collective, like `batches`."""

import itertools
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from parfem.fem.batch import Batch, batches, facet_batches
from parfem.fem.rules import Rule, cell_rule, facet_rule, view_corner_weights
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.methods.cracks.tip import Tip

# A cell is integrated in pieces, until those are this fraction of the radius or it has been halved this often.
_LARGEST_PIECE, _MOST_HALVINGS = 0.2, 5
_POINTS_ON_A_FACET = 16


def disc_batches(space: Space, tip: Tip) -> Iterator[Batch]:
    """Batches over the cells that may reach into the disc."""
    near, sizes = _near(space, tip)
    halvings = np.clip(np.ceil(np.log2(sizes / (_LARGEST_PIECE * tip.radius))), 0, _MOST_HALVINGS)
    groups = [
        batches(space, partial(_rule_in_pieces, halvings=count), np.flatnonzero(near & (halvings == count)))
        for count in range(_MOST_HALVINGS + 1)
    ]
    return itertools.chain.from_iterable(groups)


def disc_facet_batches(space: Space, tip: Tip, names: list[str]) -> Iterator[Batch]:
    """Batches over the facets of these sets that may reach into the disc. They suit a 1 / sqrt(r) at either end."""
    cells, facets = space.forest.facets_in(names)
    near = _near(space, tip)[0][cells]
    plain = facet_batches(space, 1, cells[near], facets[near])
    return (Batch(space, _rule_for_singular_ends(batch.shape), batch.cells, batch.views) for batch in plain)


def _near(space: Space, tip: Tip) -> tuple[np.ndarray, np.ndarray]:
    """Flags of the leaves whose bounding box meets the disc, and the diagonals of all the boxes."""
    geometry = space.forest.leaves.geometry
    low, high = geometry.min(axis=1), geometry.max(axis=1)
    return np.linalg.norm(np.clip(tip.at, low, high) - tip.at, axis=1) < tip.radius, np.linalg.norm(high - low, axis=1)


@cache
def _rule_in_pieces(shape: Shape, halvings: int) -> Rule:
    if not halvings:
        return cell_rule(shape, 5)
    rule, children = _rule_in_pieces(shape, halvings - 1), len(shape.children)
    points = shape.in_parent(rule.points[0]).reshape(1, -1, shape.dim)
    return Rule(shape, points, np.tile(rule.weights, children) / children, interior=True)


@cache
def _rule_for_singular_ends(shape: Shape) -> Rule:
    """Gauss's rule in the angle a, where s = sin^2(a / 2) runs along the facet."""
    points, weights = np.polynomial.legendre.leggauss(_POINTS_ON_A_FACET)
    angles = np.pi * (points + 1) / 2
    s, ends = np.sin(angles / 2) ** 2, view_corner_weights(shape) @ shape.corners
    normals = facet_rule(shape, 1).normals
    return Rule(shape, np.column_stack([1 - s, s]) @ ends, weights * np.pi / 4 * np.sin(angles), normals)
