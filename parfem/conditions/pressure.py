"""A pressure, which pushes in where it is positive."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parfem.conditions.condition import Condition, FacetTerm
from parfem.conditions.kind import Entry, Kind
from parfem.formulas import Expression
from parfem.formulas.values import Formula

if TYPE_CHECKING:
    from parfem.fem.batch import Batch


@dataclass(frozen=True)
class Pressure(FacetTerm):
    value: Expression
    needs_normal = True

    def load(self, batch: Batch, t: float) -> np.ndarray:
        return -self.value(batch.x, t)[..., None] * batch.normals


def _state(entry: Entry) -> list[Condition]:
    return [Pressure(*entry.place, entry.formula(entry.values["pressure"], "pressure"))]


KIND = Kind(_state, for_solids={"pressure": Formula})
