"""A case's tables as the plain values that a case file or JSON holds."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel


def plain(value: Any) -> Any:
    """A copy made of dicts, lists, numbers and text. Keys that are None, or were never given, are left out."""
    match value:
        case BaseModel():
            aliases = {key: field.alias for key, field in type(value).model_fields.items()}
            return plain({aliases.get(key) or key: part for key, part in value if key in value.model_fields_set})
        case Mapping():
            return {key: plain(part) for key, part in value.items() if part is not None}
        case list() | tuple():
            return [plain(part) for part in value]
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case os.PathLike():
            return os.fspath(value)
    return value


def as_written(now: Any, read: Any, written: Any) -> Any:
    """The values `now`, in the words in which they were `written` wherever they are still those that were `read`."""
    if now == read:
        return plain(written)
    if isinstance(now, dict) and isinstance(read, dict) and isinstance(written, dict):
        return {key: as_written(part, read.get(key), written.get(key)) for key, part in now.items()}
    if isinstance(now, list) and isinstance(read, list):
        written = written if isinstance(written, list) and len(written) == len(read) else [written]
        return [*map(as_written, now, read, written), *now[len(written) :]] if len(written) == len(read) else now
    return now
