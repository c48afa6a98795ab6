"""The models, methods and estimators that a case can name, and which of them go together."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from parfem.case.sections import Case
from parfem.mesh.shapes import SHAPES
from parfem.parallel.errors import InputError

ALL_SHAPES = tuple(SHAPES)
SIMPLICES = ("triangle", "tetrahedron")


@dataclass(frozen=True)
class Combination:
    """A model and a method with degrees, shapes and estimators that suit them. The first estimator is the default."""

    model: str
    method: str
    degrees: tuple[int, ...]
    shapes: tuple[str, ...]
    estimators: tuple[str, ...]


COMBINATIONS = (
    Combination("diffusion", "galerkin", (1, 2), ALL_SHAPES, ("zz", "residual", "erm", "goal")),
    Combination("diffusion", "galerkin", (1,), ALL_SHAPES, ("srm",)),
    Combination("diffusion", "galerkin", (1,), SIMPLICES, ("equilibrated",)),
    Combination("advection-diffusion", "galerkin", (1, 2), ALL_SHAPES, ("erm", "zz", "residual")),
    Combination("elasticity", "galerkin", (1, 2), ALL_SHAPES, ("zz", "residual", "erm", "goal")),
    Combination("elasticity", "galerkin", (1,), ALL_SHAPES, ("srm",)),
    Combination("elasticity", "mixed", (1, 2), ALL_SHAPES, ("oss", "asgs")),
    Combination("elasticity", "smart", (1,), ALL_SHAPES, ("zz",)),
    Combination("elasticity", "mhm", (1, 2), ALL_SHAPES, ("mhm",)),
    Combination("damage", "mixed", (1,), ALL_SHAPES, ("oss", "asgs")),
)


@dataclass(frozen=True)
class Implementation:
    """The name of a class or function, which is imported only when a case needs it, and the case's keys that it takes.

    Those of the keys that the case gives are passed as keyword arguments, under their last word.
    """

    name: str
    keys: tuple[str, ...] = ()


# The model's class, and the method's.
IMPLEMENTATIONS = {
    ("diffusion", "galerkin"): ("models.diffusion.Diffusion", Implementation("methods.galerkin.Galerkin")),
    ("advection-diffusion", "galerkin"): (
        "models.advection.AdvectionDiffusion",
        Implementation("methods.stabilized.Stabilized", ("physics.stabilization", "physics.norm")),
    ),
    ("elasticity", "galerkin"): ("models.elasticity.Elasticity", Implementation("methods.galerkin.Galerkin")),
    ("elasticity", "mixed"): (
        "models.mixed_elasticity.MixedElasticity",
        Implementation("methods.mixed.method.Mixed", ("physics.stabilization", "physics.norm")),
    ),
    ("elasticity", "smart"): (
        "models.elasticity.Elasticity",
        Implementation("methods.smart.method.Smart", ("physics.recovery",)),
    ),
    ("elasticity", "mhm"): (
        "models.mhm_elasticity.MhmElasticity",
        Implementation(
            "methods.mhm.method.Mhm", ("mhm.levels", "mhm.trace_degree", "mhm.subfaces", "mhm.alpha", "mhm.solver")
        ),
    ),
    ("damage", "mixed"): (
        "models.damage.Damage",
        Implementation(
            "methods.damage.method.DamageMethod",
            ("physics.stabilization", "solver.nonlinear_rtol", "solver.nonlinear_iterations"),
        ),
    ),
}
ESTIMATORS = {
    "zz": Implementation("estimators.zz.zz"),
    "residual": Implementation("estimators.residual.residual"),
    "erm": Implementation("estimators.erm.erm", ("adapt.local_levels",)),
    "srm": Implementation("estimators.srm.srm", ("adapt.local_levels",)),
    "equilibrated": Implementation("estimators.equilibrated.equilibrated"),
    "goal": Implementation("estimators.goal.goal", ("adapt.goal",)),
    "oss": Implementation("estimators.subscales.oss", ("adapt.form",)),
    "asgs": Implementation("estimators.subscales.asgs", ("adapt.form",)),
    "mhm": Implementation("estimators.mhm.mhm"),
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
        raise InputError(
            f"physics.degree: the {method} method for {model} does not support degree {degree}; use degree 1"
        )
    if not (rows := [row for row in rows if set(shapes) <= set(row.shapes)]):
        cells = " and ".join(shapes)
        raise InputError(
            f"methods.method: the {method} method for {model} does not support {cells} cells; choose another"
        )
    return list(dict.fromkeys(name for row in rows for name in row.estimators))


def options(case: Case, chosen: Implementation | None, others: Iterable[Implementation], what: str) -> dict[str, Any]:
    """The keyword arguments for `chosen`. A key that only the `others` take is refused; `what` names the choice."""
    given = {}
    for key in dict.fromkeys(key for other in [*filter(None, [chosen]), *others] for key in other.keys):
        table, name = key.split(".")
        section = getattr(case, table)
        if section is not None and name in section.model_fields_set:
            if chosen is None or key not in chosen.keys:
                raise InputError(f"{key}: {what} has no use for it; remove it")
            given[name] = getattr(section, name)
    return given
