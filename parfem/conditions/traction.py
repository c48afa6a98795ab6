"""Tractions, total forces and inward fluxes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parfem.conditions.condition import Condition, FacetTerm
from parfem.conditions.kind import Entry, Kind
from parfem.formulas import Expression, evaluate_all
from parfem.formulas.values import Formula, Formulas

if TYPE_CHECKING:
    from parfem.fem.batch import Batch


@dataclass(frozen=True)
class Traction(FacetTerm):
    values: list[Expression]

    def load(self, batch: Batch, t: float) -> np.ndarray:
        return evaluate_all(self.values, batch.x, t)


class Force(Traction):
    """A total, spread evenly."""

    is_total = is_resultant = True


@dataclass(frozen=True)
class ExactTraction(FacetTerm):
    """What the exact solution needs."""

    flux: Callable[[Batch, float], np.ndarray]
    needs_normal = True

    def load(self, batch: Batch, t: float) -> np.ndarray:
        return batch.through_facets(self.flux(batch, t))


def _state(entry: Entry) -> list[Condition]:
    return [_load(entry, key) for key in KIND.keys if key in entry.values]


def _load(entry: Entry, key: str) -> Condition:
    if key != "force" and entry.is_exact(entry.values[key], key):
        return ExactTraction(*entry.place, entry.exact_flux)
    return (Force if key == "force" else Traction)(*entry.place, entry.vector(entry.values[key], key))


KIND = Kind(_state, {"traction": Formulas, "force": Formulas}, {"flux": Formula})
