"""A known solution, for deriving loads and measuring true errors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parfem.formulas import Expression, evaluate_all


class ExactSolution:
    """The components `u`, and for the mixed method the pressure `p`. Points `x` are `(..., dim)`."""

    def __init__(self, u: Sequence[Expression], dim: int, p: Expression | None = None) -> None:
        self.u, self.p, self.dim = list(u), p, dim

    def _derivatives(self, expressions: list[Expression]) -> list[Expression]:
        return [expression.derivative(axis) for expression in expressions for axis in range(self.dim)]

    @cached_property
    def _first(self) -> list[Expression]:
        return self._derivatives(self.u)

    @cached_property
    def _second(self) -> list[Expression]:
        return self._derivatives(self._first)

    def values(self, x: np.ndarray, t: float) -> np.ndarray:
        """`(..., components)`."""
        return evaluate_all(self.u, x, t)

    def gradient(self, x: np.ndarray, t: float) -> np.ndarray:
        """`(..., components, dim)`."""
        return evaluate_all(self._first, x, t).reshape(*x.shape[:-1], len(self.u), self.dim)

    def hessian(self, x: np.ndarray, t: float) -> np.ndarray:
        """`(..., components, dim, dim)`."""
        return evaluate_all(self._second, x, t).reshape(*x.shape[:-1], len(self.u), self.dim, self.dim)
