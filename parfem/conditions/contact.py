"""Faces that push and never pull: on each other at a joint, or on a rigid counterface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parfem.conditions.condition import Condition, FacetTerm
from parfem.conditions.kind import Entry, Kind
from parfem.formulas import Expression
from parfem.formulas.values import Formula, Friction
from parfem.parallel.errors import InputError

if TYPE_CHECKING:
    from parfem.fem.batch import Batch
    from parfem.fem.field import Field


@dataclass(frozen=True)
class Contact(Condition):
    """`gaps` are by sets of facets, and zero elsewhere. A joint has the set of the cells on its `first_side`."""

    gaps: Mapping[str, Expression]
    friction: float
    first_side: str | None = None

    @property
    def is_counterface(self) -> bool:
        return self.first_side is None


@dataclass(frozen=True)
class Pressed(FacetTerm):
    """What a solved `contact` exerts, from the `stresses` on it: the pressure, then the shear that resists sliding."""

    contact: Contact
    stresses: Field

    has_reaction = True

    def load(self, batch: Batch, t: float) -> np.ndarray:
        values = self.stresses.at(batch)
        return -values[..., :1] * batch.normals - values[..., 1:]


def _state(entry: Entry) -> list[Condition]:
    given = entry.values
    if not given.get("contact"):
        for key in sorted(given.keys() & {"gap", "friction"}):
            raise InputError(f"{entry.key}.{key}: it goes with contact = true; add that, or remove it")
        return []
    gap = entry.formula(given.get("gap", 0), "gap")
    return [Contact(*entry.place, dict.fromkeys(entry.on, gap), given.get("friction", 0.0))]


KIND = Kind(_state, for_solids={"contact": bool, "gap": Formula, "friction": Friction})
