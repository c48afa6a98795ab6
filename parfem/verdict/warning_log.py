"""The warnings of a run: those given while it is set up or solved, kept once each for its summary."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from parfem.parallel.errors import ParfemWarning


@contextmanager
def warnings_kept(entries: list[dict[str, str]]) -> Iterator[None]:
    """Add the block's warnings to `entries`, whatever Python's filters say, and show those that are new."""
    actions = [action for action, text, kind, *_ in warnings.filters if issubclass(ParfemWarning, kind) and not text]
    with warnings.catch_warnings():
        warnings.simplefilter("always", ParfemWarning)
        show = warnings.showwarning

        def keep(message: Any, *details: Any, **more: Any) -> None:
            if isinstance(message, ParfemWarning):
                entry = {"code": message.code, "message": str(message)}
                if entry in entries:
                    return
                entries.append(entry)
                if actions[:1] == ["ignore"]:
                    return
            show(message, *details, **more)

        warnings.showwarning = keep
        yield
