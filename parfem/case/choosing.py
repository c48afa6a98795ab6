"""From the names in a case to their records and options. What does not go together is refused by name."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from parfem.case.catalogue import ESTIMATORS, FEATURES, METHODS, Key, MethodRecord
from parfem.case.sections import Adapt, Case, Steps
from parfem.formulas import Parameters, parse
from parfem.parallel.errors import InputError

_OF_A_BREAKING_LOAD, _TOLERANCE_TIMES_CELLS = 0.05, 0.1


def method_record(case: Case) -> MethodRecord:
    physics = case.physics
    records = {record.method: record for record in METHODS if record.model == physics.model}
    if physics.method is None:
        preferred = [
            record for record in records.values() if record.default_if_incompressible and _is_incompressible(case)
        ]
        record = [*preferred, *records.values()][0]
    elif physics.method in records:
        record = records[physics.method]
    else:
        raise InputError(
            f'physics.method: "{physics.method}" does not go with the {physics.model} model; '
            f"choose from {', '.join(records)}"
        )
    if physics.degree not in record.degrees:
        raise InputError(
            f"physics.degree: the {record.method} method for {record.model} does not support degree {physics.degree}; "
            f"use degree {record.degrees[0]}"
        )
    if case.aims_at_failure and not record.failure_class:
        raise InputError(
            f'adapt.goal: "failure" does not go with the {record.model} model; for a metal, set model = "plasticity" '
            'and give its yield_stress, or for a brittle material model = "fracture"'
        )
    _require_taken(case, record)
    return record


def _require_taken(case: Case, record: MethodRecord) -> None:
    """Refuse those of the `FEATURES` that the case uses and the method does not take."""
    used = {
        "axisymmetric": 'physics.plane = "axisymmetric"' if case.physics.is_axisymmetric else None,
        "temperature": None if case.physics.temperature is None else "physics.temperature",
        "inertia_relief": "physics.inertia_relief" if case.physics.inertia_relief else None,
        "load_case": "load_case" if case.load_case else None,
        "section": "section" if case.section else None,
    }
    for number, entry in enumerate(case.boundary):
        used |= {
            name: f"boundary[{number}].{name}" for name in FEATURES if getattr(entry, name, None) not in (None, False)
        }
    pressing = [f"joint[{number}]" for number, joint in enumerate(case.joint) if joint.kind == "contact"]
    if pressing and not _is_solid(record):
        raise InputError(f'{pressing[0]}.kind: only solids are in contact; give "bonded" or "free"')
    if case.bolt and not _is_solid(record):
        raise InputError("bolt: it is for solids only; remove it")
    if pressing or case.bolt:
        used["contact"] = f'{pressing[0]}.kind = "contact"' if pressing else "bolt"
    for feature, key in used.items():
        takers = [other for other in METHODS if feature in other.takes]
        # A key of another kind of model is refused later, with that model's own keys.
        is_foreign = key and key.startswith("boundary") and _is_solid(record) != _is_solid(takers[0])
        if key and record not in takers and not is_foreign:
            others = [other.method for other in takers if other.model == record.model]
            cure = f', or use method = "{others[0]}"' if others else ""
            raise InputError(f"{key}: {record.model} by the {record.method} method does not take it; remove it{cure}")


def _is_solid(record: MethodRecord) -> bool:
    return "diffusion" not in record.model


def _is_incompressible(case: Case) -> bool:
    ratios, parameters = [(entry.model_extra or {}).get("nu") for entry in case.material], Parameters(case.parameters)
    with suppress(InputError):  # a bad value is reported with its key later
        constants = [parse(nu, "nu", parameters).constant for nu in ratios if isinstance(nu, float | str)]
        return case.physics.plane != "stress" and 0.5 in constants
    return False


def with_defaults(case: Case, record: MethodRecord, dim: int) -> Case:
    """The case with its goal's steps, and with the method's own tolerance if it has none."""
    adapt = case.adapt or Adapt()
    if record.tolerances is not None and "tolerance" not in adapt.model_fields_set:
        tolerance = _OF_A_BREAKING_LOAD if case.aims_at_failure else record.tolerances[dim - 2]
        case = case.model_copy(update={"adapt": (adapt := adapt.model_copy(update={"tolerance": tolerance}))})
    if not case.aims_at_failure or not record.fails_on_a_path:
        return case.model_copy(update={"steps": None}) if case.aims_at_failure else case
    # The crack's own cells leave an error that no length removes, so a tighter tolerance needs more of them.
    enough = next((count for count in (2, 4) if count * adapt.tolerance >= _TOLERANCE_TIMES_CELLS), 8)
    cells = {"cells_per_length": getattr(case.physics, "cells_per_length", None) or enough}
    steps = case.steps if case.follows_path else Steps(control="path")
    return case.model_copy(update={"steps": steps, "physics": case.physics.model_copy(update=cells)})


def allowed_estimators(record: MethodRecord, degree: int, shapes: Sequence[str]) -> list[str]:
    return [
        n for n in record.estimators if degree in ESTIMATORS[n].degrees and set(shapes) <= set(ESTIMATORS[n].shapes)
    ]


def value_of(case: Case, key: Key) -> Any:
    """What the case gives, or the key's default."""
    table, name = key.path.split(".")
    return getattr(getattr(case, table), name, key.default)


def options(case: Case, own: Sequence[Key], known: Mapping[str, Key], what: str) -> dict[str, Any]:
    """The keyword arguments from the `own` keys. Any other of the `known` ones is refused; `what` names the choice."""
    given = {}
    for key in known.values():
        table, name = key.path.split(".")
        if name in getattr(getattr(case, table), "model_fields_set", ()) and value_of(case, key) is not None:
            if key not in own:
                raise InputError(f"{key.path}: {what} has no use for it; remove it")
            given[name] = value_of(case, key)
    return given
