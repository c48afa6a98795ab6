"""A solved problem, and what can be derived from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import Batch
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.mesh.shapes import Shape
from parfem.methods import magnitudes, recovery, true_errors
from parfem.methods.contact.readings import Pressing
from parfem.methods.flow import Flow
from parfem.methods.problem import Problem
from parfem.methods.state import State
from parfem.methods.wishes import MeshWishes
from parfem.models.jumps import as_solved, recovery_space
from parfem.models.properties import Material


@dataclass
class Solution:
    """The result of one solve: the field `u`, its `energy` B(u, u), and the supports' `reactions` by name.

    In 2D the energy and the reactions are per unit thickness.
    Methods that take a batch are not collective. The others are, as are the first uses of `norm`, `region_space` and
    `results`.
    """

    is_advected: ClassVar[bool] = False
    extensive_extras: ClassVar[tuple[str, ...]] = ()  # those that grow with the thickness

    problem: Problem
    boundary: AppliedConditions
    u: Field
    energy: float
    reactions: dict[str, np.ndarray]
    iterations: int
    extras: dict[str, Any] = field(default_factory=dict)  # further entries of the summary
    # If the space's cells are parts of the leaves that adapt: that forest, and the leaf of each cell, on the same rank.
    subdivides: tuple[Forest, np.ndarray] | None = None
    # Then also: from values at the cells' nodes of a degree to those at the leaves'.
    values_on_leaves: Callable[[np.ndarray, int], np.ndarray] | None = None
    effort: int = 0  # the iterations that multigrid needed, or would have
    weakening: float = 0.0  # the largest fraction of its strength that any place has lost in this step
    band_energy: float = math.inf  # what a crack dissipates as it grows by its own width
    strength_reached_at: float | None = None  # the load factor, if nothing is damaged yet
    step_error: float = 0.0  # the relative one that the length of the load steps may have caused
    has_bounded_stress: bool = False  # so that no corner makes it singular
    wishes: MeshWishes = field(default_factory=MeshWishes)
    pressing: Pressing | None = None  # what its contacts and bolts carry
    heat: Solution | None = None  # that of its temperature, if that is computed

    def by_load_case(self) -> dict[str, Solution]:
        """Without load cases, itself under an empty name."""
        return {"": self}

    @property
    def space(self) -> Space:
        """The nodes that `u` has its values at."""
        return self.u.space

    @property
    def forest(self) -> Forest:
        """The forest that adapts."""
        return self.space.forest if self.subdivides is None else self.subdivides[0]

    @property
    def joined_forest(self) -> Forest:
        """The space's cells, joined wherever the body is."""
        return self.space.forest

    @cached_property
    def norm(self) -> float:
        """What the tolerance is relative to: the energy norm, without any offset or rigid motion. Collective."""
        return magnitudes.energy_norm(self)

    def on_leaves(self, indicators: np.ndarray) -> np.ndarray:
        """The indicators of the leaves of `forest`, from those of the space's cells."""
        if self.subdivides is None:
            return indicators
        return np.sqrt(np.bincount(self.subdivides[1], indicators**2, len(self.forest)))

    @property
    def t(self) -> float:
        return self.boundary.t

    @property
    def hardest_solve(self) -> int:
        """The iterations of a linear solve, which tell the next one how good its preconditioner is."""
        return max(self.iterations, self.effort)

    @property
    def dofs(self) -> int:
        """The number of unknowns on all ranks."""
        return self.space.free.total * self.u.values.shape[1]

    @property
    def weights(self) -> np.ndarray | None:
        """The leaves' costs, if they differ."""
        return self.wishes.weights

    def weights_after(self, marked: np.ndarray) -> np.ndarray | None:
        """What each leaf, or each of its children, will cost in the next solve if the `marked` ones are refined."""
        return self.weights

    @property
    def may_coarsen(self) -> np.ndarray:
        """Flags of the leaves that hold no history which merging would lose."""
        return np.ones(len(self.forest), bool) & self.wishes.may_coarsen

    @property
    def unknowns(self) -> dict[str, Field]:
        return {"u": self.u}

    def state(self) -> State:
        """The start for another solve at this load factor, on an adapted forest."""
        on_leaves = self.values_on_leaves or (lambda values, _: values)
        return State({name: on_leaves(field.cell_values, field.space.degree) for name, field in self.unknowns.items()})

    def accepted_state(self) -> State:
        """The start for the next load step."""
        return self.state()

    def material(self, batch: Batch) -> Material:
        """The value `(cells, points)` of each property, by name."""
        return self.problem.materials.at(batch, self.t)

    def modulus(self, batch: Batch) -> np.ndarray:
        """The model's typical stiffness, `(cells, points)`."""
        return self.problem.model.modulus(batch.size, self.material(batch))

    def gradient(self, batch: Batch) -> np.ndarray:
        """As the law sees it, `(cells, points, components, dim)`."""
        return self.problem.kinematics.gradient(self.u, batch, self.t)

    def flux(self, batch: Batch) -> np.ndarray:
        """The model's flux, for a solid the stress, `(cells, points, components, dim)`."""
        return self.problem.model.flux(self.gradient(batch), self.material(batch))

    def flow(self, batch: Batch) -> Flow | None:
        """The flow at a batch of cells, if the solution `is_advected`."""
        return None

    def residual(self, batch: Batch, flux: np.ndarray | None = None) -> np.ndarray:
        """The strong residual source + div flux, `(cells, points, components)`. Needs a cell rule of order 2 p.

        `flux` saves computing that again.
        """
        source = self.problem.source_at(batch, self.t)
        if self.flux_is_constant(batch.shape):
            return source
        return source + self.problem.kinematics.divergence(self.flux(batch) if flux is None else flux, batch)

    def flux_is_constant(self, shape: Shape) -> bool:
        return self.problem.flux_is_constant(shape, self.space.degree)

    def energy_of(self, gradient: np.ndarray, batch: Batch) -> np.ndarray:
        """The energy `(cells,)` of any `gradient (cells, points, components, dim)`."""
        return batch.integrate(gradient * self.problem.model.flux(gradient, self.material(batch)))

    @cached_property
    def region_space(self) -> Space:
        """The solution's space, cut apart where the material jumps. Collective."""
        return recovery_space(self.problem.materials, self.space, self.t)

    def recovered_gradient(self) -> np.ndarray:
        """The gradient by patch recovery, at the nodes of `region_space`: `(nodes, components, dim)`."""
        return recovery.recovered_gradient(self)

    @cached_property
    def results(self) -> dict[str, np.ndarray]:
        """The fields for result files and probes, `(nodes, components)` at the nodes of `region_space`. Collective."""
        return recovery.nodal_results(self)

    def results_at(self, batch: Batch, gradient: np.ndarray) -> dict[str, np.ndarray]:
        """The result fields at a batch of nodes, given the recovered gradient there."""
        model = self.problem.model
        material = as_solved(self.problem.materials, batch, self.t)
        return {model.unknown: self.u.at(batch), **model.results(gradient, material)}

    def cell_results(self) -> dict[str, np.ndarray]:
        """Further fields, with one value for each leaf of `space`."""
        return {}

    def true_errors(self) -> dict[str, float]:
        """The norms of the error against the exact solution, with the energy norm under "energy"."""
        return true_errors.error_norms(self)

    def squared_errors(self, batch: Batch) -> dict[str, np.ndarray]:
        """Each cell's part of the squares of those norms."""
        return true_errors.squared_norms(self, batch)
