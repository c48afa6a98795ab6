"""The kinds of value that a case file's keys take. Any number may be a formula."""

from __future__ import annotations

import math
import typing
from contextvars import ContextVar
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from parfem.formulas.parsing import Parameters, parse
from parfem.parallel.errors import InputError

# The parameters of the case that is being validated.
PARAMETERS: ContextVar[Parameters | None] = ContextVar("parameters", default=None)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def formula(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number, or a formula in quotes")
    return value


def constant(value: Any) -> float:
    try:
        number = parse(formula(value), "", PARAMETERS.get()).constant
    except InputError as error:
        raise ValueError(str(error).removeprefix(": ")) from None
    if number is None:
        raise ValueError("must not depend on x, y, z or t")
    return number


def _whole(value: Any) -> int:
    number = constant(value)
    if not math.isclose(number, round(number), rel_tol=1e-12):
        raise ValueError("must be a whole number")
    if abs(number) > 1e15:
        raise ValueError("is too large; give a number up to 1e15")
    return round(number)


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


def _or_percent(value: Any) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        return constant(value.strip()[:-1]) / 100
    return constant(value)


Formula = Annotated[Any, PlainValidator(formula)]
Formulas = Annotated[list[Formula], BeforeValidator(_listed)]
Number = Annotated[float, BeforeValidator(constant)]
Points = Annotated[list[list[Number]], BeforeValidator(_points)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(constant)]
OrPercent = Annotated[float, Field(ge=0), BeforeValidator(_or_percent)]
Fraction = Annotated[float, Field(gt=0, le=1), BeforeValidator(constant)]
Friction = Annotated[float, Field(ge=0, le=10), BeforeValidator(constant)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Degree = Annotated[typing.Literal[1, 2], BeforeValidator(_whole)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Names = Annotated[list[Name], Field(min_length=1), BeforeValidator(_listed)]
ANY_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
LISTED = BeforeValidator(_listed)


def one_of(*words: str) -> Any:
    """The type of a key that takes one of these words, in any letter case."""
    return Annotated[typing.Literal[words], ANY_CASE]
