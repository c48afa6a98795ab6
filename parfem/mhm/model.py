"""Elasticity in the displacement and the pressure p = -lambda div u."""

from __future__ import annotations

import numpy as np

from parfem.fem.batch import Batch
from parfem.parallel.errors import InputError
from parfem.physics.elasticity import UP_TO_INCOMPRESSIBLE, isotropic_stress, shear_modulus
from parfem.physics.expressions import evaluate_all
from parfem.physics.model import Material, Property
from parfem.physics.problem import Problem
from parfem.physics.solid import Solid

# The pressure unknown stands for at least this lambda / mu, which keeps its compliance finite and positive.
_LEAST_LAMBDA = 0.01


class MhmElasticity(Solid):
    """sigma = 2 mu eps - p I, with div u + p / lambda = 0. The `flux` is 2 mu eps alone."""

    properties: tuple[Property, ...] = (Property("E"), UP_TO_INCOMPRESSIBLE)

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        mu = shear_modulus(material)
        return isotropic_stress(gradient, np.zeros_like(mu), mu)

    def modulus(self, size: tuple[int, int], material: Material) -> np.ndarray:
        return 2 * shear_modulus(material)

    def split_lambda(self, material: Material) -> tuple[np.ndarray, np.ndarray]:
        """`compliance` and `rest`, with lambda = 1 / compliance + rest. The rest is 0 unless nu is near or below 0."""
        nu, mu = material["nu"], shear_modulus(material)
        denominator = 1 - nu if self.plane_stress else 1 - 2 * nu
        carried = np.maximum(2 * nu, _LEAST_LAMBDA * denominator)
        return denominator / (carried * mu), mu * (2 * nu - carried) / np.maximum(denominator, 1e-300)

    def exact_pressure(self, problem: Problem, batch: Batch, t: float) -> np.ndarray:
        """`(cells, points)`."""
        assert problem.exact is not None
        if problem.exact.p is not None:
            return problem.exact.p(batch.x_inside, t)
        return self._pressure_tensor(problem.exact.gradient(batch.x_inside, t), problem.materials.at(batch, t))[
            ..., 0, 0
        ]

    def _pressure_tensor(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        compliance, rest = self.split_lambda(material)
        if not compliance.all():
            raise InputError("exact.p: at nu = 0.5 the pressure does not follow from the displacement; add it")
        return (-(1 / compliance + rest) * np.einsum("cqii->cq", gradient))[..., None, None] * np.eye(self.dim)

    def flux_of(self, problem: Problem, batch: Batch, t: float) -> np.ndarray:
        pressure = self.exact_pressure(problem, batch, t)
        return super().flux_of(problem, batch, t) - pressure[..., None, None] * np.eye(self.dim)

    def source_of(self, problem: Problem, batch: Batch, t: float) -> np.ndarray:
        assert problem.exact is not None
        if problem.exact.p is None:
            return -problem.exact_divergence(
                lambda gradient, material: self.flux(gradient, material) - self._pressure_tensor(gradient, material),
                batch,
                t,
            )
        slopes = [problem.exact.p.derivative(axis) for axis in range(self.dim)]
        return super().source_of(problem, batch, t) + evaluate_all(slopes, batch.x_inside, t)
