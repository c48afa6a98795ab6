"""Prescribed displacements and values."""

from parfem.conditions.condition import Condition, Support
from parfem.conditions.kind import Entry, Kind
from parfem.formulas import Expression
from parfem.formulas.values import Formula, Formulas
from parfem.parallel.errors import InputError

_COMPONENTS = ("ux", "uy", "uz")


def _state(entry: Entry) -> list[Condition]:
    keys = [key for key in KIND.keys if key in entry.values]
    if "displacement" in keys and len(keys) > 1:
        raise InputError(f"{entry.key}: give displacement or its components, not both")
    return [Support(*entry.place, {c: value for key in keys for c, value in _prescribed(entry, key).items()})]


def _prescribed(entry: Entry, key: str) -> dict[int, Expression]:
    components = [_COMPONENTS.index(key)] if key in _COMPONENTS else range(entry.components)
    given = entry.values[key]
    values = (
        [given] if not isinstance(given, list) else given * len(components) if entry.is_exact(given, key) else given
    )
    flags = [entry.is_exact(value, key) for value in values]
    parsed = entry.vector([0 if flag else value for flag, value in zip(flags, values)], key, len(components))
    return {c: entry.exact.u[c] if flag and entry.exact else value for c, flag, value in zip(components, flags, parsed)}


KIND = Kind(_state, {"displacement": Formulas, **dict.fromkeys(_COMPONENTS, Formula)}, {"value": Formula})
