"""Numbers as people read them: with as many digits as their error supports, and 0 for what is only rounding."""

import math
from typing import Any

import numpy as np

from parfem.io.files import printable

_MOST_DIGITS = 6
_DIGITS_OF_FORCES = 5  # of the largest: the linear solver balances them no better
_ROUND_OFF = 1e-12  # of a vector's largest component


def shown(value: Any) -> str:
    """Anything whose error is not known."""
    match value:
        case dict():
            return ", ".join(f"{name} = {shown(part)}" for name, part in value.items())
        case list():
            noise = _ROUND_OFF * max((abs(part) for part in value if isinstance(part, float)), default=0)
            parts = (0.0 if isinstance(part, float) and abs(part) < noise else part for part in value)
            return f"[{', '.join(map(shown, parts))}]"
        case float():
            return f"{value:.{_MOST_DIGITS}g}"
        case int():
            return f"{value:,}"
    return "-" if value is None else printable(value)


def with_error(value: float | list[float], error: float | None) -> tuple[str, str]:
    """The two, such as "121" and "3". The error is rounded up to one digit, or to two if it starts with a 1."""
    size = float(np.max(np.abs(np.array(value, float))))
    if error is None or not math.isfinite(size):
        return shown(value), ""
    finest = _place(size) + 1 - _MOST_DIGITS
    if error < 10.0**finest / 2:
        return shown(_rounded(value, finest)), "0"
    place = max(_place(error / 2), finest)
    return _to_place(value, place), _to_place(math.ceil(error / 10.0**place - 1e-9) * 10.0**place, place)


def beside(value: Any, largest: float) -> Any:
    """A force or moment, rounded as the `largest` of its kind is."""
    return (
        value
        if value is None or not 0 < largest < math.inf
        else _rounded(value, _place(largest) + 1 - _DIGITS_OF_FORCES)
    )


def _place(value: float) -> int:
    """The power of ten of the first digit."""
    return math.floor(math.log10(max(value, 1e-290)))


def _rounded(value: Any, place: int) -> Any:
    return [_rounded(part, place) for part in value] if isinstance(value, list) else round(float(value), -place) + 0.0


def _to_place(value: float | list[float], place: int) -> str:
    """With the zeros at its end, which are digits too."""
    if isinstance(value, list):
        return f"[{', '.join(_to_place(part, place) for part in value)}]"
    if not (value := round(value, -place)):
        return "0"
    if place >= -_MOST_DIGITS - 1 and abs(value) < 10**_MOST_DIGITS:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{_place(abs(value)) - place}e}"
