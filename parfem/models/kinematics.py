"""How a body's motion and extent enter its equations, apart from its law.

Methods and estimators get gradients and divergences from here, so a change reaches them all at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.formulas import Expression
from parfem.formulas.exact import ExactSolution
from parfem.models.elasticity import isotropic_stiffness
from parfem.models.materials import Materials
from parfem.models.model import Model
from parfem.models.properties import Material

TEMPERATURE = "temperature"  # the result field, where it is computed
Amount = TypeVar("Amount", float, np.ndarray)
Values = Callable[[], np.ndarray]  # a field's at a batch's points, should they be needed


@dataclass(frozen=True)
class ThermalStrain:
    """The materials' expansion times the `temperature` above the stress-free state: a formula, or a computed field."""

    materials: Materials
    temperature: Expression | Field
    factor: float = 1.0  # a load case's

    @property
    def is_rough(self) -> bool:
        """Whether it may vary within a cell in ways that a quadrature rule could miss."""
        return isinstance(self.temperature, Expression) and self.temperature.varies_in_space

    def __call__(self, batch: Batch, t: float) -> np.ndarray:
        """`(cells, points)`."""
        given = self.temperature
        values = given.at(batch)[..., 0] if isinstance(given, Field) else given(batch.x_inside, t)
        return self.factor * self.materials.at(batch, t)["expansion"] * values

    def slope(self, batch: Batch, t: float, axis: int) -> np.ndarray:
        """For an exact solution, which goes with a formula."""
        assert isinstance(self.temperature, Expression)
        values, slopes = (each(batch.x_inside, t) for each in (self.temperature, self.temperature.derivative(axis)))
        of_temperature = self.materials.at(batch, t)["expansion"] * slopes
        return of_temperature + self.materials.derivative(batch, t, axis)["expansion"] * values


@dataclass(frozen=True)
class Kinematics:
    """A body in 3D, or a slab of this `thickness` that is computed per unit of it.

    A 2D solid `has_third_strain` if its law sees a strain across the plane, as in plane strain the thermal strain that
    is held back. Its gradients and stresses are then 3 by 3.
    """

    measure_degree: ClassVar[int] = 0  # of the weight that turns the mesh's measure into the body's
    first_balanced: ClassVar[int] = 0  # from this component on, the reactions must balance the loads

    thickness: float = 1.0
    thermal: ThermalStrain | None = None
    has_third_strain: bool = False

    @property
    def varies_in_cells(self) -> bool:
        """Whether even a linear field has a flux that does."""
        return bool(self.thermal or self.measure_degree)

    def gradient_shape(self, components: int, dim: int) -> tuple[int, int]:
        return (3, 3) if self.has_third_strain else (components, dim)

    def gradient(self, u: Field, batch: Batch, t: float) -> np.ndarray:
        """What the law sees of a field's gradient."""
        return self._as_seen(u.gradient(batch), lambda: u.at(batch), batch, t)

    def strain_of(self, u: Field, batch: Batch) -> np.ndarray:
        """The gradient without the thermal strain, and without the rounding of each cell's common motion."""
        nodal = u.of_cells(batch)
        return self._widened(batch.differentiate(nodal - nodal[:, :1]), lambda: u.at(batch), batch)

    def exact_gradient(self, exact: ExactSolution, batch: Batch, t: float) -> np.ndarray:
        return self._as_seen(exact.gradient(batch.x_inside, t), lambda: exact.values(batch.x_inside, t), batch, t)

    def exact_gradient_slope(
        self, exact: ExactSolution, hessian: np.ndarray, batch: Batch, t: float, axis: int
    ) -> np.ndarray:
        """The derivative of the `exact_gradient` along one axis, at points inside the cells."""
        slope = self._widened_slope(np.ascontiguousarray(hessian[..., axis]), exact, batch, t, axis)
        return slope if self.thermal is None else slope - self._isotropic(self.thermal.slope(batch, t, axis), batch)

    def _as_seen(self, gradient: np.ndarray, values: Values, batch: Batch, t: float) -> np.ndarray:
        gradient = self._widened(gradient, values, batch)
        return gradient if self.thermal is None else gradient - self.stress_free(batch, t)

    def _widened(self, gradient: np.ndarray, values: Values, batch: Batch) -> np.ndarray:
        """With the third strain, if there is one."""
        return np.pad(gradient, [(0, 0), (0, 0), (0, 1), (0, 1)]) if self.has_third_strain else gradient

    def _widened_slope(self, slope: np.ndarray, exact: ExactSolution, batch: Batch, t: float, axis: int) -> np.ndarray:
        return Kinematics._widened(self, slope, lambda: slope, batch)

    def _isotropic(self, values: np.ndarray, batch: Batch) -> np.ndarray:
        return values[..., None, None] * np.eye(batch.dim + self.has_third_strain)

    def stress_free(self, batch: Batch, t: float) -> np.ndarray:
        """The gradient that causes no stress."""
        return self._isotropic(np.zeros(batch.size) if self.thermal is None else self.thermal(batch, t), batch)

    def divergence(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        """Of `flux (cells, points, components, dim)`. Needs a cell rule of order 2 p."""
        return batch.divergence(batch.in_plane(flux)) + self.turning_terms(flux, batch)

    def turning_terms(self, flux: np.ndarray, batch: Batch) -> np.ndarray | float:
        """What curved coordinates add to the divergence."""
        return 0.0

    def with_symmetry(self, gradients: np.ndarray, space: Space) -> np.ndarray:
        """Give `gradients (nodes, ...)` the symmetry that the body demands of them, in place. Collective."""
        return gradients

    def rigid_modes(self, model: Model, x: np.ndarray) -> np.ndarray:
        return model.rigid_modes(x)

    def work_on_basis(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        """The `flux` times what the law sees of each shape function, `(cells, points, nodes, components)`."""
        return np.einsum("cqik,cqak->cqai", batch.in_plane(flux), batch.basis_gradients)

    def nodal_forces(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        """The integral of that over each cell, `(cells, nodes, components)`."""
        return batch.gradient_moments(batch.in_plane(flux))

    def basis_divergences(self, batch: Batch) -> np.ndarray:
        """div(N_a e_j), `(cells, points, nodes, j)`."""
        return batch.basis_gradients

    def stiffness(self, model: Model, batch: Batch, material: Material) -> np.ndarray:
        return model.stiffness(batch, material)

    def isotropic_stiffness(self, batch: Batch, lam: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return isotropic_stiffness(batch, lam, mu)

    def deviator_forces(self, batch: Batch, mu: np.ndarray) -> np.ndarray:
        """(div s(N_a e_j))_i = delta_ij tr X + X_ij - 2/3 X_ji, where X_ij = d/dx_j (mu dN_a/dx_i)."""
        x = batch.differentiate(batch.fit(mu[..., None, None] * batch.basis_gradients))
        return np.einsum("cqaii->cqa", x)[..., None, None] * np.eye(batch.dim) + x - 2 / 3 * x.swapaxes(-1, -2)

    def whole(self, amount: Amount) -> Amount:
        """The whole body's force, energy or squared norm, from the computed one."""
        return amount * self.thickness

    def whole_norm(self, norm: float) -> float:
        return float(norm) * self.thickness**0.5
