"""How a summary's values read, on the terminal and in the report."""

from collections.abc import Iterator
from typing import Any

from parfem.io.files import printable
from parfem.parallel.errors import shown_point

Record = dict[str, Any]  # an entry of the summary's cycles
_MOST_SPOTS_SHOWN = 3
_ROUND_OFF = 1e-12  # of a vector's largest component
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
    return f"{text[:-1]}, with {count} warning{'s' * (count > 1)}." if count else text


def shown(value: Any) -> str:
    match value:
        case dict():
            return ", ".join(f"{name} = {shown(part)}" for name, part in value.items())
        case list():
            noise = _ROUND_OFF * max((abs(part) for part in value if isinstance(part, float)), default=0)
            parts = (0.0 if isinstance(part, float) and abs(part) < noise else part for part in value)
            return f"[{', '.join(map(shown, parts))}]"
        case float():
            return f"{value:.6g}"
        case int():
            return f"{value:,}"
    return "-" if value is None else printable(value)


def run_readings(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Those of the last solve, and then of the peak load."""
    yield from readings(summary["cycles"][-1] if summary["cycles"] else {})
    for peak in (record for record in summary["cycles"] if record["step"] == summary.get("peak_step")):
        loads = {f"force on {name}": load["force"] for name, load in peak.get("loads", {}).items()}
        forces = loads or {f"reaction of {name}": force for name, force in peak["reactions"].items()}
        yield "peak load", f"in step {peak['step']}, {shown({'t': peak['t'], **forces})}"


def readings(record: Record) -> Iterator[tuple[str, str]]:
    """The values that the user has named or came for, with their labels."""
    checks = record.get("probe_checks", {})
    for kind in ("probe", "load", "reaction", "crack"):
        for name, value in record.get(f"{kind}s", {}).items():
            given = {key: part for key, part in value.items() if part is not None} if isinstance(value, dict) else value
            check = _checked(checks[name]) if kind == "probe" and name in checks else ""
            yield f"{kind} {printable(name)}", shown(given) + check
    for name, moment in record.get("reaction_moments", {}).items():
        yield f"reaction moment {printable(name)}", shown(moment)
    for key in ("crack_area", "dissipation", "work"):
        if key in record:
            yield key.replace("_", " "), shown(record[key])
    # Once a part has begun to fail, its largest stress is where the damage ends, and says nothing.
    if (peak := record.get("peak")) and not record.get("dissipation"):
        yield "peak von Mises stress", f"{shown(peak['value'])} at {shown_point(peak['at'])}{_checked(peak)}"
    for spot in record.get("singular_spots", ())[:_MOST_SPOTS_SHOWN]:
        cure = "; give mesh.geometry" if "faceted" in spot["cause"] else ""
        place, value = shown_point(spot["at"]), shown(spot["value"])
        yield f"singular at {place}", f"{value} and without limit, at {spot['cause']}{cure}"


def _checked(check: dict[str, Any]) -> str:
    if check["state"] == "singular":
        return " (singular: it does not converge)"
    if check["error"] is None:
        return " (its error is not known)"
    return f" (error about {check['error']:.2g}{', not within the tolerance' * (check['state'] != 'converged')})"
