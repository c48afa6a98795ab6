"""Picking whole faces of a forest without hanging nodes, each by a point near it. Collective."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from parfem.mesh.curved.cad import Unit
from parfem.mesh.curved.guides import cad_entities
from parfem.mesh.forest import Forest
from parfem.mesh.measures import bounding_box
from parfem.mesh.sets.faces import Facets, Peers, Reduce, find_faces
from parfem.mesh.sets.facet_sets import with_facet_set
from parfem.mesh.sets.table import EXTERIOR
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective, shown_point, warn
from parfem.parallel.sharing import Sharing

# Two faces are equally near if their distances differ by less than these fractions of the distance and the diagonal.
_TIE_OF_DISTANCE, _TIE_OF_DIAGONAL = 0.01, 1e-7
_FARTHEST_OUTSIDE = 1.0  # diagonals beyond the bounding box
# Of the diagonal: a point is on a face within the first, or the second if rounded, and far from it past the third.
_ON_A_FACE, _ROUNDED, _FAR = 1e-4, 2e-3, 0.05
_LIKELY_UNITS = (Unit("inches", 25.4), Unit("metres", 1e3))


class Ranks(Peers):
    def __init__(self, comm: MPI.Intracomm, facets: int) -> None:
        self.comm, self.first_facet = comm, int(reductions.offsets(comm, facets)[comm.rank])

    def reducer(self, keys: np.ndarray) -> Reduce:
        return Sharing.of_keys(self.comm, keys).reduce

    def anywhere(self, flags: np.ndarray) -> bool:
        return reductions.count(self.comm, flags) > 0


class FacePicker:
    """The faces are the CAD model's, inner ones too. Exterior facets that lie on none form faces by their angles."""

    def __init__(self, forest: Forest) -> None:
        self.comm, self.box, leaves = forest.comm, bounding_box(forest), forest.leaves
        self.cad, self.diagonal = forest.cad, float(np.linalg.norm(np.ptp(self.box, axis=0)))
        entity_of_label = cad_entities(self.cad, forest.sets)
        exterior = forest.sets.labels_in([EXTERIOR], [forest.dim - 1])
        cells, facets = forest.facets_labelled(exterior | (entity_of_label >= 0))
        order = np.argsort(leaves.kind[cells], kind="stable")
        self.cells, self.entities = cells[order], facets[order]
        parts = []
        for kind, shape in enumerate(forest.shapes):
            rows, degree = leaves.kind[self.cells] == kind, forest.geometry_degree
            x = leaves.geometry[self.cells[rows], : len(shape.nodes(degree))]
            parts.append(Facets.of_cells(shape, degree, leaves.keys[self.cells[rows]], x, self.entities[rows]))
        self.facets = Facets.joined(parts)
        self.on_cad = entity_of_label[leaves.labels[self.cells, self.entities]]
        self.faces = -1 - self.on_cad
        if reductions.count(self.comm, self.on_cad < 0):
            by_angles = find_faces(self.facets, forest.geometry_degree, Ranks(self.comm, len(self.facets)))
            self.faces = np.where(self.on_cad < 0, by_angles, self.faces)

    def with_faces(self, forest: Forest, name: str, points: Sequence[Sequence[float]]) -> Forest:
        """Add the set of the faces nearest to the `points` to a forest with the same leaves as this picker's."""
        chosen = np.isin(self.faces, [self._face_near(np.array(point, float), name) for point in points])
        return with_facet_set(forest, [name], self.cells[chosen], self.entities[chosen])

    def _face_near(self, point: np.ndarray, name: str) -> int:
        if abs(point - np.clip(point, *self.box)).max() > _FARTHEST_OUTSIDE * self.diagonal:
            raise InputError(
                f"{shown_point(point)} is far from the part, which reaches from {shown_point(self.box[0])} to "
                f"{shown_point(self.box[1])}; check its units{self._in_other_unit(point, np.inf, None)}"
            )
        distances = self._distances(point)
        least, face, foot = self._nearest(distances)
        second, _, other = self._nearest(np.where(self.faces == face, np.inf, distances))
        if second <= least * (1 + _TIE_OF_DISTANCE) + _TIE_OF_DIAGONAL * self.diagonal:
            raise InputError(
                f"{shown_point(point)} is equally near to the faces at {shown_point(foot)} and {shown_point(other)}; "
                "give a point nearer to the one that you mean, or a list of points for several"
                + self._in_other_unit(point, least, None)
            )
        hint = self._in_other_unit(point, least, face)
        if hint or self._is_far(point, least, face):
            warn(
                "far-point",
                f"{name.strip('()')}.at: {shown_point(point)} is {least:.3g} from the nearest face, and picks that, at "
                f"{shown_point(foot)}; give a point on the face that you mean, as parfem inspect lists them{hint}",
            )
        return face

    def _distances(self, point: np.ndarray) -> np.ndarray:
        """To each facet, or to its true face where that may be the nearest."""
        feet = self.facets.nearest(point)
        distances = np.linalg.norm(feet - point, axis=1)
        # Facets cut the corners of a curved face, by less than their size.
        reach = reductions.smallest(self.comm, distances) + np.ptp(self.facets.corners, axis=1).max(axis=1)
        near = np.flatnonzero((distances <= reach) & (self.on_cad >= 0))
        with collective(self.comm):
            if self.cad is not None:
                feet[near] = self.cad.nearest(self.on_cad[near], feet[near])
        return np.linalg.norm(feet - point, axis=1)

    def _is_far(self, point: np.ndarray, distance: float, face: int) -> bool:
        """A point that a face curves around, as in the middle of a bore, is not far from it."""
        corners = self.facets.corners[self.faces == face].reshape(-1, len(point))
        low = np.array([reductions.smallest(self.comm, axis) for axis in corners.T])
        high = -np.array([reductions.smallest(self.comm, -axis) for axis in corners.T])
        outside = np.linalg.norm(point - np.clip(point, low, high))
        return bool(distance > min(_FAR * self.diagonal, math.dist(low, high)) and outside > distance / 2)

    def _in_other_unit(self, point: np.ndarray, distance: float, face: int | None) -> str:
        """What to add to a message, if the point is off its `face` and would be on another in a likely unit."""
        if distance <= _ON_A_FACE * self.diagonal:
            return ""
        own = self.cad.unit if self.cad is not None else None
        for unit in dict.fromkeys(filter(None, [own, *_LIKELY_UNITS])):
            converted = point * unit.millimetres
            least, other, _ = self._nearest(self._distances(converted))
            if other != face and least <= min(_ROUNDED * self.diagonal, distance / 2):
                whose = ", as the model's file is," * (unit == own) or ","
                return f". If it is in {unit.name}{whose} give it in millimetres: {shown_point(converted)} is on a face"
        return ""

    def _nearest(self, distances: np.ndarray) -> tuple[float, int, list[float]]:
        """The least distance on any rank, with its facet's face and centre."""
        least, row = reductions.largest_with(self.comm, -distances, np.column_stack([self.faces, self.facets.centres]))
        return -least, int(row[0]), row[1:]
