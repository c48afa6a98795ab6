"""An inward flux of coefficient * (ambient - u). The heat that enters is its reaction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parfem.conditions.condition import Condition, FacetTerm
from parfem.conditions.kind import Entry, Kind, not_negative
from parfem.formulas import Expression
from parfem.formulas.values import Formula, Section

if TYPE_CHECKING:
    from parfem.fem.batch import Batch


class ConvectionTable(Section):
    coefficient: Formula
    ambient: Formula = 0.0


@dataclass(frozen=True)
class Convection(FacetTerm):
    coefficient: Expression
    ambient: Expression
    stiffens = True

    def load(self, batch: Batch, t: float) -> np.ndarray:
        return self.stiffness(batch, t)[..., 0] * self.ambient(batch.x, t)[..., None]

    def stiffness(self, batch: Batch, t: float) -> np.ndarray:
        return not_negative(self.coefficient, batch, t)


def _state(entry: Entry) -> list[Condition]:
    parts = (entry.formula(value, f"convection.{key}") for key, value in entry.values["convection"])
    return [Convection(*entry.place, *parts)]


KIND = Kind(_state, for_scalars={"convection": ConvectionTable})
