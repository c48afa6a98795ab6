"""A solved problem, and what can be derived from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import Batch, cell_batches, node_batches, single_node_batches, stiffness_order
from parfem.fem.field import Field
from parfem.fem.recovery import patch_recovery
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.mesh.shapes import Shape
from parfem.methods.flow import Flow
from parfem.methods.problem import Problem
from parfem.methods.state import State
from parfem.models.jumps import as_solved, recovery_space
from parfem.models.kinematics import make_round
from parfem.models.properties import Material
from parfem.models.solid import Solid
from parfem.parallel import reductions
from parfem.parallel.errors import collective

T = TypeVar("T")
_ROUNDING = 1e-12  # of the solution's largest value
_ROUNDING_OF_EXPANSION = 2e-7  # there the stress is a difference, in which the linear solver's error shows
_SPOILS_ENERGY = 1e7  # times that rounding's norm, as the energy is a difference of squares


@dataclass
class Solution:
    """The result of one solve: the field `u`, its `energy` B(u, u), and the supports' `reactions` by name.

    In 2D the energy and the reactions are per unit thickness.
    Methods that take a batch are not collective; the others are.
    """

    is_advected: ClassVar[bool] = False
    extensive_extras: ClassVar[tuple[str, ...]] = ()  # those that grow with the thickness

    problem: Problem
    boundary: AppliedConditions
    u: Field
    energy: float
    reactions: dict[str, np.ndarray]
    iterations: int
    extras: dict[str, float] = field(default_factory=dict)  # further entries of the summary
    # If the space's cells are parts of the leaves that adapt: that forest, and the leaf of each cell, on the same rank.
    subdivides: tuple[Forest, np.ndarray] | None = None
    # Then also: from values at the cells' nodes of a degree to those at the leaves'.
    values_on_leaves: Callable[[np.ndarray, int], np.ndarray] | None = None
    effort: int = 0  # the iterations that multigrid needed, or would have
    weakening: float = 0.0  # the largest share of its strength that any place has lost in this step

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
        """What the tolerance is relative to: the energy norm, without what an offset or a rigid motion adds to it."""
        if not self.boundary.elastic and not self.problem.kinematics.thermal and not self._is_offset:
            return math.sqrt(max(self.energy, 0))
        return math.sqrt(max(self.energy_in_cells, 0))

    @cached_property
    def energy_in_cells(self) -> float:
        """The integral of the gradient, as the law sees it, times the flux."""
        total, batches = 0.0, cell_batches(self.space, stiffness_order(self.space, self.problem.materials.variable))
        with collective(self.space.comm):
            for batch in batches:
                total += batch.integrate(self.gradient(batch) * self.flux(batch)).sum()
        return reductions.total(self.space.comm, total)

    @cached_property
    def spread(self) -> float:
        """How far the solution's values lie apart."""
        comm = self.space.comm
        return math.hypot(*(reductions.largest(comm, u) - reductions.smallest(comm, u) for u in self.u.values.T))

    @property
    def _is_offset(self) -> bool:
        """Whether rounding in the values can have spoilt the energy."""
        return self.energy < (_SPOILS_ENERGY * self.rounding) ** 2

    @cached_property
    def _rounding_sizes(self) -> tuple[float, float]:
        """The norm and the largest flux of a field that differs from node to node by a rounding of the solution."""
        space, share = self.space, _ROUNDING_OF_EXPANSION if self.problem.kinematics.thermal else _ROUNDING
        size = share * reductions.largest(space.comm, abs(self.u.values))
        forest, some = space.forest, np.arange(0, len(space.forest), max(1, len(space.forest) // 2000))
        energy, flux, batches = 0.0, 0.0, cell_batches(space, 1, some)
        with collective(space.comm):
            for batch in batches:
                moduli, slopes = (
                    self.problem.model.modulus(batch.size, self.material(batch))[:, 0],
                    size / batch.diameters,
                )
                energy += batch.integrate((moduli * slopes**2)[:, None]).sum() * len(forest) / len(some)
                flux = max(flux, (moduli * slopes).max())
        return math.sqrt(reductions.total(space.comm, energy)), reductions.largest(space.comm, flux)

    @property
    def rounding(self) -> float:
        """An error in the energy norm below this is rounding."""
        return self._rounding_sizes[0]

    @property
    def rounding_flux(self) -> float:
        return self._rounding_sizes[1]

    def derived(self, compute: Callable[[Solution], T]) -> T:
        """`compute(self)`, which is kept for later calls."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        return self._derived[compute]

    @cached_property
    def _derived(self) -> dict[object, Any]:
        return {}

    def on_leaves(self, indicators: np.ndarray) -> np.ndarray:
        """The indicators of the leaves of `forest`, from those of the space's cells."""
        if self.subdivides is None:
            return indicators
        return np.sqrt(np.bincount(self.subdivides[1], indicators**2, len(self.forest)))

    @property
    def t(self) -> float:
        return self.boundary.t

    @property
    def dofs(self) -> int:
        """The number of unknowns on all ranks."""
        return self.space.free.total * self.u.values.shape[1]

    @property
    def weights(self) -> np.ndarray | None:
        """The leaves' costs, if they differ."""
        return None

    def weights_after(self, marked: np.ndarray) -> np.ndarray | None:
        """What each leaf, or each of its children, will cost in the next solve if the `marked` ones are refined."""
        return self.weights

    @property
    def too_coarse(self) -> np.ndarray | None:
        """Flags of the leaves that must be refined before this solution can stand, whatever the tolerance."""
        return None

    @property
    def to_refine_ahead(self) -> np.ndarray | None:
        """Flags of the leaves that the next steps will need finer."""
        return None

    def warn_of_doubts(self) -> None:
        """Warn where an accepted step has left its model's range."""

    @property
    def may_coarsen(self) -> np.ndarray:
        """Flags of the leaves that hold no history which merging would lose."""
        return np.ones(len(self.forest), bool)

    @property
    def unknowns(self) -> dict[str, Field]:
        return {"u": self.u}

    def state(self) -> State:
        """The start for another solve at this load factor, on an adapted forest."""
        on_leaves = self.values_on_leaves or (lambda values, _: values)
        degree = self.space.degree
        return State(degree, {name: on_leaves(field.cell_values, degree) for name, field in self.unknowns.items()})

    def accepted_state(self) -> State:
        """The start for the next load step."""
        return self.state()

    def material(self, batch: Batch) -> Material:
        """The value `(cells, points)` of each property, by name."""
        return self.problem.materials.at(batch, self.t)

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
        """The solution's space, cut apart where the material jumps."""
        return recovery_space(self.problem.materials, self.space, self.t)

    @cached_property
    def _recovered(self) -> np.ndarray:
        shape = self.problem.kinematics.gradient_shape(self.problem.model.components, self.space.dim)
        size = math.prod(shape)
        values = patch_recovery(self.space, self.region_space, lambda b: self.gradient(b).reshape(*b.size, size), size)
        values = values.reshape(-1, *shape)
        if self.problem.kinematics.is_ring:
            make_round(values, self.region_space)
        return values

    def recovered_gradient(self) -> np.ndarray:
        """The gradient by patch recovery, at the nodes of `region_space`: `(nodes, components, dim)`."""
        return self._recovered

    @cached_property
    def results(self) -> dict[str, np.ndarray]:
        """The fields for result files and probes, `(nodes, components)` at the nodes of `region_space`."""
        recovered, target = self.recovered_gradient(), self.region_space
        fields: dict[str, np.ndarray] = {}
        batches = self._at_every_node()
        with collective(target.comm):
            for batch in batches:
                nodes = target.cell_nodes[batch.cells[:, None], batch.views[:, None] + np.arange(batch.size[1])]
                for name, values in self.results_at(batch, recovered[nodes]).items():
                    if name not in fields:
                        fields[name] = np.zeros((target.size, values.shape[2]))
                    fields[name][nodes] = values
        widths = _from_first_with_cells(target, {name: values.shape[1] for name, values in fields.items()})
        # A master of a hanging node may lie on other ranks' cells only.
        return {
            name: target.sharing.copy_from(target.owners, fields.get(name, np.zeros((0, width))))
            for name, width in widths.items()
        }

    def _at_every_node(self) -> Iterator[Batch]:
        """Each node of `region_space` in one of its cells. Whole cells show whether a material's jump touches them."""
        if self.problem.materials.jump or len(self.space.forest.shapes) > 1:
            return node_batches(self.space)
        return single_node_batches(self.space, *self.region_space.one_use())

    def results_at(self, batch: Batch, gradient: np.ndarray) -> dict[str, np.ndarray]:
        """The result fields at a batch of nodes, given the recovered gradient there."""
        model = self.problem.model
        return {
            model.unknown: self.u.at(batch),
            **model.results(gradient, as_solved(self.problem.materials, batch, self.t)),
        }

    def cell_results(self) -> dict[str, np.ndarray]:
        """Further fields, with one value for each leaf of `space`."""
        return {}

    def true_errors(self) -> dict[str, float]:
        """The norms of the error against the exact solution, with the energy norm under "energy"."""
        comm, space = self.space.comm, self.space
        squares: dict[str, float] = {}
        batches = cell_batches(space, 2 * space.degree + (6 if space.dim == 2 else 3))
        with collective(comm):
            for batch in batches:
                for name, values in self.squared_errors(batch).items():
                    squares[name] = squares.get(name, 0.0) + values.sum()
            for batch in self.boundary.batches(self.boundary.elastic):
                squares["energy"] += self.boundary.energy_of(self._value_error(batch), batch).sum()
        names = _from_first_with_cells(space, dict.fromkeys(squares, 0))
        return dict(
            zip(names, np.sqrt(reductions.combine(comm, np.array([squares.get(name, 0.0) for name in names]))).tolist())
        )

    def _value_error(self, batch: Batch) -> np.ndarray:
        assert self.problem.exact is not None
        return self.problem.exact.values(batch.x, self.t) - self.u.at(batch)

    def gradient_error(self, batch: Batch) -> np.ndarray:
        return self.problem.exact_gradient(batch, self.t) - self.gradient(batch)

    def squared_errors(self, batch: Batch) -> dict[str, np.ndarray]:
        """Each cell's share of the squared norms of the error."""
        error = self.gradient_error(batch)
        squares = {
            "energy": self.energy_of(error, batch),
            "u_l2": batch.integrate(self._value_error(batch) ** 2),
            "u_h1": batch.integrate(error**2),
        }
        if isinstance(self.problem.model, Solid):
            stress = self.problem.model.full_stress(error, self.material(batch))
            squares["p_l2"] = batch.integrate((np.einsum("cqii->cq", stress) / 3) ** 2)
            squares["stress_l2"] = batch.integrate(stress[..., : batch.dim, : batch.dim] ** 2)
        return squares


def _from_first_with_cells(space: Space, value: dict[str, int]) -> dict[str, int]:
    """A rank without cells learns the names of the fields from one that has some."""
    comm = space.comm
    return comm.bcast(value, int(reductions.smallest(comm, comm.rank if len(space.forest) else comm.size)))
