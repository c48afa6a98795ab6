"""A displacement with its pressure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.methods.mixed.scales import Scales
from parfem.methods.solution import Solution
from parfem.methods.true_errors import gradient_error
from parfem.models.elasticity import isotropic_stress
from parfem.models.jumps import as_solved, recovery_space
from parfem.models.pressure import SolidWithPressure
from parfem.models.solid import Solid, stress_results


@dataclass(kw_only=True)
class MixedSolution(Solution):
    p: Field
    integrity: np.ndarray | None = None  # 1 - damage of each leaf
    norm_has_pressure_gradient: bool = True

    @cached_property
    def region_space(self) -> Space:
        return (
            recovery_space(self.problem.materials, self.space, self.t) if self.problem.materials.jump else self.p.space
        )

    @property
    def dofs(self) -> int:
        return super().dofs + self.p.space.free.total

    @property
    def unknowns(self) -> dict[str, Field]:
        return {"u": self.u, "p": self.p}

    def scales(self, batch: Batch) -> Scales:
        return Scales(batch, self.material(batch), self.integrity)

    def deviator(self, batch: Batch) -> np.ndarray:
        """s, of the gradient's shape."""
        mu = self.scales(batch).mu
        return isotropic_stress(self.gradient(batch), -2 / 3 * mu, mu)

    def flux(self, batch: Batch) -> np.ndarray:
        deviator = self.deviator(batch)
        return deviator - self.p.at(batch)[..., None] * np.eye(deviator.shape[-1])

    def residual(self, batch: Batch, flux: np.ndarray | None = None) -> np.ndarray:
        """source + div s - grad p. As in the method, degree 1 leaves out div s."""
        residual = self.problem.source_at(batch, self.t) - self.p.gradient(batch)[:, :, 0]
        if self.space.degree == 1:
            return residual
        return residual + self.problem.kinematics.divergence(self.deviator(batch), batch)

    def _full_stress(self, gradient: np.ndarray, p: np.ndarray, batch: Batch) -> np.ndarray:
        assert isinstance(self.problem.model, Solid)
        deviator = self.problem.model.full_stress(gradient, as_solved(self.problem.materials, batch, self.t))
        return deviator - p[..., None] * np.eye(3)

    def results_at(self, batch: Batch, gradient: np.ndarray) -> dict[str, np.ndarray]:
        stress = self._full_stress(gradient, self.p.at(batch), batch)
        return {"displacement": self.u.at(batch), **stress_results(stress)}

    def squared_errors(self, batch: Batch) -> dict[str, np.ndarray]:
        """The energy norm is (s, eps) + ||p||^2 / kappa + tau ||grad p||^2."""
        model = self.problem.model
        assert self.problem.exact is not None and isinstance(model, SolidWithPressure)
        squares, scales = super().squared_errors(batch), self.scales(batch)
        error = model.exact_pressure(self.problem, batch, self.t)[..., None] - self.p.at(batch)
        stress = self._full_stress(gradient_error(self, batch), error, batch)
        squares["p_l2"] = batch.integrate(error**2)
        squares["stress_l2"] = batch.integrate(stress[..., : batch.dim, : batch.dim] ** 2)
        squares["energy"] += batch.integrate(scales.compressibility[..., None] * error**2)
        if self.norm_has_pressure_gradient:
            slope = model.exact_pressure_gradient(self.problem, batch, self.t) - self.p.gradient(batch)[:, :, 0]
            squares["energy"] += batch.integrate(scales.tau[..., None] * slope**2)
        return squares
