"""From a case's physics, materials and boundary entries to a `Problem`."""

from dataclasses import replace
from functools import partial
from typing import Any

from parfem.case.assembly import bolts_of, contacts_of
from parfem.case.body_loads import accelerations
from parfem.case.forest import cut_selections
from parfem.case.messages import suggestion
from parfem.case.orthotropy import spelled_out
from parfem.case.sections import Case, Heat, Voxels, named_file
from parfem.conditions import KINDS
from parfem.conditions.condition import Condition, FacetTerm, OnAxis, Sliding
from parfem.conditions.contact import Contact
from parfem.conditions.kind import Entry
from parfem.formulas import Expression, Parameters, parse, parse_vector
from parfem.formulas.exact import ExactSolution
from parfem.io.voxels import read_voxels
from parfem.mesh.forest import Forest
from parfem.mesh.sets.table import AXIS
from parfem.methods.problem import Loads, Problem
from parfem.models.axisymmetry import Axisymmetric, AxisymmetricSolid
from parfem.models.inelastic import InelasticSolid
from parfem.models.kinematics import Kinematics, ThermalStrain
from parfem.models.materials import MaterialEntry, Materials
from parfem.models.model import Model
from parfem.models.orthotropy import AXES
from parfem.models.properties import DENSITY, EXPANSION, Property
from parfem.models.solid import Solid
from parfem.parallel.errors import InputError, about, warn

_OF_METALS = ["yield_stress", "hardening", "kinematic"]
_YIELD = Property("yield_stress", lambda values: values >= 0)


def state_problem(case: Case, forest: Forest, model: Model, parameters: Parameters) -> Problem:
    """The case's problem on this forest, with its keys checked against the model and the mesh. Collective."""
    physics, solid = case.physics, isinstance(model, Solid)
    if physics.plane is not None and not ((solid or physics.is_axisymmetric) and forest.dim == 2):
        raise InputError("physics.plane: it is for 2D solids only; remove it")
    if physics.thickness != 1 and physics.is_axisymmetric:
        raise InputError("physics.thickness: an axisymmetric part is the whole ring, and has none; remove it")
    for key in () if solid else ("gravity", "spin"):
        if getattr(physics, key) is not None:
            raise InputError(f"physics.{key}: it is for solids only; remove it")
    if physics.thickness != 1 and forest.dim != 2:
        raise InputError("physics.thickness: it is for 2D meshes only; remove it")
    key, other = ("body_force", "source") if solid else ("source", "body_force")
    if getattr(physics, other) is not None:
        raise InputError(f"physics.{other}: this model has no {other}; use {key}")
    of_mass = accelerations(physics, forest.dim, parameters)
    given = getattr(physics, key) if getattr(physics, key) is not None or not of_mass else [0] * forest.dim
    source = None if given is None else parse_vector(given, model.components, f"physics.{key}", parameters)

    exact = None
    if case.exact is not None:
        pressure = None if case.exact.p is None else parse(case.exact.p, "exact.p", parameters)
        exact = ExactSolution(parse_vector(case.exact.u, model.components, "exact.u", parameters), forest.dim, pressure)
    supports: list[Condition] = [*contacts_of(case, forest, parameters)] if solid else []
    on_facets: list[Condition] = []
    materials, thermal = _materials(case, forest, model, parameters), None
    is_heated = isinstance(physics.temperature, Heat)
    if physics.temperature is not None:
        formula = 0 if isinstance(physics.temperature, Heat) else physics.temperature
        thermal = ThermalStrain(materials, parse(formula, "physics.temperature", parameters))
    if physics.is_axisymmetric:
        kinematics: Kinematics = (AxisymmetricSolid if solid else Axisymmetric)(1.0, thermal, solid)
        supports += [OnAxis("physics.plane", (AXIS,), AXIS, {0: parse(0, "physics.plane")})] * solid
    else:
        strains_across = thermal is not None or isinstance(model, InelasticSolid)
        holds_back = solid and forest.dim == 2 and strains_across and physics.plane != "stress"
        kinematics = Kinematics(physics.thickness, thermal, holds_back)
    problem = Problem(
        model,
        materials,
        supports,
        Loads(on_facets, source, of_mass),
        exact,
        kinematics,
        bolts_of(case),
        is_heated=is_heated,
    )
    # A condition may ask the problem for its exact flux, so the lists of conditions are filled afterwards.
    selections = cut_selections(case, forest)
    for number in range(len(case.boundary)):
        for stated in _conditions(case, number, forest, problem, parameters):
            (supports if stated.has_reaction else on_facets).append(replace(stated, selection=selections.get(number)))
    of_joints = {contact.name for contact in problem.contacts if not contact.is_counterface}
    for face in (each for each in problem.contacts if each.is_counterface and each.name in of_joints):
        raise InputError(f'{face.key}.name: a joint is called "{face.name}" too; rename one of them')
    for number in materials.idle_entries:
        warn(
            "idle-material",
            f"material[{number}] has no effect, as later entries override all its values; put the general entry first",
        )
    return problem


