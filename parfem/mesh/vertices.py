"""The corners of one rank's leaves, numbered and linked to their copies on other ranks."""

import numpy as np
from mpi4py import MPI

from parfem.mesh.ancestors import Ancestors
from parfem.mesh.leaves import Leaves
from parfem.mesh.shapes import Tables
from parfem.parallel.compiled import kernel
from parfem.parallel.keytable import KeyTable
from parfem.parallel.scatter import largest_around
from parfem.parallel.sharing import Sharing


class Vertices:
    """The corners of the leaves, then those corners of their ancestors that only other ranks' leaves have.

    Collective.
    """

    def __init__(self, comm: MPI.Intracomm, leaves: Leaves, ancestors: Ancestors, tables: Tables) -> None:
        table = KeyTable(len(leaves) * leaves.keys.shape[1] // 16)
        self.of_leaves = table.add(leaves.keys)  # (leaves, corners)
        self.of_ancestors = table.add(ancestors.keys)  # (ancestors, corners)
        self.keys = table.keys
        candidates = None
        if comm.size > 1:
            is_facet = tables.entity_dims == leaves.geometry.shape[-1] - 1
            candidates = _exposed(
                self.of_leaves, leaves.kind, self.keys, is_facet, tables.entity_sizes, tables.entity_corners
            )
            candidates[self.of_ancestors[ancestors.at_ends]] = True
        self.sharing = Sharing.of_keys(comm, self.keys, candidates)

    def __len__(self) -> int:
        return len(self.keys)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """At each vertex, the largest of `values (leaves,)` over all ranks' leaves there. Collective."""
        return self.sharing.reduce(largest_around(len(self), self.of_leaves, values, -(2**31) + 1), np.maximum)

    def with_neighbours(self, flags: np.ndarray) -> np.ndarray:
        """The flagged leaves and those that share a corner with one. Collective."""
        return self.largest(flags)[self.of_leaves].max(axis=1) > 0


@kernel
def _exposed(
    vertices: np.ndarray,
    kind: np.ndarray,
    keys: np.ndarray,
    is_facet: np.ndarray,
    sizes: np.ndarray,
    corners: np.ndarray,
) -> np.ndarray:
    """Flag the vertices that this rank's leaves do not surround: only they can be on another rank too.

    Around a surrounded vertex every facet occurs twice, so the exclusive or of the facets' hashes is zero.
    """
    parity = np.zeros(len(keys), np.int64)
    for cell in range(len(vertices)):
        k = kind[cell]
        for entity in range(sizes.shape[1]):
            if is_facet[k, entity]:
                hashed = 0
                for corner in range(sizes[k, entity]):
                    hashed += keys[vertices[cell, corners[k, entity, corner]], 0]
                hashed = (hashed ^ (hashed >> 29)) * 0x5851F42D4C957F2D
                for corner in range(sizes[k, entity]):
                    parity[vertices[cell, corners[k, entity, corner]]] ^= hashed
    return parity != 0


@kernel
def entities_above(
    vertices: np.ndarray,
    kind: np.ndarray,
    bound: np.ndarray,
    values: np.ndarray,
    sizes: np.ndarray,
    corners: np.ndarray,
) -> np.ndarray:
    """Flags `(cells, entities)` of the entities at all of whose corners `values (vertices,)` exceed the cell's bound.

    Entities of size 0 are passed over.
    """
    flags = np.zeros((len(vertices), sizes.shape[1]), np.bool_)
    for cell in range(len(vertices)):
        above = 0
        for corner in range(vertices.shape[1]):
            above |= (values[vertices[cell, corner]] > bound[cell]) << corner
        if above:
            for entity in range(sizes.shape[1]):
                wanted = 0
                for corner in range(sizes[kind[cell], entity]):
                    wanted |= 1 << corners[kind[cell], entity, corner]
                flags[cell, entity] = wanted != 0 and above & wanted == wanted
    return flags
