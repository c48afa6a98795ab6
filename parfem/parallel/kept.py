"""Keeping what a collective function has found. A cached property would hide that its first use communicates."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

Owner = TypeVar("Owner")
Found = TypeVar("Found")


def kept(function: Callable[[Owner], Found]) -> Callable[[Owner], Found]:
    """A function of one object, whose result stays with that object. All ranks must still make every call."""

    @wraps(function)
    def once(owner: Owner) -> Found:
        found = vars(owner).setdefault("_kept", {})
        if function not in found:
            found[function] = function(owner)
        return found[function]

    return once
