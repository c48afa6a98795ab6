"""The properties that a model asks of its materials."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

# The value `(cells, points)` of each of a model's properties.
Material = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Property:
    """A key of `[[material]]`. Values must be `allowed`, which `requirement` says in words."""

    name: str
    allowed: Callable[[np.ndarray], np.ndarray] = lambda values: values > 0
    requirement: str = "positive"
    default: float | None = None
    may_be_table: bool = (
        False  # of pairs. The material then has `NAME_table (cells, 1, rows, 2)` too, and NAME is 0 there
    )


DENSITY = Property("density", lambda values: values >= 0, "zero or positive")
EXPANSION = Property("expansion", np.isfinite, "finite")
