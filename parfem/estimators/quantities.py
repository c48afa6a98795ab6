"""Numbers that a solution gives and that adaptivity can aim at. Every method is collective.

Where a probe or a reaction has several components, the quantity is their length.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import Batch
from parfem.fem.field import Field
from parfem.fem.locating import locate, value_at
from parfem.fem.space import Space
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows


class Linearised(NamedTuple):
    """A quantity with the `value` J(u_h) is, near u_h, J(v) = offset + load . v + prescribed . (b - A v).

    `load` and `prescribed` are `(free nodes, components)`, and the data of the dual problem.
    """

    value: float
    offset: float
    load: np.ndarray
    prescribed: np.ndarray


class Quantity(Protocol):
    def linearised(self, solution: Solution, u: Field) -> Linearised:
        """The quantity near a solution, for the fields of another space, in which that solution is `u`."""


@dataclass(frozen=True)
class PointValue:
    """A result `field`, or one `component` of it, `at` a point."""

    at: list[float]
    field: str
    component: int | None = None
    region: str | None = None  # the set of cells to read, where the point lies between two

    def cells(self, space: Space) -> list[Batch]:
        return locate(space, self.at, self.region)

    def _all_components(self, solution: Solution, cells: list[Batch]) -> np.ndarray:
        # The solution itself needs no recovery.
        if self.field == solution.problem.model.unknown:
            return value_at(cells, solution.space, solution.u.values)
        return value_at(cells, solution.region_space, solution.results[self.field])

    def read(self, solution: Solution) -> float | list[float]:
        return self.read_in(solution, self.cells(solution.space))

    def read_in(self, solution: Solution, cells: list[Batch]) -> float | list[float]:
        values = self._all_components(solution, cells)
        return values.squeeze().tolist() if self.component is None else float(values[self.component])

    def linearised(self, solution: Solution, u: Field) -> Linearised:
        space, model = u.space, solution.problem.model
        values = self._all_components(solution, self.cells(solution.space))
        direction = _direction(values, self.component)
        cells, loads, offset = self.cells(space), np.zeros((space.size, model.components)), 0.0
        if self.field == model.unknown:
            for cell in cells:
                add_rows(loads, cell.nodes, cell.basis[:, 0, :, None] * direction)
        else:
            recovered, kinematics = solution.recovered_gradient(), solution.problem.kinematics
            flat = recovered.reshape(len(recovered), math.prod(recovered.shape[1:]))
            gradient = value_at(self.cells(solution.space), solution.region_space, flat).reshape(
                1, 1, *recovered.shape[1:]
            )
            with collective(space.comm):
                for cell in cells:
                    level, slope = self._tangent(solution, cell, gradient, direction)
                    add_rows(loads, cell.nodes, kinematics.work_on_basis(slope, cell)[:, 0])
                    swelling = kinematics.stress_free(cell, solution.t) if kinematics.thermal else 0
                    offset += level - (slope * (gradient + swelling)).sum()
        count, load = reductions.count(space.comm, len(cells)), space.accumulate(loads)
        offset = reductions.total(space.comm, offset)
        return Linearised(float(direction @ values), offset / count, load / count, np.zeros_like(load))

    def _tangent(
        self, solution: Solution, cell: Batch, gradient: np.ndarray, direction: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The quantity as a function of the gradient: its value, and its slopes by central differences."""
        model, material = solution.problem.model, solution.material(cell)

        def quantity(change: np.ndarray | float) -> float:
            return float(model.results(gradient + change, material)[self.field][0, 0] @ direction)

        step = 1e-4 * abs(gradient).max() or 1.0
        changes = step * np.eye(gradient.size).reshape(-1, *gradient.shape)
        slopes = [(quantity(change) - quantity(-change)) / (2 * step) for change in changes]
        return quantity(0.0), np.reshape(slopes, gradient.shape)


@dataclass(frozen=True)
class Reaction:
    """What the supports and elastic facets of one `name` exert on the body, or one `component` of it."""

    name: str
    component: int | None = None

    def read(self, solution: Solution) -> np.ndarray:
        force = solution.problem.kinematics.whole(solution.reactions[self.name])
        return force if self.component is None else force[self.component]

    def linearised(self, solution: Solution, u: Field) -> Linearised:
        space, boundary, force = u.space, solution.boundary, solution.reactions[self.name]
        direction = solution.problem.kinematics.whole(_direction(force, self.component))
        elastic = [term for term in boundary.elastic if term.name == self.name]
        dual = AppliedConditions(
            [*boundary.supports, *boundary.walls, *elastic], space, boundary.components, solution.t
        )
        loads, offset = np.zeros((space.size, boundary.components)), 0.0
        with collective(space.comm):
            for batch in dual.batches(elastic):
                add_rows(loads, batch.nodes, batch.moments(-dual.stiffness(batch) @ direction))
                offset += batch.integrate(dual.applied(batch) * direction).sum()
        offset = reductions.total(space.comm, offset)
        if meeting := dual.meeting():
            # What the stress moves from one support to the other is too small a part to need its own dual load.
            moved = meeting.split(np.zeros((len(meeting.nodes), len(force))), solution.problem.flux_of(u, solution.t))[
                0
            ]
            own = moved[[holder.name == self.name for holder in meeting.holders]][:, meeting.nodes < space.free.owned]
            offset += reductions.total(space.comm, own @ direction)
        # The dual solution moves these supports by a unit against the reaction, and holds all others.
        return Linearised(float(direction @ force), offset, space.accumulate(loads), dual.moved(self.name, -direction))


def _direction(values: np.ndarray, component: int | None) -> np.ndarray:
    """The unit vector whose product with `values` is the one component, or else their length."""
    if component is None and len(values) > 1 and values.any():
        return values / np.linalg.norm(values)
    return np.eye(len(values))[component or 0]
