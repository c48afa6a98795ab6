"""Moving the lattice points of new leaves onto curved surfaces, without inverting a leaf.

Corners never move: they were lattice points of the parent. The stored geometry ignores hanging nodes, which a space
puts back on their coarse neighbour.
"""

from dataclasses import replace

import numpy as np

from parfem.mesh.forest import Forest
from parfem.mesh.shapes import Shape, node_tables_of, stack_padded
from parfem.mesh.surfaces import Surface
from parfem.parallel import reductions
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import InputError
from parfem.parallel.keytable import KeyTable
from parfem.parallel.sharing import Sharing

# Snapping may squeeze a leaf's Jacobian to this share of its earlier value, and no further.
_LEAST_JACOBIAN_SHARE = 0.3
_HALVINGS = 6
_CORNER_TOLERANCE = 0.02


def with_surface(forest: Forest, surface: Surface) -> Forest:
    """The forest with the facets of `surface.on` curved onto it, now and at every refinement. Collective."""
    leaves = forest.leaves
    corners = node_tables_of(forest.shapes, 1).entities[leaves.kind]
    on = forest.sets.labels_in(surface.on, [forest.dim - 1])[np.take_along_axis(leaves.labels, corners, axis=1)]
    gap = reductions.largest(
        forest.comm, surface.distance(np.take_along_axis(leaves.geometry, corners[..., None], axis=1)[on])
    )
    if gap > _CORNER_TOLERANCE * surface.radius:
        raise InputError(f"a vertex of the set lies {gap:.3g} off this surface; check its center, axis and radius")
    if forest.geometry_degree == 1:
        lift = stack_padded([shape.tabulate(1, shape.nodes(2))[0] for shape in forest.shapes], (0,))
        geometry = lift[leaves.kind] @ leaves.geometry
    else:
        geometry = leaves.geometry.copy()
    forest = replace(forest, leaves=replace(leaves, geometry=geometry), surfaces=(*forest.surfaces, surface))
    snap(forest, np.ones(len(forest), bool))
    return forest


def snap(forest: Forest, new: np.ndarray) -> None:
    """Snap the leaves flagged in `new`, in place, while their forest is being made. Collective.

    A point that would spoil a leaf goes part of the way only.
    """
    if not forest.surfaces:
        return
    leaves = forest.leaves
    on_surface = [forest.sets.labels_in(surface.on, [forest.dim - 1]) for surface in forest.surfaces]
    edges = np.flatnonzero((forest.tables.entity_dims == 1).any(axis=0))
    cells = np.flatnonzero(np.any(on_surface, axis=0)[leaves.labels[:, edges[0] : edges[-1] + 1]].any(axis=1))
    kind, start, new = leaves.kind[cells], leaves.geometry[cells], new[cells]
    entities = node_tables_of(forest.shapes, 2).entities[kind]
    movable = forest.tables.entity_dims[kind[:, None], entities] > 0
    on = [flags[leaves.labels[cells[:, None], entities]] & movable for flags in on_surface]
    target = start.copy()
    # Alternating projections find the curve where two surfaces meet.
    for _ in range(1 if len(on) == 1 else 10):
        for surface, flags in zip(forest.surfaces, on):
            target[flags] = surface.nearest(target[flags])

    table = KeyTable()
    points = table.add(forest.entity_keys(cells[:, None], entities))
    sharing = Sharing.of_keys(forest.comm, table.keys)
    # A point that an older leaf has already placed stays where that leaf has it.
    placed = np.full((len(table), forest.dim), -np.inf)
    placed[points[~new]] = start[~new]
    placed = sharing.reduce(placed, np.maximum)[points]
    settled = np.isfinite(placed[..., 0]) & movable
    target[settled] = placed[settled]

    share = np.ones(len(table))
    driven = np.any(on, axis=0) | settled
    for halving in range(_HALVINGS + 1):
        shift = (target - start) * np.where(settled, 1, share[points])[..., None] * new[:, None, None]
        spoilt = np.zeros(len(cells), bool)
        for number, shape in enumerate(forest.shapes):
            rows, nodes = np.flatnonzero((kind == number) & new), len(shape.nodes(2))
            shift[rows, :nodes] = _blended(shape, shift[rows, :nodes], driven[rows, :nodes])
            derivatives = shape.tabulate(2, shape.centres)[1]
            spoilt[rows] = (
                _least_jacobian_shares(derivatives, start[rows, :nodes], shift[rows, :nodes], fixed(shape.dim))
                < _LEAST_JACOBIAN_SHARE
            )
        if not reductions.count(forest.comm, spoilt):
            break
        share[points[spoilt]] *= 0.5 if halving < _HALVINGS - 1 else 0
        sharing.reduce(share, np.minimum)
    leaves.geometry[cells] += shift


def _blended(shape: Shape, shift: np.ndarray, driven: np.ndarray) -> np.ndarray:
    """Let the centres of faces and cells that are not `driven` follow their rims, by transfinite interpolation."""
    for entity in np.flatnonzero(shape.entity_dims[: shift.shape[1]] >= 2):
        depth = shape.entity_dims[entity] - shape.entity_dims
        weights = np.where(shape.closure[entity] & (depth > 0), -((-0.5) ** np.abs(depth)), 0)
        free = ~driven[:, entity]
        shift[free, entity] = weights @ shift[free]
    return shift


@kernel
def _least_jacobian_shares(
    derivatives: np.ndarray, lattice: np.ndarray, shift: np.ndarray, axes: tuple[int, ...]
) -> np.ndarray:
    """The least ratio, over the points of `derivatives`, of each cell's Jacobian after the shift to that before."""
    dim, shares = len(axes), np.ones(len(lattice))
    both = np.zeros((2, 3, 3))
    for cell in range(len(lattice)):
        for q in range(len(derivatives)):
            both[0, 2, 2] = both[1, 2, 2] = 1.0
            for i in range(dim):
                for k in range(dim):
                    before = change = 0.0
                    for a in range(lattice.shape[1]):
                        before += lattice[cell, a, i] * derivatives[q, a, k]
                        change += shift[cell, a, i] * derivatives[q, a, k]
                    both[0, i, k], both[1, i, k] = before, before + change
            shares[cell] = min(shares[cell], _determinant(both, 1) / _determinant(both, 0))
    return shares


@kernel
def _determinant(m: np.ndarray, n: int) -> float:
    return (
        m[n, 0, 0] * (m[n, 1, 1] * m[n, 2, 2] - m[n, 1, 2] * m[n, 2, 1])
        - m[n, 0, 1] * (m[n, 1, 0] * m[n, 2, 2] - m[n, 1, 2] * m[n, 2, 0])
        + m[n, 0, 2] * (m[n, 1, 0] * m[n, 2, 1] - m[n, 1, 1] * m[n, 2, 0])
    )
