"""From a case's [[load_case]] entries to their problems."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from parfem.case.messages import require_distinct, suggestion
from parfem.case.sections import Case
from parfem.conditions.condition import Condition, FacetTerm, Support
from parfem.formulas import Expression
from parfem.methods.problem import Loads, Problem
from parfem.parallel.errors import InputError, warn

_OF_THE_BODY = ("gravity", "spin", "body_force", "source", "temperature")  # named by their keys of [physics]


def problems_of(case: Case, problem: Problem) -> dict[str, Problem]:
    """By name. A prescribed value is a load if any load case names it, and else a part of the body."""
    require_distinct("load_case", [entry.name for entry in case.load_case])
    if case.exact is not None:
        raise InputError("load_case: an [exact] solution belongs to one set of loads; remove one of the two")
    of_body = [key for key in _OF_THE_BODY if getattr(case.physics, key) is not None]
    loads = [*(load.name for load in problem.loads.on_facets), *of_body]
    known = [*loads, *(each.name for each in problem.supports if _is_moved(each))]
    synonyms = {"weight": "gravity"} if "gravity" in of_body and "weight" not in known else {}
    factors = {}
    for number, entry in enumerate(case.load_case):
        factors[entry.name] = {synonyms.get(name, name): factor for name, factor in entry.factors.items()}
        for name in (name for name in factors[entry.name] if name not in known):
            cure = suggestion(name, known) if known else "add a load, and give it that name"
            raise InputError(f'load_case[{number}].factors: no load is called "{name}"; {cure}')
    named = {name for each in factors.values() for name in each}
    for name in dict.fromkeys(name for name in loads if name not in named):
        warn("idle-load", f'load_case: none names the load "{name}", so it never acts; add it to their factors')
    return {
        name: _combined(replace(problem, load_case=name), dict.fromkeys(named, 0.0) | each)
        for name, each in factors.items()
    }


def _is_moved(support: Condition) -> bool:
    return isinstance(support, Support) and any(value.constant != 0 for value in support.values.values())


def _combined(problem: Problem, factors: Mapping[str, float]) -> Problem:
    def scaled(vector: Sequence[Expression]) -> list[Expression]:
        return [value.times(factors.get(value.key.removeprefix("physics.").partition("[")[0], 0)) for value in vector]

    def acts(vector: Sequence[Expression]) -> bool:
        return any(value.constant != 0 for value in vector)

    given, thermal = problem.loads, problem.kinematics.thermal
    terms = [term for term in given.on_facets if isinstance(term, FacetTerm) and factors.get(term.name)]
    source, accelerations = scaled(given.source or ()), [*filter(acts, map(scaled, given.accelerations))]
    on_facets = [term.times(factors[term.name]) for term in terms]
    supports = [s.times(factors.get(s.name, 1)) if isinstance(s, Support) else s for s in problem.supports]
    loads = Loads(on_facets, source if accelerations or acts(source) else None, accelerations)
    thermal = replace(thermal, factor=factors["temperature"]) if thermal and factors.get("temperature") else None
    return replace(problem, supports=supports, loads=loads, kinematics=replace(problem.kinematics, thermal=thermal))
