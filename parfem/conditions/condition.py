"""What a boundary condition can say about itself. Methods and estimators ask for nothing else."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parfem.formulas import Expression
from parfem.mesh.sets.table import SetTable

if TYPE_CHECKING:
    from parfem.fem.batch import Batch

# The integral over a term's facets, on all ranks, of a function that gives `(cells, points, ...)`.
Integrate = Callable[[Callable[["Batch"], np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class Selection:
    """A region of the boundary: the set of its `whole` facets, and the part `inside` of those in the set `cut`."""

    whole: str
    cut: str
    inside: Expression

    def still_cut(self, sets: SetTable, dim: int) -> np.ndarray:
        """Flags `(labels,)` of the facets of the set `cut` that have not yet joined the set `whole`."""
        return sets.labels_in([self.cut], [dim - 1]) & ~sets.labels_in([self.whole], [dim - 1])


@dataclass(frozen=True)
class Condition:
    """`key` names it in messages, and `on` holds its sets. If it has a reaction, that is reported under `name`."""

    key: str
    on: tuple[str, ...]
    name: str
    selection: Selection | None = field(default=None, kw_only=True)  # if `on` is one whose rim cuts across facets

    @property
    def has_reaction(self) -> bool:
        return True


@dataclass(frozen=True)
class Support(Condition):
    """Prescribed values of some components on facets, edges or points."""

    values: Mapping[int, Expression]

    def times(self, factor: float) -> Support:
        return replace(self, values={component: value.times(factor) for component, value in self.values.items()})


class OnAxis(Support):
    """A ring's axis cannot move along the radius."""

    has_reaction = False


@dataclass(frozen=True)
class Sliding(Condition):
    """No motion along the normal of its facets."""


@dataclass(frozen=True)
class FacetTerm(Condition):
    """The traction, or inward flux, `load - stiffness u` on facets.

    The load goes to the right side, the stiffness to the matrix, and the whole to the estimators' facet residuals.
    """

    stiffens: ClassVar[bool] = False
    is_resultant: ClassVar[bool] = False  # whether the case gives only its total, and leaves open how it is spread
    places: ClassVar[tuple[str, ...]] = ()  # its formulas that say where it acts, and not how strongly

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

    @property
    def formulas(self) -> list[Expression]:
        values = (getattr(self, each.name) for each in fields(self))
        parts = [part for value in values for part in (value if isinstance(value, list) else [value])]
        return [part for part in parts if isinstance(part, Expression)]

    @property
    def depends_on_load(self) -> bool:
        return any("t" in formula.root.variables for formula in self.formulas)

    @property
    def is_rough(self) -> bool:
        """Whether its data vary along a facet, so that a quadrature rule could miss some."""
        return self.selection is not None or any(formula.varies_in_space for formula in self.formulas)

    def times(self, factor: float) -> FacetTerm:
        """That multiple of a load. Its formulas are scaled, since a pin that pulls bears on the other side."""
        scaled: dict[str, Any] = {}
        for name in {each.name for each in fields(self)} - set(self.places):
            if isinstance(value := getattr(self, name), Expression | list):
                scaled[name] = [v.times(factor) for v in value] if isinstance(value, list) else value.times(factor)
        return replace(self, **scaled)

    def fitted(self, integrate: Integrate, t: float) -> FacetTerm:
        """The term on one mesh, if it must be adjusted to give exact totals there. Collective."""
        return self

    def load(self, batch: Batch, t: float) -> np.ndarray | float:
        """`(cells, points, components)`."""
        return 0.0

    def stiffness(self, batch: Batch, t: float) -> np.ndarray:
        """`(cells, points, components, components)`, if it `stiffens`. It is symmetric and not negative."""
        raise NotImplementedError
