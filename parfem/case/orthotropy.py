"""From a case's orthotropic materials, and its isotropic ones beside them, to the properties of one model."""

from typing import Any

from parfem.case.catalogue import MethodRecord
from parfem.case.sections import Case
from parfem.parallel.errors import InputError

# An isotropic property, and those that it stands for.
_ALIKE = {
    "E": ("E1", "E2", "E3"),
    "nu": ("nu12", "nu13", "nu23"),
    "conductivity": ("conductivity1", "conductivity2", "conductivity3"),
}
_SHEARS = ("G12", "G13", "G23")
_OF_SOLIDS = (*_ALIKE["E"], *_ALIKE["nu"], *_SHEARS)


def orthotropic_class(case: Case, record: MethodRecord) -> str | None:
    """The model's class, if any material is orthotropic."""
    for number, entry in enumerate(case.material):
        given = entry.model_extra or {}
        for name in [name for name in (*_OF_SOLIDS, *_ALIKE["conductivity"]) if name in given][:1]:
            key = f"material[{number}].{name}"
            if not record.orthotropic_class:
                raise InputError(f"{key}: {record.model} by the {record.method} method takes only isotropic materials")
            if case.physics.is_axisymmetric:
                raise InputError(f'{key}: plane = "axisymmetric" takes only isotropic materials; model a sector in 3D')
            return record.orthotropic_class
    return None


def spelled_out(case: Case, number: int, dim: int) -> dict[str, tuple[str, Any]]:
    """The orthotropic model's properties that an entry sets, each with the name that the case has for it."""
    entry, key = case.material[number], f"material[{number}]"
    given = dict(entry.model_extra or {})
    values = {each: (name, value) for name, value in given.items() for each in _ALIKE.get(name, [name])}
    values |= dict.fromkeys(_SHEARS, ("E", 0)) if "E" in given else {}
    for group in (_OF_SOLIDS, _ALIKE["conductivity"]):
        if given.keys() & group:
            needed = [name for name in group if _is_needed(name, dim, case.physics.plane == "stress")]
            if missing := [name for name in needed if name not in given]:
                raise InputError(f"{key}: an orthotropic material needs {', '.join(missing)} too; add them")
            if mixed := sorted(given.keys() & _ALIKE):
                raise InputError(
                    f"{key}.{mixed[0]}: the entry is orthotropic, and has its own for each axis; remove it"
                )
            values |= {name: (name, given.get(name, float(name[0] != "n"))) for name in group}
    return values | _axes(entry.axes, key, dim) if entry.axes else values


def _is_needed(name: str, dim: int, is_plane_stress: bool) -> bool:
    return dim == 3 or "3" not in name or (name[0] in "En" and not is_plane_stress)


def _axes(axes: list[list[Any]], key: str, dim: int) -> dict[str, tuple[str, Any]]:
    if len(axes) != dim - 1 or any(len(axis) != dim for axis in axes):
        wanted = (
            "the direction of axis 1, as in [[1, 1]]"
            if dim == 2
            else "those of axes 1 and 2, as in [[1, 1, 0], [0, 0, 1]]"
        )
        raise InputError(f"{key}.axes: give {wanted}")
    rows = axes if dim == 3 else [[*axes[0], 0], [f"-({axes[0][1]})", axes[0][0], 0]]
    return {f"axis{n}{name}": ("axes", value) for n, row in enumerate(rows, 1) for name, value in zip("xyz", row)}
