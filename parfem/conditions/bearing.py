"""A pin's force: a pressure on the half of a bore that it pushes, which falls as the cosine from the force's line."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from parfem.conditions.condition import Condition, FacetTerm, Integrate
from parfem.conditions.kind import Entry, Kind
from parfem.formulas import Expression, evaluate_all
from parfem.formulas.values import Formulas
from parfem.parallel.errors import InputError, shown_point, warn

if TYPE_CHECKING:
    from parfem.fem.batch import Batch

# Shares of the force: along the bore or across the force's line, more than this is not the mesh's doing.
_ALONG_BORE, _SIDEWAYS = 0.02, 0.15
_FLAT = 0.02  # the mean square of the normals along a direction in which the face does not curve


@dataclass(frozen=True)
class Bearing(FacetTerm):
    """The traction max(-n . direction, 0) (shear - pressure n). The shear makes up what the pressure cannot carry."""

    force: list[Expression]
    direction: np.ndarray | None = None
    pressure: float = 0.0
    shear: np.ndarray | None = None
    needs_normal = True

    def fitted(self, integrate: Integrate, t: float) -> Bearing:
        force = evaluate_all(self.force, np.zeros(len(self.force)), t)
        if not (size := np.linalg.norm(force)):
            return replace(self, direction=force, shear=force)
        spread, axes = np.linalg.eigh(integrate(lambda b: b.normals[..., :, None] * b.normals[..., None, :]))
        flat = axes[:, spread < _FLAT * spread.sum()]
        along = flat @ (flat.T @ force)
        direction = (force - along) / max(np.linalg.norm(force - along), 1e-300)
        unit = replace(self, direction=direction, pressure=1.0, shear=0 * force)
        pushed = integrate(lambda batch: unit.load(batch, t))
        if not np.linalg.norm(force - along) > _ALONG_BORE * size or not pushed @ direction > 0:
            raise InputError(
                f"{self.key}.bearing: no part of its face is in the way of this force, so a pin cannot press on it; "
                "select the whole bore, check the direction, or use force"
            )
        pressure = force @ direction / (pushed @ direction)
        rest = force - pressure * pushed
        if np.linalg.norm(along) > _ALONG_BORE * size:
            warn("bearing", f"{self.key}.bearing: a pin cannot press along its bore, so that part acts as a shear")
        if np.linalg.norm(rest - along) > _SIDEWAYS * size:
            sideways = shown_point((along - rest).round(12) / np.linalg.norm(rest - along))
            warn(
                "bearing",
                f"{self.key}.bearing: its face holds only one side of the loaded half, so the pressure also pushes "
                f"along {sideways}. That is right where a plane of symmetry cuts the bore; else select all of it",
            )
            rest = along
        return replace(unit, pressure=pressure, shear=rest / integrate(unit._cosines))

    def _cosines(self, batch: Batch) -> np.ndarray:
        return np.maximum(-batch.normals @ self.direction, 0)

    def load(self, batch: Batch, t: float) -> np.ndarray:
        return self._cosines(batch)[..., None] * (self.shear - self.pressure * batch.normals)


def _state(entry: Entry) -> list[Condition]:
    return [Bearing(*entry.place, entry.total(entry.values["bearing"], "bearing"))]


KIND = Kind(_state, for_solids={"bearing": Formulas}, takes_axisymmetry=False)
