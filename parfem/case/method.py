"""From a case to the method that solves it. Everything is collective."""

from typing import Any

from parfem.case import catalogue
from parfem.case.choosing import options
from parfem.case.heat import heated
from parfem.case.load_cases import problems_of
from parfem.case.orthotropy import orthotropic_class
from parfem.case.problem import has_density, state_problem
from parfem.case.sections import Case
from parfem.formulas import Parameters, parse, parse_vector
from parfem.mesh.forest import Forest
from parfem.methods.conforming import OnClosure
from parfem.methods.load_cases import LoadCases
from parfem.methods.method import Method
from parfem.methods.relieved import Relieved
from parfem.models.inelastic import InelasticSolid
from parfem.models.model import Model
from parfem.models.solid import Solid
from parfem.parallel.errors import InputError


def method_of(
    case: Case, heat: Case | None, record: catalogue.MethodRecord, forest: Forest, own_model: type[Model] | None
) -> Method:
    """The record's own, within what the case adds to it."""
    if is_closed := case.adapt is not None and case.adapt.closure:
        _require_closable(case, heat, record, forest)
    method = _plain_method(case, record, forest, own_model)
    if case.physics.inertia_relief:
        if method.problem.is_assembly or case.exact:
            others = "an [exact] solution" if case.exact else "contact or bolts"
            raise InputError(f"physics.inertia_relief: it does not go with {others}; hold the part by supports")
        method = Relieved(method, has_density(case))
    if heat is not None:
        if case.exact:
            raise InputError("exact: it does not go with a computed temperature; give that as a formula")
        method = heated(method, case, heat, forest)
    if case.load_case:
        method = LoadCases(method, problems_of(case, method.problem))
    return OnClosure(method) if is_closed else method


def _plain_method(case: Case, record: catalogue.MethodRecord, forest: Forest, own_model: type[Model] | None) -> Method:
    parameters = Parameters(case.parameters)
    what = f"{record.model} by the {record.method} method"
    if own_model is not None and not record.takes_own_models:
        takers = " or ".join(other.model for other in catalogue.METHODS if other.takes_own_models)
        raise InputError(f'physics: a model of your own does not go with {what}; it needs "galerkin", with {takers}')
    if own_model is not None and issubclass(own_model, InelasticSolid) != (record.model == "plasticity"):
        raise InputError(
            'physics.model: "plasticity" goes with a subclass of InelasticSolid, and no other model does; '
            f"change it, or derive {own_model.__name__} from another class"
        )
    arguments = options(case, (*record.keys, *record.vector_keys), catalogue.METHOD_KEYS, what)
    for key in record.keys:
        if key.is_formula and (name := key.path.rpartition(".")[2]) in arguments:
            arguments[name] = parse(arguments[name], key.path, parameters)
    model_class: Any = own_model or catalogue.load(orthotropic_class(case, record) or record.model_class)
    for_model: list[Any] = [case.physics.plane or "strain"] if issubclass(model_class, Solid) else []
    for key in record.vector_keys:
        if (values := arguments.pop(key.path.rpartition(".")[2], None)) is None:
            raise InputError(f'{key.path}: it goes with model = "{record.model}"; add it')
        for_model.append(parse_vector(values, forest.dim, key.path, parameters))
    problem = state_problem(case, forest, model_class(forest.dim, *for_model), parameters)
    if own_model and not issubclass(own_model, InelasticSolid) and problem.kinematics.has_third_strain:
        raise InputError(
            "physics: a 2D solid of your own has no law across its plane, so it takes neither "
            'plane = "axisymmetric" nor a temperature in plane strain; model the part in 3D'
        )
    method_class = (problem.is_assembly and record.contact_class) or record.method_class
    method_class = record.failure_class if case.aims_at_failure else method_class
    return catalogue.load(method_class)(problem, case.physics.degree, **arguments)


def _require_closable(case: Case, heat: Case | None, record: catalogue.MethodRecord, forest: Forest) -> None:
    if heat or case.load_case or case.physics.inertia_relief:
        raise InputError("adapt.closure: it takes no load cases, computed temperature or inertia relief; remove it")
    if (shapes := [shape.name for shape in forest.shapes]) != ["triangle"]:
        raise InputError(f"adapt.closure: it is for triangles alone, not {' and '.join(shapes)} cells; remove it")
    if case.joint or case.bolt or any(getattr(entry, "contact", None) for entry in case.boundary):
        raise InputError("adapt.closure: it takes no joints, contact or bolts; remove it")
    if record.no_closure:
        raise InputError(f"adapt.closure: {record.no_closure}; remove it")
