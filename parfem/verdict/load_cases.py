"""Which load case leads a cycle, and which governs the run. Everything is collective."""

import math
import warnings
from collections.abc import Callable, Iterable

from parfem.methods.plastic.limit import LimitSolution
from parfem.parallel.errors import ParfemWarning, warn
from parfem.verdict.formatting import Record
from parfem.verdict.goals import Assessments

_OF_THE_MESH = ("step", "cells", "dofs", "imbalance", "shape_gap", "seconds")


def leading(assessments: Assessments) -> str:
    """One that collapses too soon, or else the furthest from the tolerance."""

    def urgency(name: str) -> tuple[bool, float]:
        solution = assessments[name].solution
        if isinstance(solution, LimitSolution) and solution.is_premature:
            return True, -solution.factor
        return False, assessments[name].relative_error()

    return max(assessments, key=urgency) if len(assessments) > 1 else next(iter(assessments))


def joined(records: dict[str, Record], lead: str) -> Record:
    """One entry of "cycles", from that of each load case."""
    if not lead:
        return records[lead]
    own = {name: {key: each[key] for key in each if key not in _OF_THE_MESH} for name, each in records.items()}
    return records[lead] | {"load_case": lead, "load_cases": own}


def for_each(names: Iterable[str], work: Callable[[str], None]) -> None:
    """A warning names the load cases that gave it, unless all did."""
    names, givers = list(names), dict[tuple[str, str], list[str]]()
    if len(names) == 1:
        return work(names[0])
    for name in names:
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always", ParfemWarning)
            work(name)
        for each in given:
            givers.setdefault((getattr(each.message, "code", ""), str(each.message)), []).append(name)
    for (code, message), some in givers.items():
        listed = ", ".join(f'"{name}"' for name in dict.fromkeys(some))
        warn(code, message if set(some) == set(names) else f"in load case {listed}: {message}")


def governed(last: Record) -> Record:
    """The last record, as that of the load case nearest to failing. Its peak and its sections are the worst of any."""
    cases: dict[str, Record] = last["load_cases"]
    has_singular_peak = any("spot" in entry.get("peak", {}) for entry in cases.values())

    def severity(name: str) -> tuple[float, ...]:
        entry = cases[name]
        failure, safety = entry.get("failure", {}).get("factor"), entry.get("safety_factor", {}).get("value")
        # A singular peak grows with the mesh, so it tells less than a section does.
        lines = entry.get("sections", {}).values() if has_singular_peak else ()
        in_walls = max((line["membrane_plus_bending"] or 0 for line in lines), default=0)
        return -(failure or math.inf), in_walls, -(safety or math.inf), _peak_of(entry), entry["energy"]

    name = max(cases, key=severity)
    record = {key: last[key] for key in last if key in _OF_THE_MESH} | cases[name]
    if "failure" in record:
        record["failure"] = record["failure"] | {"load_case": name}
    if rated := [other for other in cases if "safety_factor" in cases[other]]:
        least = min(rated, key=lambda other: cases[other]["safety_factor"]["value"])
        record["safety_factor"] = cases[least]["safety_factor"] | {"load_case": least}
    if "peak" in record:
        worst = max(cases, key=lambda other: _peak_of(cases[other]))
        record["peak"] = cases[worst]["peak"] | {"load_case": worst}
    if "sections" in record:
        record["sections"] = {section: _worst_of(section, cases) for section in record["sections"]}
    return record | {"load_case": name, "load_cases": cases}


def _peak_of(entry: Record) -> float:
    return entry.get("peak", {}).get("value") or 0.0


def _worst_of(section: str, cases: dict[str, Record]) -> Record:
    found = [entry["sections"][section] | {"load_case": name} for name, entry in cases.items() if "sections" in entry]
    return max(found, key=lambda entry: entry["membrane_plus_bending"] or 0)
