"""Named formulas, and their values on arrays of points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from parfem.formulas.operations import OPERATIONS, STEPS
from parfem.formulas.terms import VARIABLES, Term, term
from parfem.parallel.errors import InputError


@dataclass(frozen=True)
class Expression:
    """A function of the point and the load factor. `key` names it in messages."""

    root: Term
    key: str = "an expression"
    rows: tuple[tuple[float, float], ...] = ()  # those of a table, whose own value is 0

    @property
    def constant(self) -> float | None:
        """The value, if that is the same everywhere and always."""
        return None if self.root.variables else float(self.root.head)

    @property
    def varies_in_space(self) -> bool:
        return bool(self.root.variables - {"t"})

    @property
    def steps(self) -> list[Expression]:
        """Its parts that are constant in pieces. It jumps only where one of them does."""
        return [Expression(step, self.key) for step in _steps_in(self.root)]

    def __call__(self, x: np.ndarray, t: float = 1.0) -> np.ndarray:
        """The values `(...)` at the points `x (..., dim)`."""
        return evaluate_all([self], x, t)[..., 0]

    def times(self, factor: float) -> Expression:
        return Expression(term("Mult", term(float(factor)), self.root) if factor else term(0.0), self.key)

    def derivative(self, axis: int) -> Expression:
        if VARIABLES[axis] not in self.root.variables:
            return Expression(term(0.0), self.key)
        from parfem.formulas.calculus import differentiate  # SymPy is slow to import

        return Expression(differentiate(self.root, VARIABLES[axis]), f"the derivative of {self.key}")


@cache
def _steps_in(node: Term) -> tuple[Term, ...]:
    if not node.variables - {"t"}:
        return ()
    if node.head in STEPS:
        return (node,)
    own = (term("floor", term("Div", *node.arguments)),) if node.head == "Mod" else ()
    return tuple(dict.fromkeys([*own, *(step for argument in node.arguments for step in _steps_in(argument))]))


def evaluate_all(expressions: Sequence[Expression], x: np.ndarray, t: float = 1.0) -> np.ndarray:
    """The values `(..., expressions)` at the points `x (..., dim)`, which must be finite.

    Shared terms are computed once.
    """
    variables = {"z": np.float64(0), "t": np.float64(t)} | dict(zip(VARIABLES, np.moveaxis(x, -1, 0)))
    known: dict[Term, Any] = {}

    def value(node: Term) -> Any:
        if not node.arguments:
            return variables[node.head] if isinstance(node.head, str) else np.float64(node.head)
        if node not in known:
            known[node] = OPERATIONS[str(node.head)].numeric(*map(value, node.arguments))
        return known[node]

    result = np.empty((*x.shape[:-1], len(expressions)))
    with np.errstate(all="ignore"):
        for column, expression in enumerate(expressions):
            result[..., column] = value(expression.root)
    known.clear()
    if not np.isfinite(result).all():
        *place, column = np.argwhere(~np.isfinite(result))[0]
        raise InputError(
            f"{expressions[column].key}: the value is not finite at {np.round(x[tuple(place)], 9).tolist()}; "
            "guard the formula with where(condition, a, b)"
        )
    return result
