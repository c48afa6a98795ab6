"""The head of the report: how the run ended, what to doubt, and the numbers that the user came for."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parfem.case.sections import Case
from parfem.parallel.errors import shown_point
from parfem.report.document import table, text, warning
from parfem.verdict.formatting import (
    Record,
    checked,
    extremes,
    failure_readings,
    joint_readings,
    motion_readings,
    readings,
    relative_estimate,
    rounded_forces,
    run_readings,
    safety_readings,
    section_readings,
    verdict,
)
from parfem.verdict.numbers import shown, with_error

_STATES = {"converged": "within the tolerance", "unconverged": "not within the tolerance"}
_NOISE = 1e-10
_SINGULAR = "singular: it does not converge"


def verdict_parts(case: Case, summary: dict[str, Any]) -> Iterator[str]:
    # A run that converged with warnings has not earned the colour of success.
    status = "doubted" if summary["status"] == "converged" and summary.get("warnings") else summary["status"]
    words = " ".join([*verdict(summary).splitlines(), summary.get("message", "")])
    yield f'<p class="status verdict {text(status)}">{text(words)}</p>'
    yield from (warning(each["message"]) for each in summary.get("warnings", ()))
    if "note" in summary:
        yield f"<p>{text(summary['note'])}</p>"
    if not summary["cycles"]:
        yield "<p>No solve has finished.</p>"
        return
    last = summary["cycles"][-1]
    if facts := list(_facts(summary)):
        yield table(facts)
    if "load_cases" in last:
        yield from _load_cases(last)
    if values := list(_values(case, summary)):
        heading = " ".join(filter(None, [last.get("load_case"), "in the last step" * bool(case.steps)]))
        yield table(values, [heading, "value", "estimated error", "", "at"], "facts values")
    if spots := last.get("singular_spots"):
        yield _singular_spots(spots)
    if last["reactions"] or last.get("loads"):
        yield from _balance(case, last)


def _load_cases(last: Record) -> Iterator[str]:
    """Side by side, without the places."""
    columns = {name: dict(_compared(entry)) for name, entry in last["load_cases"].items()}
    labels = list(dict.fromkeys(label for column in columns.values() for label in column))
    rows = (
        [name + " (governs)" * (name == last["load_case"]), *map(each.get, labels)] for name, each in columns.items()
    )
    yield table(rows, ["load case", *labels], "facts balance")


def _compared(entry: Record) -> Iterator[tuple[str, str]]:
    if failure := entry.get("failure"):
        yield "load factor at failure", checked(failure["factor"], failure)
    for label, key in {"safety factor": "safety_factor", "peak von Mises stress": "peak"}.items():
        if found := entry.get(key):
            yield label, "singular" if "spot" in found else checked(found["value"], found)
    for name, section in entry.get("sections", {}).items():
        yield f"{name}: membrane plus bending", checked(section["membrane_plus_bending"], section)
    for name, value in entry["probes"].items():
        yield f"probe {name}", checked(value, entry.get("probe_checks", {}).get(name))


def _values(case: Case, summary: dict[str, Any]) -> Iterator[list[Any]]:
    last = summary["cycles"][-1]
    last = last | last.get("load_cases", {}).get(last.get("load_case"), {})

    def row(label: str, value: Any, check: dict[str, Any] | None, at: list[float] | None) -> list[Any]:
        error, state = "not known", ""
        if check is not None and check["state"] == "singular":
            error, state = "without limit", _SINGULAR
        elif check is not None and check["error"] is not None:
            value, error = with_error(value, check["error"])
            error, state = f"± {error}", _STATES[check["state"]]
            if summary.get("tolerance", 0) is None:
                state = state.replace("the tolerance", "1%")
        return [label, value, error, state, at and shown_point(at, last.get("diagonal", 0))]

    for label, entry in sorted(extremes(last), key=lambda each: each[0].startswith("largest")):
        value, at = (None, entry["spot"]["at"]) if "spot" in entry else (entry["value"], entry["at"])
        yield row(label[0].upper() + label[1:], value, entry if "state" in entry else None, at)
    probes = {probe.name: probe for probe in case.probe}
    for name, value in last["probes"].items():
        field, at = (probes[name].field, probes[name].at) if name in probes else (None, None)
        label, check = f"Probe {name}" + f" ({field})" * bool(field), last.get("probe_checks", {}).get(name)
        sides = {f"{label} in {side}": each for side, each in (check or {}).get("sides", {}).items()}
        yield from (row(title, each, check, at) for title, each in (sides or {label: value}).items())


def _singular_spots(spots: list[dict[str, Any]]) -> str:
    places = _without_noise([spot["at"] for spot in spots])
    causes = [spot["cause"] + "; give mesh.geometry" * ("faceted" in spot["cause"]) for spot in spots]
    rows = table(zip([spot["value"] for spot in spots], places, causes), ["on this mesh", "at", "cause"])
    title = f"Singular spots, which grow without limit: {'; '.join(dict.fromkeys(spot['cause'] for spot in spots))}"
    return f"<details><summary>{text(title)}</summary>{rows}</details>"


def _without_noise(values: list[Any]) -> list[Any]:
    """With 0 for what is only the rounding of the largest, which would draw the eye."""
    floor = _NOISE * max((np.abs(value).max() for value in values if value is not None), default=0)
    return [value if value is None else np.where(np.abs(value) < floor, 0.0, value).tolist() for value in values]


def _facts(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    last = summary["cycles"][-1]
    yield from ((label[0].upper() + label[1:], value) for label, value in safety_readings(last))
    if (error := relative_estimate(last, "confirmed_estimate") or relative_estimate(last)) is not None:
        wanted = f", for a tolerance of {100 * summary['tolerance']:.3g}%" if summary.get("tolerance") else ""
        yield "Estimated error", f"{100 * error:.3g}% in the {'goal' if 'goal' in last else 'energy norm'}{wanted}"
    of_cracks = {
        key: last[key] for key in ("cracks", "crack_area", "max_plastic_strain", "dissipation", "work") if key in last
    }
    of_peak_load = [
        reading
        for reading in run_readings(summary)
        if reading[0] == "peak load" or ("first_damage" in summary and reading[0].startswith("load factor"))
    ][::-1]
    for label, value in (
        *reversed([*failure_readings(last)]),
        *of_peak_load,
        *section_readings(last),
        *motion_readings(last),
        *readings(of_cracks),
        *joint_readings(last),
    ):
        yield label[0].upper() + label[1:], value


def _balance(case: Case, record: Record) -> Iterator[str]:
    loads, reactions, reaction_moments = rounded_forces(record).values()
    names = [*(f"Load {name}" for name in loads), *(f"Reaction {name}" for name in reactions)]
    forces = [*(load["force"] for load in loads.values()), *reactions.values()]
    moments = [*(load["moment"] for load in loads.values()), *map(reaction_moments.get, reactions)]
    columns = {"force" if isinstance(forces[0], list) else "inflow": forces}
    if any(moment is not None for moment in moments) and not case.physics.is_axisymmetric:
        columns["moment about the origin"] = moments
    if "loads" in record:
        names.append("Sum")
        for values in columns.values():
            values.append(None if None in values else np.sum(values, axis=0).tolist())
    columns = {heading: _without_noise(values) for heading, values in columns.items()}
    if loads:
        columns["area"] = [*(load["area"] for load in loads.values()), *[""] * (len(names) - len(loads))]
    when = f" at t = {shown(record['t'])}" * bool(case.steps) + f" in load case {record.get('load_case')}" * bool(
        case.load_case
    )
    yield f"<h2>Loads against reactions{text(when)}</h2>"
    yield table(zip(names, *columns.values()), ["", *columns], "facts balance")
    yield f"<p>{_meaning_of_the_sum(case, record)}</p>"


def _meaning_of_the_sum(case: Case, record: Record) -> str:
    physics = case.physics
    if "loads" not in record:
        return "This run did not store its loads."
    is_manufactured = case.exact is not None and physics.source is None and physics.body_force is None
    given = [
        key
        for key in ("body_force", "gravity", "spin", "source", "velocity", "inertia_relief")
        if getattr(physics, key, None)
    ]
    others = [f"physics.{key}" for key in given] + ["the source that [exact] needs"] * is_manufactured
    words = (
        f"The sum balances what is not listed: {', '.join(others)}." if others else "In equilibrium the sum is zero."
    )
    is_revolved_solid = physics.is_axisymmetric and any(isinstance(f, list) for f in record["reactions"].values())
    return (
        words + " The ring's hoop stress takes up the radial forces, so this holds along y alone." * is_revolved_solid
    )
