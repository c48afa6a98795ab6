"""How a summary's values read, on the terminal and in the report."""

from collections.abc import Iterator
from typing import Any

from parfem.io.files import printable
from parfem.study.progress import Record

VERDICTS = {
    "converged": "Converged.",
    "limit": "A cap in [adapt] came before the tolerance.",
    "stopped": "Stopped at a checkpoint.",
    "running": "Unfinished: the run is still going, or was killed.",
    "failed": "Failed.",
}


def verdict(summary: dict[str, Any]) -> str:
    text, count = VERDICTS.get(summary["status"], summary["status"]), len(summary.get("warnings", ()))
    return f"{text[:-1]}, with {count} warning{'s' * (count > 1)}." if count else text


def shown(value: Any) -> str:
    match value:
        case dict():
            return ", ".join(f"{name} = {shown(part)}" for name, part in value.items())
        case list():
            return f"[{', '.join(map(shown, value))}]"
        case float():
            return f"{value:.6g}"
        case int():
            return f"{value:,}"
    return "-" if value is None else printable(value)


def readings(record: Record) -> Iterator[tuple[str, str]]:
    """The values that the user has named, with their labels."""
    for kind in ("probe", "reaction", "crack"):
        for name, value in record.get(f"{kind}s", {}).items():
            yield f"{kind} {printable(name)}", shown(value)
