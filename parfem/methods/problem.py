"""A boundary value problem, stated once for a forest and all forests adapted from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.conditions.condition import Condition
from parfem.conditions.contact import Contact
from parfem.fem.batch import Batch, cell_batches, map_degree
from parfem.fem.field import Field
from parfem.fem.pairing import PairedSpace
from parfem.fem.space import Space
from parfem.formulas import Expression, evaluate_all
from parfem.formulas.exact import ExactSolution
from parfem.mesh.forest import Forest
from parfem.mesh.shapes import Shape
from parfem.models.kinematics import Kinematics
from parfem.models.manufactured import Manufactured
from parfem.models.materials import Materials
from parfem.models.model import Model
from parfem.models.pressure import SolidWithPressure
from parfem.parallel.errors import ParfemError, collective
from parfem.parallel.scatter import add_rows


@dataclass(frozen=True)
class Loads:
    """What acts on a body and has no part in its matrix: Neumann conditions, and the source."""

    on_facets: Sequence[Condition] = ()
    source: Sequence[Expression] | None = None
    accelerations: Sequence[Sequence[Expression]] = ()  # times the density, they add to the `source`, which is given
    factor: float = 1.0  # on all of them
    grow_with_t: bool = False  # whether t multiplies them too

    def factor_at(self, t: float) -> float:
        return self.factor * t if self.grow_with_t else self.factor


@dataclass(frozen=True)
class Bolt:
    """The solid `at` a point, whose shank is shortened along its `axis` until it carries the `preload`."""

    key: str
    name: str
    at: Sequence[float]
    preload: float
    axis: Sequence[float] | None


@dataclass(frozen=True)
class Problem(Manufactured):
    """`supports` are the Dirichlet and Robin conditions. With no source given, it follows from any `exact` solution."""

    model: Model
    materials: Materials
    supports: Sequence[Condition]
    loads: Loads
    exact: ExactSolution | None = None
    kinematics: Kinematics = field(default_factory=Kinematics)
    bolts: Sequence[Bolt] = ()
    load_case: str = ""  # its name, if it is one of several
    is_heated: bool = False  # whether its temperature is computed, so that a formula only stands in until then
    pins: np.ndarray | None = None  # flags `(free nodes, components)` on one space, which keep a free body in place

    @property
    def contacts(self) -> list[Contact]:
        return [each for each in self.supports if isinstance(each, Contact)]

    @property
    def is_assembly(self) -> bool:
        """Whether it has anything that presses."""
        return bool(self.contacts or self.bolts)

    @property
    def conditions(self) -> list[Condition]:
        return [*self.supports, *self.loads.on_facets]

    def cold(self) -> Problem:
        """The same problem without its thermal strain."""
        return replace(self, kinematics=replace(self.kinematics, thermal=None))

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except ParfemError as error:
            if self.load_case:
                error.args = (f'load case "{self.load_case}": {error}',)
            raise

    def rigid_modes(self, x: np.ndarray) -> np.ndarray:
        return self.kinematics.rigid_modes(self.model, x)

    def space_on(self, forest: Forest, degree: int) -> Space:
        """Collective."""
        if not self.is_assembly:
            return Space(forest, degree)
        names = [name for contact in self.contacts for name in contact.on]
        return PairedSpace(forest, degree, forest.sets.labels_in(names, [forest.dim - 1]))

    def boundary(self, space: Space, t: float) -> AppliedConditions:
        """Collective."""
        scales = self.kinematics.thickness, self.loads.factor_at(t)
        return AppliedConditions(self.conditions, space, self.model.components, t, *scales, self.pins)

    @property
    def source_varies(self) -> bool:
        """Whether the source may vary within a cell."""
        if self.loads.source is None:
            return self.exact is not None
        vectors = self.loads.source, *self.loads.accelerations
        in_space = any(value.varies_in_space for vector in vectors for value in vector)
        return in_space or bool(self.loads.accelerations and self.materials.variable)

    @property
    def has_cell_loads(self) -> bool:
        return bool(self.loads.source or self.exact or self.kinematics.thermal)

    def flux_is_constant(self, shape: Shape, degree: int) -> bool:
        """Whether the flux of a field of this degree is constant in each cell of this shape."""
        return shape.simplex and degree == 1 and not (self.materials.variable or self.kinematics.varies_in_cells)

    def flux_of(self, u: Field, t: float) -> Callable[[Batch], np.ndarray]:
        return lambda batch: self.model.flux(self.kinematics.gradient(u, batch, t), self.materials.at(batch, t))

    def source_at(self, batch: Batch, t: float) -> np.ndarray:
        """The source or body force, `(cells, points, components)`."""
        if self.loads.source is not None:
            x = batch.x_inside if self.source_varies else np.zeros((*batch.size, 1))
            source = evaluate_all(self.loads.source, x, t)
            for acceleration in self.loads.accelerations:
                source += self.materials.at(batch, t)["density"][..., None] * evaluate_all(acceleration, x, t)
            return self.loads.factor_at(t) * source
        if self.exact is not None:
            return self.model.source_of(self, batch, t)
        return np.zeros((*batch.size, self.model.components))

    def load_vector(self, boundary: AppliedConditions, source_loads: np.ndarray | None = None) -> np.ndarray:
        """The complete load `(free nodes, components)` of the source and the facets. Collective.

        `source_loads` are this rank's sums from `add_source`, if they have been made already.
        """
        space = boundary.space
        loads = np.zeros((space.size, self.model.components)) if source_loads is None else source_loads
        batches = cell_batches(space, lambda shape: self.source_order(space, shape))
        with collective(space.comm):
            for batch in batches if source_loads is None and self.has_cell_loads else ():
                self.add_source(loads, batch, boundary.t)
            boundary.add_loads(loads)
        return space.accumulate(loads)

    def source_order(self, space: Space, shape: Shape) -> int:
        """The order of rule that the source needs."""
        thermal = self.kinematics.thermal
        if self.source_varies or self.kinematics.measure_degree or (thermal and thermal.is_rough):
            return 2 * space.degree + 3
        if thermal:
            return 2 * space.degree + 3 * self.materials.variable + (not shape.simplex)
        return space.degree + space.dim * (map_degree(space) - 1) + (space.dim - 1) * (not shape.simplex)

    def add_source(self, loads: np.ndarray, batch: Batch, t: float) -> None:
        if self.loads.source or self.exact:
            add_rows(loads, batch.nodes, batch.moments(self.source_at(batch, t)))
        # With a pressure of its own, the swelling loads that equation.
        if self.kinematics.thermal is not None and not isinstance(self.model, SolidWithPressure):
            flux = self.model.flux(self.kinematics.stress_free(batch, t), self.materials.at(batch, t))
            add_rows(loads, batch.nodes, self.kinematics.nodal_forces(flux, batch))
