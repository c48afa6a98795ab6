"""How a [[boundary]] entry of a case becomes conditions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from parfem.conditions.condition import Condition
from parfem.formulas import Expression, Parameters, parse, parse_vector
from parfem.formulas.exact import ExactSolution
from parfem.parallel.errors import InputError

if TYPE_CHECKING:
    from parfem.fem.batch import Batch


@dataclass(frozen=True)
class Entry:
    """One [[boundary]] entry, whose `values` are by key. It may prescribe some components and load the others."""

    key: str
    on: tuple[str, ...]
    name: str
    values: Mapping[str, Any]
    components: int
    parameters: Parameters
    exact: ExactSolution | None
    exact_flux: Callable[[Batch, float], np.ndarray]

    @property
    def place(self) -> tuple[str, tuple[str, ...], str]:
        """The first arguments of any `Condition`."""
        return self.key, self.on, self.name

    def formula(self, value: float | str, key: str) -> Expression:
        return parse(value, f"{self.key}.{key}", self.parameters)

    def vector(self, values: Any, key: str, size: int | None = None) -> list[Expression]:
        return parse_vector(values, size or self.components, f"{self.key}.{key}", self.parameters)

    def total(self, values: Any, key: str, size: int | None = None) -> list[Expression]:
        """A vector that belongs to the whole face."""
        vector = self.vector(values, key, size)
        if any(value.varies_in_space for value in vector):
            raise InputError(f"{self.key}.{key}: it holds for the whole face, so it must not depend on x, y or z")
        return vector

    def is_exact(self, value: Any, key: str) -> bool:
        """Whether a value is the word "exact"."""
        if isinstance(value, list):
            return len(value) == 1 and self.is_exact(value[0], key)
        wanted = isinstance(value, str) and value.strip().lower() == "exact"
        if wanted and self.exact is None:
            raise InputError(f'{self.key}.{key}: "exact" needs an [exact] section; add one, or give the value')
        return wanted


@dataclass(frozen=True)
class Kind:
    """The keys that a kind adds to [[boundary]], with their types. `state` is called for an entry with any of them."""

    state: Callable[[Entry], list[Condition]]
    for_solids: Mapping[str, Any] = field(default_factory=dict)
    for_scalars: Mapping[str, Any] = field(default_factory=dict)
    takes_axisymmetry: bool = True

    @property
    def keys(self) -> dict[str, Any]:
        return {**self.for_solids, **self.for_scalars}


def in_space(vectors: np.ndarray) -> np.ndarray:
    """`(..., 3)`, from vectors in the plane or in space."""
    return np.pad(vectors, [*[(0, 0)] * (vectors.ndim - 1), (0, 3 - vectors.shape[-1])])


def not_negative(coefficient: Expression, batch: Batch, t: float) -> np.ndarray:
    """Its values `(cells, points, 1, 1)`."""
    values = coefficient(batch.x, t)
    if (values < 0).any():
        raise InputError(f"{coefficient.key}: {values.min():g} is not possible; it must not be negative")
    return values[..., None, None]
