"""The solids of a whole mesh, and the facets at which two of them meet. Not collective."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from parfem.mesh.roots.adjacency import Adjacency, lowest_joined
from parfem.mesh.roots.node_sets import entity_corners, entity_keys
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh, solid_title
from parfem.readers.merging import first_at_each_place


class Meeting:
    """Row i is a facet with the `corners[i] (2, corners)` as its two `cells[i]` number them, in like order.

    Those differ where the file has a node for each side. `solids[i]` are the cells' solids, the lower one first.
    A mesh file's solids are its cells with the same regions within one body.
    """

    def __init__(self, mesh: RootMesh) -> None:
        self.mesh, self.regions = mesh, [each for each in mesh.sets if each.dimension == mesh.dim]
        own = adjacency = Adjacency(mesh)
        self.solid_of = _solids_of_file(self.regions, own.bodies) if mesh.solid_of is None else mesh.solid_of
        place = np.arange(len(mesh.points))
        if own.bodies.any():
            place = first_at_each_place(mesh.points, [(b.nodes, entity_corners(b, 0).shape[1]) for b in mesh.blocks])
            adjacency = Adjacency(with_points(mesh, place))
        uses = np.column_stack([adjacency.order[:-1], adjacency.order[1:]])[adjacency.same_as_next]
        uses = np.take_along_axis(uses, np.argsort(self.solid_of[own.owners[uses]], axis=1), axis=1)
        uses = uses[np.ptp(self.solid_of[own.owners[uses]], axis=1) > 0]
        self.cells, corners = own.owners[uses], own.facets[uses]
        self.solids, self._outlines = self.solid_of[self.cells], mesh.points[corners[:, 0]]
        self.corners = np.take_along_axis(corners, np.argsort(place[corners], axis=2), axis=2)
        self.is_apart = (self.corners[:, 0] != self.corners[:, 1]).any(axis=1)
        self.centres = self._outlines.mean(axis=1)

    @cached_property
    def titles(self) -> list[str]:
        """Of the solids: a region or part that is that solid alone, if there is one."""
        sizes, count = np.bincount(self.solid_of), int(self.solid_of.max()) + 1
        regions: list[list[str]] = [[] for _ in range(count)]
        alone: dict[int, str] = {}
        for region in sorted(self.regions, key=lambda each: len(each.members)):
            for solid in np.flatnonzero(np.bincount(self.solid_of[region.members], minlength=count) == sizes):
                regions[solid].append(region.name)
                is_named = self.mesh.solids and region.name == self.mesh.solids[solid].name
                if len(region.members) == sizes[solid] and not is_named:
                    alone.setdefault(int(solid), region.name)
        given = [solid_title(each.name, each.parts) for each in self.mesh.solids] or [
            solid_title(f"solid_{number}", tuple(names[:1])) for number, names in enumerate(regions, 1)
        ]
        return [alone.get(number, title) for number, title in enumerate(given)]

    @cached_property
    def cells_by_name(self) -> dict[str, np.ndarray]:
        """Of the regions and of the solids."""
        names = [each.name for each in self.mesh.solids] or [title.partition(" (")[0] for title in self.titles]
        of_solids = {name: np.flatnonzero(self.solid_of == number) for number, name in enumerate(names)}
        return of_solids | {region.name: region.members for region in self.regions}

    @cached_property
    def patches(self) -> np.ndarray:
        """For each row, the first of those between the same two solids that it is connected with."""
        pairs = np.repeat(entity_keys(self.solids), self.corners.shape[2])
        rows = np.repeat(np.arange(len(self.cells)), self.corners.shape[2])
        points = self.corners[:, 0].ravel()
        order = np.lexsort([points, pairs])
        linked = (np.diff(points[order]) == 0) & (np.diff(pairs[order]) == 0)
        return lowest_joined(len(self.cells), rows[order[:-1][linked]], rows[order[1:][linked]])

    @cached_property
    def faces(self) -> np.ndarray:
        """For each row, the place of its face among the CAD model's entities, or -1."""
        cad, mesh = self.mesh.cad, self.mesh
        numbers = {each.set_name: number for number, each in enumerate(cad.entities if cad else ())}
        sets = [each for each in mesh.cad_sets if each.dimension == mesh.dim - 1 and each.name in numbers]
        keys = entity_keys(np.concatenate([self.corners[:, 0], *(each.members for each in sets)]))
        same = np.unique(keys, return_inverse=True)[1]
        of_keys = np.full(len(keys), -1)
        of_keys[same[len(self.cells) :]] = np.repeat([numbers[s.name] for s in sets], [len(s.members) for s in sets])
        return of_keys[same[: len(self.cells)]]

    def area(self, rows: np.ndarray) -> float:
        """That of the CAD faces, which rows take whole, or else of the straight facets."""
        measures = [self.mesh.cad.entities[n].measure for n in np.unique(self.faces[rows])] if self.mesh.cad else [None]
        if all(measures) and (self.faces[rows] >= 0).all():
            return float(sum(filter(None, measures)))
        x = self._outlines[rows]
        if self.mesh.dim == 2:
            return float(np.linalg.norm(x[:, 1] - x[:, 0], axis=1).sum())
        return float(np.linalg.norm(np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1]), axis=1).sum() / 2)

    def distances(self, point: np.ndarray) -> np.ndarray:
        """To each row's facet, as to the disc around it."""
        offsets, spokes = point - self.centres, self._outlines - self.centres[:, None]
        normals = np.linalg.svd(spokes)[2][:, -1]
        heights = (offsets * normals).sum(axis=1)
        along = np.linalg.norm(offsets - heights[:, None] * normals, axis=1)
        return np.hypot(heights, np.maximum(along - np.linalg.norm(spokes, axis=2).max(axis=1), along / 100))


def with_points(mesh: RootMesh, numbers: np.ndarray) -> RootMesh:
    """The cells alone, with their points renumbered."""
    return replace(mesh, blocks=[CellBlock(block.cell_type, numbers[block.nodes]) for block in mesh.blocks], sets=[])


def _solids_of_file(regions: list[MeshSet], bodies: np.ndarray) -> np.ndarray:
    random = np.random.default_rng(0).integers(2**62, size=len(regions) + bodies.max(initial=0) + 1)
    signatures = random[len(regions) + bodies]
    for region, own in zip(regions, random):
        signatures[region.members] ^= own
    _, first, same = np.unique(signatures, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[same]
