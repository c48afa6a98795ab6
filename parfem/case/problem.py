"""From a case's physics, materials and boundary entries to a `Problem`."""

from dataclasses import replace
from functools import partial

from parfem.case.assembly import bolts_of, contacts_of
from parfem.case.body_loads import accelerations
from parfem.case.forest import cut_selections
from parfem.case.messages import suggestion
from parfem.case.sections import BoundaryTable, Case, Voxels, named_file
from parfem.case.selections import selection_name
from parfem.conditions import KINDS
from parfem.conditions.condition import Condition, FacetTerm, OnAxis, Sliding
from parfem.conditions.contact import Contact
from parfem.conditions.kind import Entry
from parfem.formulas import Parameters, parse, parse_vector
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
from parfem.models.properties import DENSITY, EXPANSION
from parfem.models.solid import Solid
from parfem.parallel.errors import InputError, about, warn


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
    supports: list[Condition] = [*contacts_of(case, forest, parameters)]
    on_facets: list[Condition] = []
    materials, thermal = _materials(case, forest, model, parameters), None
    if physics.temperature is not None:
        thermal = ThermalStrain(materials, parse(physics.temperature, "physics.temperature", parameters))
    if physics.is_axisymmetric:
        kinematics: Kinematics = (AxisymmetricSolid if solid else Axisymmetric)(1.0, thermal, solid)
        supports += [OnAxis("physics.plane", (AXIS,), AXIS, {0: parse(0, "physics.plane")})] * solid
    else:
        strains_across = thermal is not None or isinstance(model, InelasticSolid)
        holds_back = solid and forest.dim == 2 and strains_across and physics.plane != "stress"
        kinematics = Kinematics(physics.thickness, thermal, holds_back)
    problem = Problem(model, materials, supports, Loads(on_facets, source, of_mass), exact, kinematics, bolts_of(case))
    # A condition may ask the problem for its exact flux, so the lists of conditions are filled afterwards.
    selections = cut_selections(case, forest, parameters)
    for number, entry in enumerate(case.boundary):
        for stated in _conditions(entry, number, forest, problem, parameters):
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
    spare = {DENSITY.name: DENSITY, EXPANSION.name: EXPANSION} if isinstance(model, Solid) else {}
    needed = [DENSITY] * bool(physics.gravity or physics.spin) + [EXPANSION] * (physics.temperature is not None)
    names, properties = [*(properties | spare)], {wanted.name: wanted for wanted in needed} | properties
    entries = []
    for number, material in enumerate(case.material):
        key, values = f"material[{number}]", {}
        with about(f"{key}.region"):
            for region in material.region or ():
                forest.sets.require(region, [forest.dim], "cells")
        for name, value in (material.model_extra or {}).items():
            if name not in names:
                raise InputError(f"{key}.{name}: unknown key for this model; {suggestion(name, [*names, 'region'])}")
            if name not in properties:
                continue
            if isinstance(value, Voxels):
                path = named_file(case, value.file)
                values[name] = read_voxels(forest, path, value.dataset, value.lower, value.upper, f"{key}.{name}")
            elif isinstance(value, list):
                if not properties[name].may_be_table:
                    raise InputError(f"{key}.{name}: must be a number, or a formula in quotes")
                values[name] = replace(parse(0, f"{key}.{name}"), rows=tuple(map(tuple, value)))
            else:
                values[name] = parse(value, f"{key}.{name}", parameters)
        entries.append(MaterialEntry(tuple(material.region or ()), values))
    return Materials(forest, sorted(properties.values(), key=lambda wanted: wanted in needed), entries)


def _conditions(
    table: BoundaryTable, number: int, forest: Forest, problem: Problem, parameters: Parameters
) -> list[Condition]:
    key, model = f"boundary[{number}]", problem.model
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
    on, name = tuple(table.on or [selection_name(number)]), table.name or ("+".join(table.on) if table.on else key)
    entry = Entry(key, on, name, given, model.components, parameters, problem.exact, partial(model.flux_of, problem))
    conditions = [condition for kind in KINDS if given.keys() & kind.keys for condition in kind.state(entry)]
    for name in table.on or ():
        with about(f"{key}.on"):
            if any(isinstance(condition, FacetTerm | Sliding | Contact) for condition in conditions):
                forest.sets.require(name, [forest.dim - 1], "facets")
            else:
                forest.sets.require(name, range(forest.dim), "facets, edges or points")
    return conditions
