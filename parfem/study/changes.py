"""How a case may differ from the one with which its run was started."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from mpi4py import MPI

from parfem.case.catalogue import METHOD_KEYS
from parfem.case.choosing import method_record, value_of
from parfem.case.sections import Case
from parfem.formulas import Parameters, parse
from parfem.parallel.errors import InputError, about
from parfem.study.folder import Folder
from parfem.study.study import AnyCase, load_case

_START_ANEW = "start a new one with parfem run"


def require_same_discretisation(before: Case, after: Case) -> None:
    """A checkpoint's forest and state mean nothing on another mesh or with another method."""
    if before.follows_path and not (after.follows_path or after.aims_at_failure):
        raise InputError(f"--set: a run that follows its path cannot go on in equal steps; {_START_ANEW}")
    fixed = _fixed_parts(before)
    for key, value in _fixed_parts(after).items():
        if value != fixed[key]:
            raise InputError(f"--set: {key} cannot change in the middle of a run; {_START_ANEW}")
    # A case that names no method gets one that suits its materials.
    with about("--set"):
        old, new = (method_record(case).method for case in (before, after))
    if old != new:
        raise InputError(
            f'--set: physics.method cannot change in the middle of a run, and this would turn "{old}" into "{new}"; '
            f"{_START_ANEW}"
        )


def _fixed_parts(case: Case) -> dict[str, Any]:
    parameters = Parameters(case.parameters)

    def written_out(formula: float | str | None, key: str) -> Any:
        return None if formula is None else parse(formula, key, parameters).root

    places = {number: entry.where for number, entry in enumerate(case.boundary) if entry.where is not None}
    return {
        "mesh": (case.mesh, written_out(case.mesh.box.remove if case.mesh.box else None, "mesh.box.remove")),
        **{f"physics.{key}": getattr(case.physics, key) for key in ("model", "degree")},
        "physics.plane": case.physics.is_axisymmetric,
        "adapt.goal": case.aims_at_failure,
        "boundary.where": {n: written_out(where, f"boundary[{n}].where") for n, where in places.items()},
        "boundary.at": {number: entry.at for number, entry in enumerate(case.boundary) if entry.at is not None},
        "joint": [(entry.name, entry.between, entry.at, entry.kind) for entry in case.joint],
        "bolt": case.bolt,
        "load_case": [entry.name for entry in case.load_case],
        "physics.temperature.case": getattr(case.physics.temperature, "case", None),
        "boundary.contact": [number for number, entry in enumerate(case.boundary) if getattr(entry, "contact", None)],
        **{key.path: value_of(case, key) for key in METHOD_KEYS.values() if key.shapes_the_state},
    }


def edits_since_start(folder: Folder, case: AnyCase, overrides: Sequence[str], has_mesh: bool) -> str | None:
    """A warning if the case is no longer the one that the folder's run stored. Not collective."""
    with suppress(InputError):
        stored = Case.from_dict(*folder.read_case(), overrides)
        now = load_case(MPI.COMM_SELF, case, overrides, has_mesh)
        if stored.as_dict() == now.as_dict():
            return None
    name = case.path if isinstance(case, Case) else "the case" if isinstance(case, Mapping) else case
    return (
        f"{name} has changed since this job started; the results are those "
        f"of the case as it was then, which {folder.path / 'run.json'} holds"
    )
