"""The case of diffusion that gives a solid its temperature."""

from pathlib import Path

from mpi4py import MPI

from parfem.case import catalogue
from parfem.case.choosing import method_record
from parfem.case.orthotropy import orthotropic_class
from parfem.case.problem import state_problem
from parfem.case.sections import GIVEN_MESH, Case, Heat, named_file
from parfem.case.text import read_toml
from parfem.formulas import Parameters
from parfem.mesh.forest import Forest
from parfem.methods.heated import Heated
from parfem.methods.method import Method
from parfem.methods.path import names_load_factor
from parfem.parallel.errors import InputError, about, collective

_KEY = "physics.temperature.case"


def with_heat_tables(comm: MPI.Intracomm, case: Case) -> Case:
    """The case with its heat case's tables in place of that file's name, so that a run stores both. Collective."""
    heat = case.physics.temperature
    if not isinstance(heat, Heat) or not isinstance(heat.case, str):
        return case
    with collective(comm), about(case.path), about(_KEY), about(path := named_file(case, heat.case)):
        tables = read_toml(path) if comm.rank == 0 else None
    return case.replace({_KEY: comm.bcast(tables), "physics.temperature.file": heat.case})


def heat_case(case: Case) -> Case | None:
    """On the solid's mesh, and with its parameters where it has none of its own. Not collective."""
    heat = case.physics.temperature
    if not isinstance(heat, Heat):
        return None
    assert isinstance(heat.case, dict)
    own, given = case.as_dict(), heat.case.get("parameters", {})
    parameters = own.get("parameters", {}) | given if isinstance(given, dict) else given
    path = named_file(case, heat.file) if heat.file else case.path.with_name(_KEY)
    found = Case.from_dict({"mesh": own["mesh"]} | heat.case | {"parameters": parameters}, path)
    with about(path):
        _require_suited(found, case, has_own_mesh="mesh" in heat.case)
    return found.serving("heat")


def _require_suited(heat: Case, solid: Case, has_own_mesh: bool) -> None:
    if heat.physics.model != "diffusion":
        raise InputError(f'physics.model: a temperature comes from "diffusion", and not from {heat.physics.model}')
    method_record(heat)
    if heat.load_case:
        raise InputError("load_case: a heat case gives one temperature; combine it in the solid's load cases")
    if heat.physics.is_axisymmetric != solid.physics.is_axisymmetric:
        raise InputError('physics.plane: one of the two cases is "axisymmetric"; make both so, or neither')
    if has_own_mesh and solid.mesh.file != GIVEN_MESH and _part(heat) != _part(solid):
        raise InputError("mesh: it is another part than the solid's; name the same, or leave [mesh] out")
    if _cut_joints(heat) != _cut_joints(solid):
        raise InputError(
            'joint: heat cannot cross a joint that is not bonded; repeat each of the solid\'s here with kind = "free", '
            "and no other, or give the temperature as a formula"
        )


def _part(case: Case) -> Path | tuple[object, ...]:
    box = case.mesh.box
    return (box.lower, box.upper, box.remove) if box else named_file(case, case.mesh.file or "").resolve()


def _cut_joints(case: Case) -> set[str]:
    return {str((sorted(joint.between or ()), joint.at)) for joint in case.joint if joint.kind != "bonded"}


def heated(method: Method, case: Case, heat: Case, forest: Forest) -> Heated:
    """Collective."""
    assert isinstance(case.physics.temperature, Heat)
    record = method_record(heat)
    with about(heat.path):
        model = catalogue.load(orthotropic_class(heat, record) or record.model_class)(forest.dim)
        problem = state_problem(heat, forest, model, Parameters(heat.parameters))
        has_history = case.physics.model == "plasticity" or any(each.friction for each in method.problem.contacts)
        if has_history and (problem.materials.depend_on_load or names_load_factor(problem, method.space_on(forest))):
            raise InputError(
                "with plasticity or friction, a computed temperature cannot change with t; remove t from this case, "
                "or give the temperature as a formula"
            )
    return Heated(method, problem, case.physics.temperature.reference, heat.path)
