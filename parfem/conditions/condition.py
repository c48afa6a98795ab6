"""Boundary conditions, as they are stated. `key` names a condition in messages, and `on` holds its sets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from parfem.fem.batch import Batch
from parfem.formulas import Expression, evaluate_all


@dataclass(frozen=True)
class Support:
    """Prescribed values of some components on facets, edges or points. Its reaction is reported under `name`."""

    key: str
    on: tuple[str, ...]
    name: str
    values: Mapping[int, Expression]


@dataclass(frozen=True)
class Load:
    """A traction or inward flux on facets: `density(batch, t)` is `(cells, points, components)`.

    If `total`, it is divided by the area of the facets. If `needs_normal`, the facets must be on the boundary.
    """

    key: str
    on: tuple[str, ...]
    density: Callable[[Batch, float], np.ndarray]
    total: bool = False
    needs_normal: bool = False

    @classmethod
    def traction(cls, key: str, on: tuple[str, ...], values: list[Expression], total: bool = False) -> "Load":
        return cls(key, on, lambda batch, t: evaluate_all(values, batch.x, t), total)

    @classmethod
    def pressure(cls, key: str, on: tuple[str, ...], value: Expression) -> "Load":
        return cls(key, on, lambda batch, t: -value(batch.x, t)[..., None] * batch.normals, needs_normal=True)


@dataclass(frozen=True)
class Convection:
    """An inward flux of coefficient * (ambient - u) on facets. The heat that enters is reported under `name`."""

    key: str
    on: tuple[str, ...]
    name: str
    coefficient: Expression
    ambient: Expression


Condition = Support | Load | Convection
