"""The sub-mesh of the reference cell, which all cells of one shape share."""

from functools import cache

import numpy as np
from mpi4py import MPI

from parfem.fem.batch import facet_batches
from parfem.fem.space import Space
from parfem.mesh.adapt import refine_uniformly
from parfem.mesh.forest import Forest
from parfem.mesh.keys import scramble
from parfem.mesh.leaves import Leaves
from parfem.mesh.sets.table import SetTable
from parfem.mesh.shapes import Shape
from parfem.methods.mhm.dissection import Dissection
from parfem.methods.mhm.traces import Traces, coordinates_in
from parfem.parallel.scatter import add_rows


class Template:
    """The reference cell refined `levels` times, with nodes of `degree` in the order of elimination. Not collective.

    `work (facets * traces, nodes)` is the integral of each trace function times each shape function. The same
    integrals of any function are `tests (facets, traces, points)` times its values at `points (facets, points, dim)`.
    """

    def __init__(self, traces: Traces, degree: int, levels: int) -> None:
        self.traces, self.shape, self.levels = traces, traces.shape, levels
        space = Space(refine_uniformly(_reference_cell(self.shape), levels), degree)
        # In these coordinates a simplex is one of those around a cube's diagonal, so grid planes cut no sub-cell.
        centres = space.forest.centres
        centres = np.cumsum(centres[:, ::-1], axis=1) if self.shape.simplex else centres
        self.dissection = Dissection(space.cell_nodes, (centres * 2**levels).astype(int), self.shape.dim + 1)
        self.cell_nodes = self.dissection.numbers[space.cell_nodes]  # (sub-cells, nodes of a sub-cell)
        self.size = space.size
        work, self.points, self.tests = map(np.array, zip(*(self._on_facet(space, f) for f in self.shape.facets)))
        self.work = work.reshape(-1, self.size)

    def _on_facet(self, space: Space, facet: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        corners = self.shape.corners[self.shape.entities[facet]]
        work, points, tests = np.zeros((self.size, self.traces.size)), [], []
        on_facet = space.forest.facets_labelled(np.arange(len(self.shape.entities)) == facet)
        for batch in facet_batches(space, 2 * space.degree + 3, *on_facet):
            values = self.traces.tabulate(coordinates_in(corners, batch.x))
            add_rows(work, self.cell_nodes[batch.cells], batch.moments(values))
            points.append(batch.x.reshape(-1, batch.dim))
            tests.append((batch.weights[..., None] * values).reshape(-1, self.traces.size))
        measure = work.sum()
        return work.T / measure, np.concatenate(points), np.concatenate(tests).T / measure


@cache
def template_of(traces: Traces, degree: int, levels: int) -> Template:
    return Template(traces, degree, levels)


def _reference_cell(shape: Shape) -> Forest:
    """A forest of one leaf, whose entities are labelled by their numbers."""
    entities = len(shape.entities)
    leaves = Leaves(
        kind=np.zeros(1, np.int8),
        root=np.zeros(1, np.int64),
        level=np.zeros(1, np.int8),
        path=np.zeros(1, np.int64),
        body=np.zeros(1, np.int32),
        keys=scramble(np.arange(len(shape.corners)))[None],
        geometry=shape.corners[None].copy(),
        labels=np.arange(entities, dtype=np.uint16)[None],
        gap=np.zeros(1, np.float32),
    )
    return Forest(MPI.COMM_SELF, (shape,), leaves, SetTable((), np.zeros((entities, 0), bool)))
