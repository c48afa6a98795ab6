"""Boundary conditions as local problems meet them: entity by entity, on chosen leaves. Nothing here is collective."""

from collections.abc import Iterator

import numpy as np

from parfem.conditions.applied import Boundary
from parfem.fem.batch import Batch, facet_batches
from parfem.mesh.shapes import TETRAHEDRON


def supports_of(boundary: Boundary, cells: np.ndarray) -> np.ndarray:
    """The support that holds each entity of the leaves `cells`, or -1: `(cells, entities, components)`."""
    return boundary.support_of_label.take(boundary.space.forest.leaves.labels.take(cells, axis=0), axis=0)


def held_labels(boundary: Boundary) -> np.ndarray:
    """Flags `(labels, components)` of the prescribed components."""
    return boundary.support_of_label >= 0


def needs_balance(boundary: Boundary) -> np.ndarray:
    """Flags `(leaves, components)` of the local Neumann problems whose net load must be taken off their facets.

    The true error's loads are in balance unless a facet is held or convects, but mean fluxes are not. A tetrahedron
    held at its corners alone hardly resists a net load, and would overstate the error two or three times.
    """
    forest = boundary.space.forest
    floating = np.full((len(forest), boundary.components), forest.shapes == (TETRAHEDRON,))
    if floating.any():
        convected = forest.sets.labels_in([name for c in boundary.convections for name in c.on], [forest.dim - 1])
        tied = held_labels(boundary) | convected[:, None]
        cells, facets = forest.facets_labelled(tied.any(axis=1))
        rows, components = np.nonzero(tied[forest.leaves.labels[cells, facets]])
        floating[cells[rows], components] = False
    return floating


def convection_batches(boundary: Boundary, cells: np.ndarray, order: int) -> Iterator[tuple[Batch, np.ndarray]]:
    """Batches over the facets with convection of the leaves `cells`, each with its facets' places among `cells`."""
    if not boundary.convections:
        return
    forest = boundary.space.forest
    convected = forest.sets.labels_in([name for c in boundary.convections for name in c.on], [forest.dim - 1])
    is_facet = forest.tables.entity_dims[forest.leaves.kind[cells]] == forest.dim - 1
    rows, facets = np.nonzero(convected[forest.leaves.labels[cells]] & is_facet)
    for batch in facet_batches(boundary.space, order, cells[rows], facets):
        yield batch, rows[batch.rows]


def loaded_batches(boundary: Boundary, order: int) -> Iterator[Batch]:
    """Batches over all facets with a load or convection."""
    names = [name for load in boundary.loads for name in load.on] + [n for c in boundary.convections for n in c.on]
    return facet_batches(boundary.space, order, *boundary.space.forest.facets_in(names)) if names else iter(())
