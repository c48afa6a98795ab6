"""The distributed forest.

Invariants, which every operation keeps:

- The leaves tile the root cells. They are sorted by `(root, path)` on each rank and from rank to rank.
- Leaves that touch, if only at a point, differ by at most one level.
- All leaves give one point the same key, and one entity the same sets.
- All leaves give one node the same place. A hanging node lies on its coarse neighbour.
- If it is cut along joints, the levels and places keep these rules across the cuts too, so the two sides' facets pair.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parfem.mesh.ancestors import Ancestors, find_ancestors
from parfem.mesh.curved.cad import CadModel
from parfem.mesh.curved.guides import Guides
from parfem.mesh.curved.surfaces import Surface
from parfem.mesh.interfaces import Interfaces
from parfem.mesh.joints import Joint
from parfem.mesh.keys import entity_keys
from parfem.mesh.leaves import Leaves
from parfem.mesh.nodes import Nodes
from parfem.mesh.sets.table import SetTable
from parfem.mesh.shapes import Shape, Tables, tables_of
from parfem.mesh.vertices import Vertices
from parfem.parallel import reductions
from parfem.parallel.kept import kept


@dataclass(frozen=True, eq=False)
class Forest:
    """One rank's part of a mesh. It never changes: adapting gives a new forest.

    `len(forest)` counts this rank's leaves. `cell_count`, `vertices` and `interfaces` are collective on first use.
    """

    comm: MPI.Intracomm
    shapes: tuple[Shape, ...]
    leaves: Leaves
    sets: SetTable
    # What new boundary nodes move onto. On facets that have both, the surfaces win.
    surfaces: tuple[Surface, ...] = ()
    cad: CadModel | None = None
    is_revolved: bool = False  # whether a 2D forest stands for the ring that it sweeps around the y axis
    joints: tuple[Joint, ...] = ()

    def __len__(self) -> int:
        return len(self.leaves)

    def with_leaves(self, leaves: Leaves) -> Forest:
        return replace(self, leaves=leaves)

    @property
    def uncut(self) -> Forest:
        """The same leaves without the cuts along joints. The two forests share their other arrays."""
        return self if self.leaves.uncut_keys is None else self._uncut

    @cached_property
    def _uncut(self) -> Forest:
        assert self.leaves.uncut_keys is not None
        return self.with_leaves(replace(self.leaves, keys=self.leaves.uncut_keys, uncut_keys=None))

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.shapes[0].dim

    @property
    def tables(self) -> Tables:
        return tables_of(self.shapes)

    @property
    def geometry_degree(self) -> int:
        """1 for straight-sided leaves, 2 for curved ones."""
        return 1 if self.leaves.geometry.shape[1] == self.leaves.keys.shape[1] else 2

    @property
    def follows_curves(self) -> bool:
        """Whether refining moves new nodes onto curved surfaces."""
        return bool(self.surfaces) or (self.cad is not None and self.cad.curved)

    @property
    def guides(self) -> Guides:
        return Guides(self.surfaces, self.cad, self.sets, self.dim)

    def unguided(self) -> Forest:
        """The same leaves, whose children only follow their parents' maps."""
        return replace(self, surfaces=(), cad=None)

    @property
    def centres(self) -> np.ndarray:
        """The mean of each leaf's corners, `(leaves, dim)`."""
        centres = np.empty((len(self), self.dim))
        for shape, cells in self.by_shape():
            centres[cells] = self.leaves.geometry[cells, : len(shape.corners)].mean(axis=1)
        return centres

    @cached_property
    def cell_count(self) -> int:
        """The number of leaves on all ranks."""
        return reductions.count(self.comm, len(self))

    @cached_property
    def ancestors(self) -> Ancestors:
        return find_ancestors(self.leaves, self.tables)

    @cached_property
    def vertices(self) -> Vertices:
        return Vertices(self.comm, self.leaves, self.ancestors, self.tables)

    @cached_property
    def interfaces(self) -> Interfaces:
        return Interfaces(self.leaves, self.ancestors, self.vertices, self.tables)

    @kept
    def geometry_nodes(self) -> Nodes:
        """Collective."""
        return Nodes(self, self.geometry_degree)

    def by_shape(self) -> Iterator[tuple[Shape, np.ndarray]]:
        """Each shape with the indices of this rank's leaves that have it, which may be none."""
        for kind, shape in enumerate(self.shapes):
            yield shape, np.flatnonzero(self.leaves.kind == kind)

    def entity_keys(self, cells: np.ndarray, entities: np.ndarray) -> np.ndarray:
        """The keys `(..., 2)` of the `entities` of the leaves `cells`; the two are broadcast together."""
        return entity_keys(self.tables, self.leaves.keys, self.leaves.kind, self.leaves.level, cells, entities)

    @property
    def cell_labels(self) -> np.ndarray:
        return self.leaves.labels[np.arange(len(self)), self.tables.interior[self.leaves.kind]]

    def cells_in(self, names: Iterable[str]) -> np.ndarray:
        """Flags `(leaves,)` of the leaves in any of these sets of cells."""
        return self.sets.labels_in(names, [self.dim])[self.cell_labels]

    def facets_in(self, names: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
        """The leaves and entity numbers of the facets in any of these sets. An inner facet occurs from both sides."""
        return self.facets_labelled(self.sets.labels_in(names, [self.dim - 1]))

    def facets_labelled(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leaves and entity numbers of the facets whose label is flagged in `labels`."""
        is_facet = self.tables.entity_dims == self.dim - 1
        columns = np.flatnonzero(is_facet.any(axis=0))
        cells, found = np.nonzero(labels[self.leaves.labels[:, columns[0] : columns[-1] + 1]])
        real = is_facet[self.leaves.kind[cells], found + columns[0]]
        return cells[real], found[real] + columns[0]
