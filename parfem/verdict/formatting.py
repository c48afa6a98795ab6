"""How a summary's values read, on the terminal and in the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parfem.io.files import printable
from parfem.parallel.errors import shown_point
from parfem.verdict.numbers import beside, shown, with_error

Record = dict[str, Any]  # an entry of the summary's cycles
_MOST_SPOTS_SHOWN = 3
_DETAILS = ("loads", "reaction_moments", "singular_spots", "largest_principal", "mass")
VERDICTS = {
    "converged": "Converged.",
    "limit": "A cap in [adapt] came before the tolerance.",
    "stopped": "Stopped at a checkpoint.",
    "running": "Unfinished: the run is still going, or was killed.",
    "failed": "Failed.",
}


def relative_estimate(record: Record, key: str = "estimate") -> float | None:
    """Over the goal, or over the solution's norm. Summaries of release 0.1.0 have only the energy for that."""
    reference = abs(record["goal"]) if "goal" in record else solution_norm(record)
    return None if record.get(key) is None or not reference else record[key] / reference


def solution_norm(record: Record) -> float:
    return record.get("norm", max(record["energy"], 0) ** 0.5)


def verdict(summary: dict[str, Any]) -> str:
    text, count = VERDICTS.get(summary["status"], summary["status"]), len(summary.get("warnings", ()))
    last = summary["cycles"][-1] if summary["cycles"] else None
    error = last and (relative_estimate(last, "confirmed_estimate") or relative_estimate(last))
    estimated = f"; the estimated error is {100 * error:.3g}%" if error and error < 10 else ""
    if summary["status"] == "converged" and summary.get("tolerance", 0) is None:
        text = f"Solved once, with no tolerance{estimated}."
    elif summary["status"] == "limit" and "cap" in summary:
        text = f"A cap in [adapt] came before the tolerance: {summary['cap']}{estimated}."
    elif summary["status"] == "limit" and "path-unfinished" in [each["code"] for each in summary.get("warnings", ())]:
        text = "The path ended early."
    elif summary["status"] == "limit" and "first_damage" in summary:
        text = "The failure load is not within the tolerance."
    elif summary["status"] == "limit" and last and "failure" in last:
        text = "The part collapses before it carries the whole load."
    if spot := _singular_peak(last or {}):
        has_no_goal = "singular-peak" in [each["code"] for each in summary["warnings"]] and text == "Converged."
        text = "It has no peak to converge to." if has_no_goal else text
        place = shown_point(spot["at"], summary["cycles"][-1].get("diagonal", 0))
        text = f"The highest stress is singular, at {spot['cause']} near {place}.\n{text}"
    if summary["status"] in ("converged", "limit") and len((last or {}).get("load_cases", ())) > 1:
        text = f'Load case "{printable(summary["cycles"][-1]["load_case"])}" governs.\n{text}'
    return f"{text[:-1]}, with {count} warning{'s' * (count > 1)}." if count else text


def _singular_peak(record: Record) -> dict[str, Any] | None:
    return None if record.get("max_damage") else record.get("peak", {}).get("spot")


