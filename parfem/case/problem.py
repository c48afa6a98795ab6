"""From a case's physics, materials and boundary entries to a `Problem`."""

from typing import Any

import numpy as np

from parfem.case.forest import selection_name
from parfem.case.messages import suggestion
from parfem.case.sections import Boundary, Case, Voxels
from parfem.conditions.condition import Condition, Convection, Load, Support
from parfem.fem.batch import Batch
from parfem.formulas import Expression, Parameters, parse
from parfem.formulas.exact import Exact
from parfem.io.voxels import read_voxels
from parfem.mesh.forest import Forest
from parfem.methods.problem import Problem
from parfem.models.materials import MaterialEntry, Materials
from parfem.models.model import Model
from parfem.models.solid import Solid
from parfem.parallel.errors import InputError, about

_SOLID_KEYS = ("displacement", "ux", "uy", "uz", "traction", "pressure", "force")
_SCALAR_KEYS = ("value", "flux", "convection")


def state_problem(case: Case, forest: Forest, model: Model, parameters: Parameters) -> Problem:
    """Collective."""
    physics, solid = case.physics, isinstance(model, Solid)
    if physics.plane is not None and not (solid and forest.dim == 2):
        raise InputError("physics.plane: it is for 2D solids only; remove it")
    if physics.thickness != 1 and forest.dim != 2:
        raise InputError("physics.thickness: it is for 2D meshes only; remove it")
    key, other = ("body_force", "source") if solid else ("source", "body_force")
    if getattr(physics, other) is not None:
        raise InputError(f"physics.{other}: this model has no {other}; use {key}")
    given = getattr(physics, key)
    source = None if given is None else vector(given, model.components, f"physics.{key}", parameters)

    exact = None
    if case.exact is not None:
        pressure = None if case.exact.p is None else parse(case.exact.p, "exact.p", parameters)
        exact = Exact(vector(case.exact.u, model.components, "exact.u", parameters), forest.dim, pressure)
    conditions: list[Condition] = []
    problem = Problem(model, _materials(case, forest, model, parameters), conditions, source, exact, physics.thickness)
    for number, entry in enumerate(case.boundary):
        conditions += _Entry(entry, number, forest, problem, parameters).conditions()
    return problem


def vector(values: Any, size: int, key: str, parameters: Parameters) -> list[Expression]:
    values = values if isinstance(values, list) else [values]
    if len(values) != size:
        hint = (
            "; a decimal comma must be a point"
            if len(values) > size and all(isinstance(v, int) for v in values)
            else ""
        )
        raise InputError(f"{key}: this model and mesh need {size} value(s), not {len(values)}{hint}")
    return [parse(value, key if size == 1 else f"{key}[{i}]", parameters) for i, value in enumerate(values)]


def _materials(case: Case, forest: Forest, model: Model, parameters: Parameters) -> Materials:
    names = [wanted.name for wanted in model.properties]
    entries = []
    for number, material in enumerate(case.material):
        key, values = f"material[{number}]", {}
        with about(f"{key}.region"):
            for region in material.region or ():
                forest.sets.require(region, [forest.dim], "cells")
        for name, value in (material.model_extra or {}).items():
            if name not in names:
                raise InputError(f"{key}.{name}: unknown key for this model; {suggestion(name, [*names, 'region'])}")
            if isinstance(value, Voxels):
                path = case.path.parent / value.file
                values[name] = read_voxels(forest, path, value.dataset, value.lower, value.upper, f"{key}.{name}")
            else:
                values[name] = parse(value, f"{key}.{name}", parameters)
        entries.append(MaterialEntry(tuple(material.region or ()), values))
    return Materials(forest, model.properties, entries)


class _Entry:
    """One [[boundary]] entry. It may prescribe some components and load the others."""

    def __init__(self, entry: Boundary, number: int, forest: Forest, problem: Problem, parameters: Parameters) -> None:
        self.entry, self.forest, self.problem, self.parameters = entry, forest, problem, parameters
        self.key = f"boundary[{number}]"
        self.on = tuple(entry.on or [selection_name(number)])
        self.name = entry.name or ("+".join(entry.on) if entry.on else self.key)
        self.components = problem.model.components

    def conditions(self) -> list[Condition]:
        solid = isinstance(self.problem.model, Solid)
        allowed = [key for key in (_SOLID_KEYS if solid else _SCALAR_KEYS) if key != "uz" or self.forest.dim == 3]
        given = [key for key in _SOLID_KEYS + _SCALAR_KEYS if getattr(self.entry, key) is not None]
        for key in given:
            if key not in allowed:
                raise InputError(
                    f"{self.key}.{key}: this model and mesh have no {key}; use one of {', '.join(allowed)}"
                )
        if not given:
            raise InputError(f"{self.key}: it prescribes nothing; add one of {', '.join(allowed)}")
        fixing = [key for key in given if key in ("displacement", "ux", "uy", "uz", "value")]
        if "displacement" in fixing and len(fixing) > 1:
            raise InputError(f"{self.key}: give displacement or its components, not both")
        for name in self.entry.on or ():
            with about(f"{self.key}.on"):
                if fixing == given:
                    self.forest.sets.require(name, range(self.forest.dim), "facets, edges or points")
                else:
                    self.forest.sets.require(name, [self.forest.dim - 1], "facets")
        values = {component: value for key in fixing for component, value in self._prescribed(key).items()}
        supports = [Support(self.key, self.on, self.name, values)] if values else []
        return [*supports, *(self._load(key) for key in given if key not in fixing)]

    def _is_exact(self, value: Any, key: str) -> bool:
        if isinstance(value, list):
            return len(value) == 1 and self._is_exact(value[0], key)
        wanted = isinstance(value, str) and value.strip().lower() == "exact"
        if wanted and self.problem.exact is None:
            raise InputError(f'{self.key}.{key}: "exact" needs an [exact] section; add one, or give the value')
        return wanted

    def _prescribed(self, key: str) -> dict[int, Expression]:
        components = ["xyz".index(key[1])] if key in ("ux", "uy", "uz") else range(self.components)
        given, exact = getattr(self.entry, key), self.problem.exact
        values = given * len(components) if self._is_exact(given, key) and isinstance(given, list) else given
        values = values if isinstance(values, list) else [values]
        flags = [self._is_exact(value, key) for value in values]
        parsed = vector(
            [0 if flag else value for flag, value in zip(flags, values)],
            len(components),
            f"{self.key}.{key}",
            self.parameters,
        )
        return {c: exact.u[c] if flag and exact else value for c, flag, value in zip(components, flags, parsed)}

    def _load(self, key: str) -> Condition:
        value, place = getattr(self.entry, key), f"{self.key}.{key}"
        if key == "convection":
            parts = (
                parse(getattr(value, part), f"{place}.{part}", self.parameters) for part in ("coefficient", "ambient")
            )
            return Convection(self.key, self.on, self.name, *parts)
        if key == "pressure":
            return Load.pressure(self.key, self.on, parse(value, place, self.parameters))
        if key != "force" and self._is_exact(value, key):
            problem = self.problem

            def exact_traction(batch: Batch, t: float) -> np.ndarray:
                return np.einsum("cqij,cqj->cqi", problem.model.flux_of(problem, batch, t), batch.normals)

            return Load(self.key, self.on, exact_traction, needs_normal=True)
        return Load.traction(
            self.key, self.on, vector(value, self.components, place, self.parameters), total=key == "force"
        )
