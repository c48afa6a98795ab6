"""Everything that an expression may do. Nothing outside this table is ever evaluated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    arguments: int
    numeric: Callable[..., Any]
    symbolic: str  # its name in SymPy, unless `calculus` builds it from others


FUNCTIONS = {
    **{
        name: Operation(1, getattr(np, name), name)
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign", "floor"]
    },
    **{
        f"a{name}": Operation(1, getattr(np, f"arc{name}"), f"a{name}")
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    "abs": Operation(1, np.abs, "Abs"),
    "ceil": Operation(1, np.ceil, "ceiling"),
    "log10": Operation(1, np.log10, "log10"),
    "atan2": Operation(2, np.arctan2, "atan2"),
    "hypot": Operation(2, np.hypot, "hypot"),
    "min": Operation(2, np.minimum, "min"),
    "max": Operation(2, np.maximum, "max"),
    "where": Operation(3, lambda condition, a, b: np.where(condition != 0, a, b), "where"),
}


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: np.asarray(test(*values), float)


# By the names of their classes in Python's syntax tree.
OPERATORS = {
    "Add": Operation(2, np.add, "Add"),
    "Sub": Operation(2, np.subtract, "Sub"),
    "Mult": Operation(2, np.multiply, "Mul"),
    "Div": Operation(2, np.divide, "Div"),
    "Mod": Operation(2, np.mod, "Mod"),
    "Pow": Operation(2, lambda base, exponent: base**exponent, "Pow"),
    "USub": Operation(1, np.negative, "Neg"),
    "UAdd": Operation(1, np.positive, "Add"),
    "Lt": Operation(2, _as_number(np.less), "Lt"),
    "LtE": Operation(2, _as_number(np.less_equal), "Le"),
    "Gt": Operation(2, _as_number(np.greater), "Gt"),
    "GtE": Operation(2, _as_number(np.greater_equal), "Ge"),
    "Eq": Operation(2, _as_number(np.equal), "Eq"),
    "NotEq": Operation(2, _as_number(np.not_equal), "Ne"),
    "And": Operation(2, _as_number(np.logical_and), "And"),
    "Or": Operation(2, _as_number(np.logical_or), "Or"),
    "Not": Operation(1, _as_number(np.logical_not), "Not"),
}
OPERATIONS = FUNCTIONS | OPERATORS
# These are constant between their jumps.
STEPS = {"sign", "floor", "ceil", "Lt", "LtE", "Gt", "GtE", "Eq", "NotEq", "And", "Or", "Not"}