def run_readings(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Those of the last solve and of its load cases, and then of the peak load."""
    last = summary["cycles"][-1] if summary["cycles"] else {}
    if cases := last.get("load_cases"):
        yield from safety_readings(last)
        yield from (
            (f"{printable(n)}: {label}", text) for n, each in cases.items() for label, text in readings(_brief(each))
        )
    else:
        yield from readings(last)
    for peak in (record for record in summary["cycles"] if record["step"] == summary.get("peak_step")):
        loads = {f"force on {name}": load["force"] for name, load in peak.get("loads", {}).items()}
        forces = loads or {f"reaction of {name}": force for name, force in peak["reactions"].items()}
        yield "peak load", f"in step {peak['step']}, {shown({'t': peak['t'], **forces})}"
    if "first_damage" in summary:
        yield "load factor at first damage", f"about {_roughly(summary['first_damage'])}"
        yield from failure_readings({"failure": summary.get("failure")})


def _brief(entry: Record) -> Record:
    """One of several load cases, without what only the summary has room for."""
    return {key: entry[key] for key in entry if key not in _DETAILS}


def readings(record: Record) -> Iterator[tuple[str, str]]:
    """The values that the user has named or came for, with their labels."""
    yield from safety_readings(record)
    for name, value in record.get("probes", {}).items():
        yield f"probe {printable(name)}", checked(value, record.get("probe_checks", {}).get(name))
    yield from section_readings(record)
    yield from _forces(record)
    yield from motion_readings(record)
    yield from joint_readings(record)
    for name, crack in record.get("cracks", {}).items():
        yield f"crack {printable(name)}", shown(_given(crack))
    for key in ("crack_area", "max_plastic_strain", "dissipation", "work"):
        if key in record:
            yield key.replace("_", " ").replace("max", "largest"), shown(record[key])
    yield from failure_readings(record)
    for label, entry in extremes(record):
        yield label, _located(entry, record.get("diagonal", 0))
    for spot in record.get("singular_spots", ())[:_MOST_SPOTS_SHOWN]:
        cure = "; give mesh.geometry" if "faceted" in spot["cause"] else ""
        yield (
            f"singular at {shown_point(spot['at'], record.get('diagonal', 0))}",
            f"{_roughly(spot['value'])} and without limit, at {spot['cause']}{cure}",
        )


def safety_readings(record: Record) -> Iterator[tuple[str, str]]:
    materials, extent = record.get("safety_factor", {}).get("materials", {}), record.get("diagonal", 0)
    for name, entry in sorted(materials.items(), key=lambda each: each[1]["value"]):
        place = f" at {shown_point(entry['at'], extent)}"
        if spot := entry.get("spot"):
            text = f"none; any load yields it at {spot['cause']} near {shown_point(spot['at'], extent)}"
            if entry["error"] is not None:
                text += f". Elsewhere it is {' ± '.join(with_error(entry['value'], entry['error']))}{place}"
        else:
            text = checked(entry["value"], entry, place)
        yield (
            "safety factor against yield" + f" of {name}" * (len(materials) > 1),
            text + _whose(record["safety_factor"]),
        )


def _whose(entry: dict[str, Any]) -> str:
    return f', in load case "{printable(entry["load_case"])}"' if "load_case" in entry else ""


def section_readings(record: Record) -> Iterator[tuple[str, str]]:
    for name, entry in record.get("sections", {}).items():
        membrane, both, in_wall = (
            with_error(entry[key], entry["error"])[0]
            for key in ("membrane", "membrane_plus_bending", "bending_in_wall")
        )
        text = f"membrane = {membrane}, membrane plus bending = {checked(entry['membrane_plus_bending'], entry)}"
        text += f", or {in_wall} if only the stresses in the wall bend" * (in_wall != both)
        yield f"section {printable(name)}", text + _whose(entry)


def motion_readings(record: Record) -> Iterator[tuple[str, str]]:
    """Of a free body."""
    if "mass" in record:
        yield "mass", f"{shown(record['mass'])} at {shown_point(record['centre_of_mass'], record.get('diagonal', 0))}"
    if "acceleration" in record:
        rates, length = (record["acceleration"], record["angular_acceleration"]), record.get("diagonal", 1)
        largest = max(_largest([rates[0]]), length * _largest([rates[1]]))
        yield "acceleration", shown(beside(rates[0], largest))
        yield "angular acceleration", shown(beside(rates[1], largest / length))


def joint_readings(record: Record) -> Iterator[tuple[str, str]]:
    joints = record.get("joints", {})
    largest = _largest([*record.get("reactions", {}).values(), *(joint["force"] for joint in joints.values())])
    for name, joint in joints.items():
        parts = [f"force = {shown(beside(joint['force'], largest))}", f"area in touch = {_roughly(joint['area'])}"]
        if joint["area"] and joint["pressure"] is not None:
            check = record.get("joint_checks", {}).get(name)
            is_singular = check and check["state"] == "singular"
            pressure = checked(joint["pressure"], check) if check else _roughly(joint["pressure"])
            pressure = "without limit" if is_singular else pressure
            place = f" at {shown_point(check['at'], record.get('diagonal', 0))}" if check else ""
            parts += [f"largest pressure = {pressure}{place}"]
            parts += [f"largest slip = {_roughly(joint['slip'])}"] * ("load_factor" not in record)
        yield f"joint {printable(name)}", ", ".join(parts)
    for name, bolt in record.get("bolts", {}).items():
        yield f"bolt {printable(name)}", f"force = {checked(bolt['force'], record.get('bolt_checks', {}).get(name))}"


def failure_readings(record: Record) -> Iterator[tuple[str, str]]:
    if first := record.get("first_yield"):
        extent = record["diagonal"]
        if spot := first.get("spot"):
            text = f"none; any load yields it at {spot['cause']} near {shown_point(spot['at'], extent)}"
        else:
            text = checked(first["factor"], first, f" at {shown_point(first['at'], extent)}")
        yield "load factor at first yield", text
    if failure := record.get("failure"):
        yield "load factor at failure", checked(failure["factor"], failure) + _whose(failure)


def extremes(record: Record) -> Iterator[tuple[str, dict[str, Any]]]:
    """The entries of the largest values, with their labels."""
    if "highest_temperature" in record:
        yield "highest temperature", record["highest_temperature"]
    if "largest_displacement" in record:
        yield "largest displacement", record["largest_displacement"]
    # Once a part has begun to fail, its largest stress is where the damage ends, and says nothing.
    if record.get("max_damage") or not (peak := record.get("peak")):
        return
    if "largest_principal" in record:
        yield "largest principal stress", record["largest_principal"]
    yield "peak von Mises stress", peak
    if "elsewhere" in peak:
        yield "highest summit elsewhere", peak["elsewhere"]
    if spreading := peak.get("spreading"):
        yield f"from how {printable(spreading['load'])} is spread", spreading
        if spreading["away"]["value"] != peak["value"]:
            yield "highest away from that load", spreading["away"]


def rounded_forces(record: Record) -> Record:
    """Its loads and reactions, without the digits that are only the linear solver's."""
    loads, reactions, moments = (record.get(key, {}) for key in ("loads", "reactions", "reaction_moments"))
    force = _largest([*reactions.values(), *(load["force"] for load in loads.values())])
    moment = _largest([*moments.values(), *(load["moment"] for load in loads.values())])
    if length := record.get("diagonal"):
        force, moment = max(force, moment / length), max(moment, force * length / 10)
    return {
        "loads": {
            name: load | {"force": beside(load["force"], force), "moment": beside(load["moment"], moment)}
            for name, load in loads.items()
        },
        "reactions": {name: beside(value, force) for name, value in reactions.items()},
        "reaction_moments": {name: beside(value, moment) for name, value in moments.items()},
    }


def _forces(record: Record) -> Iterator[tuple[str, str]]:
    forces, checks = rounded_forces(record), record.get("reaction_checks", {})
    for name, load in forces["loads"].items():
        yield f"load {printable(name)}", shown(_given(load))
    for name, force in forces["reactions"].items():
        yield f"reaction {printable(name)}", checked(force, checks.get(name))
    for name, moment in forces["reaction_moments"].items():
        yield f"reaction moment {printable(name)}", shown(moment)


def _largest(values: list[Any]) -> float:
    return max((float(np.abs(value).max()) for value in values if value is not None), default=0.0)


def _given(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: part for key, part in entry.items() if part is not None}


def _roughly(value: float | None) -> str:
    return shown(value and float(f"{value:.3g}"))


def _located(entry: dict[str, Any], extent: float) -> str:
    if spot := entry.get("spot"):
        return f"none; it grows without limit at {spot['cause']} near {shown_point(spot['at'], extent)}"
    place = f" at {shown_point(entry['at'], extent)}"
    return checked(entry["value"], entry, place) if "state" in entry else _roughly(entry["value"]) + place


def checked(value: Any, check: dict[str, Any] | None, place: str = "") -> str:
    """A value with what is known of its error."""
    if check is None:
        return shown(value) + place
    if sides := check.get("sides"):
        own = {key: part for key, part in check.items() if key != "sides"}
        return "; ".join(f"{checked(each, own)} in {printable(name)}" for name, each in sides.items()) + place
    if check["state"] == "singular":
        return f"{shown(value)}{place} (singular: it does not converge)"
    text, error = with_error(value, check["error"])
    if not error:
        return f"{text}{place} ({check.get('note', 'its error is not known')})"
    return (
        text + f" ± {error}" * (error != "0") + place + " (not within the tolerance)" * (check["state"] != "converged")
    )
