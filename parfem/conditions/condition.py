"""What a boundary condition can say about itself. Methods and estimators ask for nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from parfem.formulas import Expression

if TYPE_CHECKING:
    from parfem.fem.batch import Batch


@dataclass(frozen=True)
class Condition:
    """`key` names it in messages, and `on` holds its sets. If it has a reaction, that is reported under `name`."""

    key: str
    on: tuple[str, ...]
    name: str

    @property
    def has_reaction(self) -> bool:
        return True


@dataclass(frozen=True)
class Support(Condition):
    """Prescribed values of some components on facets, edges or points."""

    values: Mapping[int, Expression]


@dataclass(frozen=True)
class FacetTerm(Condition):
    """The traction, or inward flux, `load - stiffness u` on facets.

    The load goes to the right side, the stiffness to the matrix, and the whole to the estimators' facet residuals.
    """

    stiffens: ClassVar[bool] = False

    @property
    def has_reaction(self) -> bool:
        return self.stiffens

    @property
    def is_total(self) -> bool:
        """Whether the load is to be divided by the area of the facets."""
        return False

    @property
    def needs_normal(self) -> bool:
        """Whether the facets must have an outward side."""
        return False

    def load(self, batch: Batch, t: float) -> np.ndarray | float:
        """`(cells, points, components)`."""
        return 0.0

    def stiffness(self, batch: Batch, t: float) -> np.ndarray:
        """`(cells, points, components, components)`, if it `stiffens`. It is symmetric and not negative."""
        raise NotImplementedError