def _materials(case: Case, forest: Forest, model: Model, parameters: Parameters) -> Materials:
    physics, properties = case.physics, {wanted.name: wanted for wanted in model.properties}
    # A material may list these whether or not the case needs them.
    spare = [DENSITY.name, EXPANSION.name] * isinstance(model, Solid) + _OF_METALS * (physics.model == "elasticity")
    needed = [DENSITY] * bool(physics.gravity or physics.spin) + [EXPANSION] * (physics.temperature is not None)
    if physics.inertia_relief and DENSITY not in needed:
        needed += [DENSITY if has_density(case) else replace(DENSITY, default=1.0)]
    names, properties = [*dict.fromkeys([*properties, *spare])], {wanted.name: wanted for wanted in needed} | properties
    is_orthotropic, entries = AXES[0] in model.properties, []
    for number, material in enumerate(case.material):
        key, given = (
            f"material[{number}]",
            {name: (name, value) for name, value in (material.model_extra or {}).items()},
        )
        with about(f"{key}.region"):
            for region in material.region or ():
                forest.sets.require(region, [forest.dim], "cells")
        if is_orthotropic:
            given = spelled_out(case, number, forest.dim)
        elif material.axes:
            raise InputError(f"{key}.axes: they go with an orthotropic material, and the case has none; remove them")
        for written in (written for name, (written, _) in given.items() if name not in names):
            raise InputError(f"{key}.{written}: unknown key for this model; {suggestion(written, [*names, 'region'])}")
        values = {
            name: _expression(case, forest, properties[name], f"{key}.{written}", value, parameters)
            for name, (written, value) in given.items()
            if name in properties
        }
        entries.append(MaterialEntry(tuple(material.region or ()), values))
    return Materials(forest, sorted(properties.values(), key=lambda wanted: wanted in needed), entries)


def has_density(case: Case) -> bool:
    return any(DENSITY.name in (material.model_extra or {}) for material in case.material)


def yield_stresses(case: Case, forest: Forest, parameters: Parameters) -> Materials | None:
    """Those of an elastic case, which make no regions of its own materials. They are 0 where none is given."""
    entries = [MaterialEntry((), {_YIELD.name: parse(0, _YIELD.name)})]
    for number, material in enumerate(case.material if case.physics.model == "elasticity" else ()):
        if (value := (material.model_extra or {}).get(_YIELD.name)) is not None:
            expression = _expression(case, forest, _YIELD, f"material[{number}].{_YIELD.name}", value, parameters)
            entries.append(MaterialEntry(tuple(material.region or ()), {_YIELD.name: expression}))
    return Materials(forest, [_YIELD], entries) if entries[1:] else None


def _expression(
    case: Case, forest: Forest, wanted: Property, key: str, value: Any, parameters: Parameters
) -> Expression:
    if isinstance(value, Voxels):
        return read_voxels(forest, named_file(case, value.file), value.dataset, value.lower, value.upper, key)
    if not isinstance(value, list):
        return parse(value, key, parameters)
    if not wanted.may_be_table:
        raise InputError(f"{key}: must be a number, or a formula in quotes")
    return replace(parse(0, key), rows=tuple(map(tuple, value)))


def _conditions(case: Case, number: int, forest: Forest, problem: Problem, parameters: Parameters) -> list[Condition]:
    key, table, model = f"boundary[{number}]", case.boundary[number], problem.model
    given = {name: value for kind in KINDS for name in kind.keys if (value := getattr(table, name)) is not None}
    offered = [kind.for_solids if isinstance(model, Solid) else kind.for_scalars for kind in KINDS]
    allowed = [name for keys in offered for name in keys if name != "uz" or forest.dim == 3]
    for name in given:
        if name not in allowed:
            raise InputError(f"{key}.{name}: this model and mesh have no {name}; use one of {', '.join(allowed)}")
    for kind in KINDS if isinstance(problem.kinematics, Axisymmetric) else ():
        for name in () if kind.takes_axisymmetry else given.keys() & kind.keys:
            raise InputError(
                f'{key}.{name}: plane = "axisymmetric" takes only loads that are alike all round; model the part in 3D'
            )
    if not given:
        raise InputError(f"{key}: it prescribes nothing; add one of {', '.join(allowed)}")
    on, name = tuple(table.on or [case.selection(number)]), table.name or ("+".join(table.on) if table.on else key)
    entry = Entry(key, on, name, given, model.components, parameters, problem.exact, partial(model.flux_of, problem))
    conditions = [condition for kind in KINDS if given.keys() & kind.keys for condition in kind.state(entry)]
    for name in table.on or ():
        with about(f"{key}.on"):
            if any(isinstance(condition, FacetTerm | Sliding | Contact) for condition in conditions):
                forest.sets.require(name, [forest.dim - 1], "facets")
            else:
                forest.sets.require(name, range(forest.dim), "facets, edges or points")
    return conditions
