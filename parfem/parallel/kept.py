"""Keeping what a collective function has found. A cached property would hide that its first use communicates."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import TypeVar

Owner = TypeVar("Owner")
Found = TypeVar("Found")


def kept(function: Callable[[Owner], Found]) -> Callable[[Owner], Found]:
    """A function of one object, whose result stays with that object. All ranks must still make every call."""

    @wraps(function)
    def once(owner: Owner) -> Found:
        return kept_by(owner, function, lambda: function(owner))

    return once


def kept_by(owner: object, key: Hashable, find: Callable[[], Found]) -> Found:
    """What `find` gives, once for each `key`. If it communicates, the keys must be alike on all ranks."""
    found = vars(owner).setdefault("_kept", {})
    if key not in found:
        found[key] = find()
    return found[key]
