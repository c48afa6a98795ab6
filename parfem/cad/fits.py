"""Which misfits joining closes, and what the mesh keeps of them. Runs in a child process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.cad.flaws import Entity, closure
from parfem.cad.misfits import Facing, facings, normal_of
from parfem.cad.pieces import TOUCHING, Pieces, boxes, point_within
from parfem.mesh.curved.cad import CadEntity
from parfem.mesh.curved.projection import projector
from parfem.mesh.roots.root_mesh import Misfit

_ROOM = 2  # OpenCASCADE's tolerance, over the largest misfit that it is to close


@dataclass(frozen=True)
class Closing:
    """Overlaps within the `reach` are closed, and so are gaps if it `closes_gaps`. A reach of None is the default."""

    reach: float | None = None
    closes_gaps: bool = False


class Fits:
    """Measured on the `solids` as they were drawn."""

    def __init__(self, gmsh: Any, solids: list[Entity], closing: Closing) -> None:
        self._model, self._scale = gmsh.model, gmsh.option.getNumber("Mesh.ScalingFactor")
        is_measurable = len(solids) > 1 and set(solids) <= set(gmsh.model.occ.getEntities())
        reach = closing.reach / self._scale if closing.reach else None
        found = facings(gmsh.model, solids, reach) if is_measurable else []
        # A file's splines are no truer than this, so such faces are meant to touch.
        noise = TOUCHING * np.linalg.norm(np.ptp(boxes(gmsh.model, solids).reshape(-1, 3), axis=0)) if found else 0
        self._facings = [each for each in found if each.largest > noise]
        closed = [each for each in found if closing.closes_gaps or each.gaps.min() < 0 or each.largest <= noise]
        self.tolerance = _ROOM * max((each.largest for each in closed if closing.reach != 0), default=0.0)

    def misfits(self, pieces: Pieces) -> list[tuple[Misfit, list[Entity]]]:
        """Once the solids have become these `pieces`. Each comes with a piece of either solid."""
        faces_of: dict[int, list[Entity]] = {number: [] for number in range(len(self._facings))}
        for face, numbers in self._common_faces(pieces).items():
            x = point_within(self._model, face)
            normal = normal_of(self._model, face, projector(self._model, *face).feet(x[None])[1])[0]
            nearest = min(numbers, key=lambda number: self._facings[number].distance(x, normal))
            if self._facings[nearest].holds(x, normal, self.tolerance):
                faces_of[nearest].append(face)
        return [
            (self._misfit(facing, faces_of[number]), [self._largest(pieces, solid) for solid in facing.solids])
            for number, facing in enumerate(self._facings)
        ]

    def _common_faces(self, pieces: Pieces) -> dict[Entity, list[int]]:
        """With the numbers of the facings between the same two solids."""
        found: dict[Entity, list[int]] = {}
        for number, facing in enumerate(self._facings):
            first, second = (set(pieces.get(solid, [solid])) for solid in facing.solids)
            for face in self._faces(first - second) & self._faces(second - first):
                found.setdefault(face, []).append(number)
        return found

    def _faces(self, solids: set[Entity]) -> set[Entity]:
        return {(dim - 1, int(face)) for dim, tag in solids for face in self._model.getAdjacencies(dim, tag)[1]}

    def _largest(self, pieces: Pieces, solid: Entity) -> Entity:
        return max(pieces.get(solid) or [solid], key=lambda piece: abs(self._model.occ.getMass(*piece)))

    def _misfit(self, facing: Facing, faces: list[Entity]) -> Misfit:
        scale, dim = self._scale, facing.solids[0][0]
        middle = facing.points[np.linalg.norm(facing.points - facing.points.mean(axis=0), axis=1).argmin()]
        return Misfit(
            gaps=(scale * float(facing.gaps.min()), scale * float(facing.gaps.max())),
            area=scale ** (dim - 1) * facing.area,
            at=(scale * middle[:dim]).tolist(),
            formula=facing.formula(scale),
            faces=tuple(map(_set_name, faces)),
        )


def misfit_faces(model: Any, dim: int, misfits: list[Misfit]) -> list[Entity]:
    """Those that have been joined, in a model of this `dim`."""
    names = {name for misfit in misfits for name in misfit.faces}
    return [face for face in model.getEntities(dim - 1) if _set_name(face) in names]


def _set_name(face: Entity) -> str:
    return CadEntity(face[0], face[1], 0, "").set_name


def move_rims_onto(model: Any, faces: list[Entity]) -> None:
    """Joining takes a face from one solid, and may take its edges and vertices from the other. That would kink it."""
    for face in faces:
        onto = projector(model, *face)
        for rim in closure(model, [face])[1:]:
            tags, x, _ = model.mesh.getNodes(*rim, returnParametricCoord=False)
            for tag, place in zip(tags, onto.feet(x.reshape(-1, 3))[0] if len(tags) else ()):
                model.mesh.setNode(tag, place, model.mesh.getNode(tag)[1])
