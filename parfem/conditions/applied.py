"""Boundary conditions on one space at one load factor."""

from collections.abc import Iterator, Sequence

import numpy as np

from parfem.conditions.condition import Condition, Convection, Load, Support
from parfem.fem.assembly import MatrixSum
from parfem.fem.batch import Batch, facet_batches
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.sets.table import EXTERIOR
from parfem.mesh.sides import facet_views
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective
from parfem.parallel.scatter import add_rows


class Boundary:
    """`is_fixed` and `prescribed` are `(free nodes, components)`. Where supports meet, the later one holds.

    Building it and `reactions` are collective. A load on inner facets is shared between their two sides.
    """

    def __init__(
        self, conditions: Sequence[Condition], space: Space, components: int, t: float, thickness: float = 1.0
    ) -> None:
        self.space, self.components, self.t = space, components, t
        self.supports = [c for c in conditions if isinstance(c, Support)]
        self.loads = [c for c in conditions if isinstance(c, Load)]
        self.convections = [c for c in conditions if isinstance(c, Convection)]
        self.order = 2 * space.degree + 2
        sets, dim = space.forest.sets, space.dim
        self._exterior = sets.labels_in([EXTERIOR], [dim - 1])
        self.support_of_label = np.full((len(sets.members), components), -1, np.int32)
        for number, support in enumerate(self.supports):
            self.support_of_label[np.ix_(sets.labels_in(support.on, range(dim)), np.array(list(support.values)))] = (
                number
            )
        self._support = space.largest_of_labels(self.support_of_label, -1)[: space.free.size]
        self.is_fixed = self._support >= 0
        self.prescribed = self._prescribed_values()
        self._scales = [1 / (thickness * self._area(load)) if load.total else 1.0 for load in self.loads]

    def _prescribed_values(self) -> np.ndarray:
        values = np.zeros(self._support.shape)
        needs_points = any(value.varies_in_space for support in self.supports for value in support.values.values())
        x = self.space.coordinates if needs_points else np.zeros((len(values), self.space.dim))
        with collective(self.space.comm):
            for number, support in enumerate(self.supports):
                for component, value in support.values.items():
                    nodes = np.flatnonzero(self._support[:, component] == number)
                    values[nodes, component] = value(x[nodes], self.t)
        return values

    def _area(self, load: Load) -> float:
        areas = [batch.weights.sum(axis=1) @ self._shares(batch, load)[:, 0, 0] for batch in self.batches([load])]
        return reductions.total(self.space.comm, np.array(areas))

    def batches(self, conditions: Sequence[Condition]) -> Iterator[Batch]:
        """Batches over the facets of any of the `conditions`."""
        return facet_batches(
            self.space, self.order, *self.space.forest.facets_in([n for c in conditions for n in c.on])
        )

    def labels(self, batch: Batch) -> np.ndarray:
        """The label of each facet of a batch."""
        _, pieces, orientations, _ = facet_views(batch.shape).shape
        return self.space.forest.leaves.labels[batch.cells, batch.shape.facets[batch.views // (pieces * orientations)]]

    def fixed_components(self, batch: Batch) -> np.ndarray:
        """Flags `(cells, components)` of the components that are prescribed on each facet of a batch."""
        return self.support_of_label[self.labels(batch)] >= 0

    def _shares(self, batch: Batch, condition: Condition) -> np.ndarray:
        """The part `(cells, 1, 1)` of a condition that acts on each facet of a batch: all, half or none."""
        covered = self.space.forest.sets.labels_in(condition.on, [self.space.dim - 1])
        return (covered * np.where(self._exterior, 1, 0.5))[self.labels(batch), None, None]

    def _parts(self, batch: Batch, condition: Condition) -> Iterator[tuple[np.ndarray, Batch, np.ndarray]]:
        """The rows of a batch that a condition acts on, if any, with their own batch and their shares."""
        shares = self._shares(batch, condition)
        rows = np.flatnonzero(shares)
        if len(rows):
            part = (
                batch
                if len(rows) == len(batch)
                else Batch(batch.space, batch.rule, batch.cells[rows], batch.views[rows])
            )
            yield rows, part, shares[rows]

    def _coefficient(self, convection: Convection, batch: Batch) -> np.ndarray:
        coefficient = convection.coefficient(batch.x, self.t)[..., None]
        if (coefficient < 0).any():
            raise InputError(
                f"{convection.coefficient.key}: {coefficient.min():g} is not possible; it must not be negative"
            )
        return coefficient

    def transfer_coefficient(self, batch: Batch) -> np.ndarray:
        """The convection coefficient `(cells, points, 1)` on any batch of facets."""
        result = np.zeros((*batch.size, 1))
        for convection in self.convections:
            for rows, part, shares in self._parts(batch, convection):
                result[rows] += shares * self._coefficient(convection, part)
        return result

    def applied(self, batch: Batch, u: Field | None = None) -> np.ndarray:
        """The traction or inward flux `(cells, points, components)` on any facets, for the solution `u` or 0."""
        result = np.zeros((*batch.size, self.components))
        for load, scale in zip(self.loads, self._scales):
            for rows, part, shares in self._parts(batch, load):
                result[rows] += scale * shares * load.density(part, self.t)
        for convection in self.convections:
            for rows, part, shares in self._parts(batch, convection):
                result[rows] += shares * self._convected(convection, part, u)
        return result

    def _convected(self, convection: Convection, batch: Batch, u: Field | None) -> np.ndarray:
        difference = convection.ambient(batch.x, self.t)[..., None] - (0 if u is None else u.at(batch))
        return self._coefficient(convection, batch) * difference

    def add_loads(self, loads: np.ndarray) -> None:
        """Add this rank's facet loads to `loads (nodes, components)`."""
        for batch in self.batches([*self.loads, *self.convections]) if self.loads or self.convections else ():
            add_rows(loads, batch.nodes, batch.moments(self.applied(batch)))

    def add_convection(self, matrix: MatrixSum) -> None:
        for batch in self.batches(self.convections) if self.convections else ():
            matrix.add(batch, batch.moments(self.transfer_coefficient(batch) * batch.basis)[..., None, None])

    def reactions(self, residual: np.ndarray, u: Field) -> dict[str, np.ndarray]:
        """What each named support exerts on the body, from the complete `residual (free nodes, components)` A u - b."""
        owned = self.space.free.owned
        sums = np.zeros((len(self.supports) + len(self.convections), self.components))
        nodes, components = np.nonzero(self.is_fixed[:owned])
        np.add.at(sums, (self._support[nodes, components], components), residual[nodes, components])
        for number, convection in enumerate(self.convections, len(self.supports)):
            for batch in self.batches([convection]):
                sums[number] += batch.integrate(
                    self._shares(batch, convection) * self._convected(convection, batch, u)
                ).sum()
        reactions: dict[str, np.ndarray] = {}
        names = [support.name for support in self.supports] + [convection.name for convection in self.convections]
        for name, force in zip(names, reductions.combine(self.space.comm, sums)):
            reactions[name] = reactions.get(name, 0) + force
        return reactions
