"""An elastic bed: a traction of -k u, with a stiffness k per area. Its force is its reaction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator

from parfem.conditions.condition import Condition, FacetTerm
from parfem.conditions.kind import Entry, Kind, not_negative
from parfem.formulas import Expression
from parfem.formulas.values import formula

if TYPE_CHECKING:
    from parfem.fem.batch import Batch

_DIRECTIONS = ("normal", "tangential")


@dataclass(frozen=True)
class Spring(FacetTerm):
    normal: Expression
    tangential: Expression
    stiffens = True

    def stiffness(self, batch: Batch, t: float) -> np.ndarray:
        """k_n n n + k_t (I - n n)."""
        across = batch.normals[..., :, None] * batch.normals[..., None, :]
        normal, tangential = (not_negative(value, batch, t) for value in (self.normal, self.tangential))
        return normal * across + tangential * (np.eye(batch.dim) - across)


def _stiffnesses(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return formula(value)
    if not value or value.keys() - set(_DIRECTIONS):
        raise ValueError("must be a stiffness per area, or a table with the keys normal and tangential")
    return {direction: formula(part) for direction, part in value.items()}


def _state(entry: Entry) -> list[Condition]:
    given = entry.values["spring"]
    if isinstance(given, Mapping):
        return [Spring(*entry.place, *(entry.formula(given.get(way, 0), f"spring.{way}") for way in _DIRECTIONS))]
    return [Spring(*entry.place, *[entry.formula(given, "spring")] * 2)]


KIND = Kind(_state, for_solids={"spring": Annotated[Any, PlainValidator(_stiffnesses)]})
