"""The models, methods and estimators that a case can name, and which of them go together."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

from parfem.mesh.shapes import SHAPES
from parfem.parallel.errors import InputError

ALL_SHAPES = tuple(SHAPES)


@dataclass(frozen=True)
class Combination:
    """A model and a method with the degrees, shapes and estimators that suit them. The first estimator is the default."""

    model: str
    method: str
    degrees: tuple[int, ...]
    shapes: tuple[str, ...]
    estimators: tuple[str, ...]


COMBINATIONS = (
    Combination("diffusion", "galerkin", (1, 2), ALL_SHAPES, ("zz", "residual")),
    Combination("elasticity", "galerkin", (1, 2), ALL_SHAPES, ("zz", "residual")),
)

# The classes of the model and of the method. They are imported when a case names them, which keeps the start quick.
IMPLEMENTATIONS = {
    ("diffusion", "galerkin"): ("physics.diffusion.Diffusion", "physics.galerkin.Galerkin"),
    ("elasticity", "galerkin"): ("physics.elasticity.Elasticity", "physics.galerkin.Galerkin"),
}
ESTIMATORS = {
    "zz": "estimators.zz.zz",
    "residual": "estimators.residual.residual",
}


def load(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(f"parfem.{module}"), attribute)


def allowed_estimators(model: str, method: str, degree: int, shapes: list[str]) -> list[str]:
    """The estimators for a choice, which is refused by name if it is not supported."""
    rows = [row for row in COMBINATIONS if row.model == model]
    choices = ", ".join(dict.fromkeys(row.method for row in rows))
    if not (rows := [row for row in rows if row.method == method]):
        raise InputError(f'physics.method: "{method}" does not go with the {model} model; choose from {choices}')
    if not (rows := [row for row in rows if degree in row.degrees]):
        raise InputError(f"physics.degree: the {method} method for {model} does not support degree {degree}; use degree 1")
    if not (rows := [row for row in rows if set(shapes) <= set(row.shapes)]):
        raise InputError(f"physics.method: the {method} method for {model} does not support {' and '.join(shapes)} cells; choose another")
    return list(dict.fromkeys(name for row in rows for name in row.estimators))
