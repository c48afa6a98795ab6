"""The messages for values in a case file that are wrong."""

from __future__ import annotations

import difflib
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from parfem.parallel.errors import InputError


def suggestion(word: str, choices: typing.Iterable[str]) -> str:
    """The cure for a wrong `word`: the nearest choice, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower().replace("ö", "o"), by_lower_case, 1)
    return f'did you mean "{by_lower_case[close[0]]}"?' if close else f"choose from {', '.join(by_lower_case.values())}"


def require_distinct(table: str, names: list[str | None]) -> None:
    for number, name in enumerate(names):
        require_new_name(f"{table}[{number}]", name, names[:number], table)


def require_new_name(key: str, name: str | None, earlier: typing.Sequence[str | None], noun: str) -> None:
    if name is not None and name in earlier:
        raise InputError(f'{key}.name: "{name}" is used twice; give each {noun} its own name')


def require_coordinates(key: str, point: typing.Sized, dim: int) -> None:
    if len(point) != dim:
        raise InputError(f"{key}: this mesh needs {dim} coordinates, not {len(point)}; a decimal comma must be a point")


def explain(error: ValidationError, root: type[BaseModel]) -> InputError:
    """One message that names the key and the cure. A misspelt key comes before the gap that it leaves."""
    problem = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    place, value = problem["loc"], problem["input"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    match problem["type"]:
        case "extra_forbidden":
            message = f"unknown key; {suggestion(str(place[-1]), keys_of(section_at(root, place[:-1])))}"
        case "missing":
            message = "this key is missing; add it"
        case "literal_error":
            choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            cure = "leave out the quotes" if value in choices else suggestion(str(value), choices)
            message = f'"{value}" is not a choice; {cure}'
        case "too_short" | "string_too_short":
            message = "must not be empty"
        case "model_type" | "dict_type":
            message = f"must be a table with the keys {', '.join(keys_of(section_at(root, place)))}"
            message = "must be a table of loads, as in { wind = 1.5 }" if place[-1:] == ("factors",) else message
        case "value_error":
            message = str(problem["ctx"]["error"])
        case _:
            message = f"{problem['msg'].replace('Input should', 'must')}, not {str(value)[:60]}"
    return InputError(f"{key}: {message}" if key else message)


def keys_of(section: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


def section_at(root: type[BaseModel], place: tuple[int | str, ...]) -> type[BaseModel]:
    for part in place:
        if isinstance(part, str) and part in root.model_fields:
            root = section_in(root.model_fields[part].annotation) or root
        elif isinstance(part, str):
            root = getattr(root, "section_of_other_keys", root)
    return root


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a field holds, if it holds one, alone or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)
