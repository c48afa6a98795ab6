"""The kinds of value in a case file, and the messages for values that are wrong."""

from __future__ import annotations

import difflib
import math
import typing
from contextvars import ContextVar
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from parfem.formulas import Parameters, parse
from parfem.parallel.errors import InputError

# The parameters of the case that is being validated.
PARAMETERS: ContextVar[Parameters | None] = ContextVar("parameters", default=None)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def formula(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number, or a formula in quotes")
    return value


def _constant(value: Any) -> float:
    try:
        constant = parse(formula(value), "", PARAMETERS.get()).constant
    except InputError as error:
        raise ValueError(str(error).removeprefix(": ")) from None
    if constant is None:
        raise ValueError("must not depend on x, y, z or t")
    return constant


def _whole(value: Any) -> int:
    constant = _constant(value)
    if not math.isclose(constant, round(constant), rel_tol=1e-12):
        raise ValueError("must be a whole number")
    if abs(constant) > 1e15:
        raise ValueError("is too large; give a number up to 1e15")
    return round(constant)


def _name(value: Any) -> Any:
    if isinstance(value, str) and any(letter < " " for letter in value):
        raise ValueError("a name cannot hold a line break or other control character")
    # Unnamed groups of a mesh file go by their numbers.
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _points(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError("must be a point such as [10, 0, 5], or a list of points")
    return value if isinstance(value[0], list | tuple) else [value]


Formula = Annotated[Any, PlainValidator(formula)]
Formulas = Annotated[list[Formula], BeforeValidator(_listed)]
Number = Annotated[float, BeforeValidator(_constant)]
Points = Annotated[list[list[Number]], BeforeValidator(_points)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_constant)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_constant)]
Share = Annotated[float, Field(gt=0, le=1), BeforeValidator(_constant)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Degree = Annotated[typing.Literal[1, 2], BeforeValidator(_whole)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Names = Annotated[list[Name], Field(min_length=1), BeforeValidator(_listed)]
ANY_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
LISTED = BeforeValidator(_listed)


def suggestion(word: str, choices: typing.Iterable[str]) -> str:
    """The cure for a wrong `word`: the nearest choice, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower().replace("ö", "o"), by_lower_case, 1)
    return f'did you mean "{by_lower_case[close[0]]}"?' if close else f"choose from {', '.join(by_lower_case.values())}"


def explain(error: ValidationError, root: type[BaseModel]) -> InputError:
    """One message that names the key and the cure. A misspelt key comes before the gap that it leaves."""
    problem = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    place, value = problem["loc"], problem["input"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    match problem["type"]:
        case "extra_forbidden":
            message = f"unknown key; {suggestion(str(place[-1]), section_at(root, place[:-1]).model_fields)}"
        case "missing":
            message = "this key is missing; add it"
        case "literal_error":
            choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            cure = "leave out the quotes" if value in choices else suggestion(str(value), choices)
            message = f'"{value}" is not a choice; {cure}'
        case "too_short" | "string_too_short":
            message = "must not be empty"
        case "model_type" | "dict_type":
            message = f"must be a table with the keys {', '.join(section_at(root, place).model_fields)}"
        case "value_error":
            message = str(problem["ctx"]["error"])
        case _:
            message = f"{problem['msg'].replace('Input should', 'must')}, not {str(value)[:60]}"
    return InputError(f"{key}: {message}" if key else message)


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
