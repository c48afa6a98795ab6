"""Elasticity split into a deviator and a pressure, which stays meaningful at nu = 0.5."""

from __future__ import annotations

import numpy as np

from parfem.fem.batch import Batch
from parfem.parallel.errors import InputError
from parfem.physics.elasticity import UP_TO_INCOMPRESSIBLE, isotropic_stress, shear_modulus
from parfem.physics.expressions import evaluate_all
from parfem.physics.model import Material, Property
from parfem.physics.problem import Problem
from parfem.physics.solid import Solid


class MixedElasticity(Solid):
    """sigma = s - p I, with s = 2 mu (eps - tr(eps) I / 3) and div u + p / kappa = 0. The `flux` is s alone."""

    properties: tuple[Property, ...] = (Property("E"), UP_TO_INCOMPRESSIBLE)

    def __init__(self, dim: int, plane: str = "strain") -> None:
        super().__init__(dim, plane)
        if self.plane_stress:
            raise InputError(
                'physics.plane: the mixed method and damage do not support plane stress; use "strain", '
                'or for elasticity method = "galerkin", which does not lock in plane stress'
            )

    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        mu = shear_modulus(material)
        return isotropic_stress(gradient, -2 / 3 * mu, mu)

    def stress_zz(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        return -2 / 3 * shear_modulus(material) * (gradient[..., 0, 0] + gradient[..., 1, 1])

    def modulus(self, size: tuple[int, int], material: Material) -> np.ndarray:
        return 2 * shear_modulus(material)

    def flux_of(self, problem: Problem, batch: Batch, t: float) -> np.ndarray:
        return super().flux_of(problem, batch, t) - exact_pressure(problem, batch, t)[..., None, None] * np.eye(
            self.dim
        )

    def source_of(self, problem: Problem, batch: Batch, t: float) -> np.ndarray:
        return super().source_of(problem, batch, t) + exact_pressure_gradient(problem, batch, t)


def compressibility(material: Material) -> np.ndarray:
    """1 / kappa."""
    return 3 * (1 - 2 * material["nu"]) / material["E"]


def exact_pressure(problem: Problem, batch: Batch, t: float) -> np.ndarray:
    """`(cells, points)`."""
    assert problem.exact is not None
    if problem.exact.p is not None:
        return problem.exact.p(batch.x_inside, t)
    return _pressure_of(problem.exact.gradient(batch.x_inside, t), problem.materials.at(batch, t))[..., 0, 0]


def exact_pressure_gradient(problem: Problem, batch: Batch, t: float) -> np.ndarray:
    """`(cells, points, dim)`."""
    assert problem.exact is not None
    if problem.exact.p is not None:
        return evaluate_all([problem.exact.p.derivative(axis) for axis in range(batch.dim)], batch.x_inside, t)
    return problem.exact_divergence(_pressure_of, batch, t)


def _pressure_of(gradient: np.ndarray, material: Material) -> np.ndarray:
    """-kappa div u, times the identity."""
    if not compressibility(material).all():
        raise InputError("exact.p: at nu = 0.5 the pressure does not follow from the displacement; add it")
    return (-np.einsum("cqii->cq", gradient) / compressibility(material))[..., None, None] * np.eye(gradient.shape[-1])
