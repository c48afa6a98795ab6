"""Boundary conditions as local problems meet them: entity by entity, on chosen leaves. Nothing here is collective."""

from collections.abc import Iterator

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import Batch, facet_batches
from parfem.mesh.shapes import TETRAHEDRON
from parfem.methods.solution import Solution

_WALL = 1e4  # times a cell's own stiffness


def supports_of(boundary: AppliedConditions, cells: np.ndarray) -> np.ndarray:
    """The support that holds each entity of the leaves `cells`, or -1: `(cells, entities, components)`."""
    return boundary.support_of_label.take(boundary.space.forest.leaves.labels.take(cells, axis=0), axis=0)


def held_labels(boundary: AppliedConditions) -> np.ndarray:
    """Flags `(labels, components)` of the prescribed components."""
    return boundary.support_of_label >= 0


def needs_balance(boundary: AppliedConditions) -> np.ndarray:
    """Flags `(leaves, components)` of the local Neumann problems whose net load must be taken off their facets.

    The true error's loads are in balance unless a facet is held or elastic, but mean fluxes are not. A tetrahedron
    held at its corners alone hardly resists a net load, and would overstate the error two or three times.
    """
    forest = boundary.space.forest
    floating = np.full((len(forest), boundary.components), forest.shapes == (TETRAHEDRON,))
    if floating.any():
        tied = held_labels(boundary) | _resisting_labels(boundary)[:, None]
        cells, facets = forest.facets_labelled(tied.any(axis=1))
        rows, components = np.nonzero(tied[forest.leaves.labels[cells, facets]])
        floating[cells[rows], components] = False
    return floating


def _resisting_labels(boundary: AppliedConditions) -> np.ndarray:
    return boundary.labels_of(boundary.elastic) | boundary.sliding_labels


def facet_matrices(solution: Solution, batch: Batch, tests: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Those of the facets' stiffness, between functions `(cells, points, functions)`. A wall is a stiff spring."""
    boundary = solution.boundary
    stiffness = boundary.stiffness(batch)
    if boundary.walls:
        moduli = solution.modulus(batch)
        springs = _WALL * moduli * (boundary.sliding_labels[boundary.labels(batch)] / batch.diameters)[:, None]
        stiffness += springs[..., None, None] * batch.normals[..., :, None] * batch.normals[..., None, :]
    return batch.products(tests, trials, stiffness)


def elastic_batches(boundary: AppliedConditions, cells: np.ndarray, order: int) -> Iterator[tuple[Batch, np.ndarray]]:
    """Batches over the elastic and sliding facets of the leaves `cells`, each with its leaves' places in `cells`."""
    if not boundary.elastic and not boundary.walls:
        return
    forest = boundary.space.forest
    is_facet = forest.tables.entity_dims[forest.leaves.kind[cells]] == forest.dim - 1
    rows, facets = np.nonzero(_resisting_labels(boundary)[forest.leaves.labels[cells]] & is_facet)
    for batch in facet_batches(boundary.space, order, cells[rows], facets):
        yield batch, rows[batch.rows]
