"""What a model must say about itself. Solvers and estimators ask for nothing else."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from parfem.fem.batch import Batch
from parfem.models.properties import Material, Property

if TYPE_CHECKING:
    from parfem.models.manufactured import Manufactured


class Model(ABC):
    """The equation -div flux(grad u) = source, with a flux that is linear in the gradient.

    A subclass gives its `properties` and `flux`. The other methods have general versions, and may be made faster.
    """

    properties: tuple[Property, ...]
    unknown: ClassVar[str] = "u"  # the solution's name in results and probes
    flux_is_modulus_times_gradient: ClassVar[bool] = False

    def __init__(self, dim: int) -> None:
        self.dim = dim

    @property
    def components(self) -> int:
        return 1

    @abstractmethod
    def flux(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        """The flux, for a solid the stress. It and the `gradient` are `(cells, points, components, dim)`."""

    def tangent(self, size: tuple[int, int], material: Material) -> np.ndarray:
        """d flux / d gradient, `(cells, points, components, dim, components, dim)`."""
        units = np.eye(self.components * self.dim).reshape(-1, self.components, self.dim)
        columns = [self.flux(np.tile(unit, (*size, 1, 1)), material) for unit in units]
        return np.stack(columns, axis=-1).reshape(*size, *units.shape[1:], *units.shape[1:])

    def stiffness(self, batch: Batch, material: Material) -> np.ndarray:
        """The cells' matrices, `(cells, nodes, nodes, components, components)`."""
        return tangent_stiffness(batch, self.tangent(batch.size, material))

    def modulus(self, size: tuple[int, int], material: Material) -> np.ndarray:
        """A typical stiffness `(cells, points)`, which turns a squared flux into an energy."""
        return np.einsum("cqikik->cq", self.tangent(size, material)) / (self.components * self.dim)

    def flux_of(self, problem: Manufactured, batch: Batch, t: float) -> np.ndarray:
        """The flux of the problem's exact solution."""
        return self.flux(problem.exact_gradient(batch, t), problem.materials.at(batch, t))

    def source_of(self, problem: Manufactured, batch: Batch, t: float) -> np.ndarray:
        """The source `(cells, points, components)` that the problem's exact solution needs."""
        return -problem.exact_divergence(self.flux, batch, t)

    def rigid_modes(self, x: np.ndarray) -> np.ndarray:
        """The fields without energy at the points `x (points, dim)`, as `(points, components, modes)`."""
        return np.tile(np.eye(self.components), (len(x), 1, 1))

    @property
    def field_names(self) -> tuple[str, ...]:
        """The names of the solution and of its `results`."""
        return (self.unknown, "flux")

    def results(self, gradient: np.ndarray, material: Material) -> dict[str, np.ndarray]:
        """Fields `(cells, points, components)` for result files and probes, from the recovered `gradient`."""
        return {"flux": -self.flux(gradient, material).reshape(*gradient.shape[:2], -1)}


def tangent_stiffness(batch: Batch, tangent: np.ndarray) -> np.ndarray:
    """K_aibj = integral of dN_a/dx_k C_ikjl dN_b/dx_l."""
    gradients, n = batch.basis_gradients, tangent.shape[2]
    cells, points, nodes, dim = gradients.shape
    tangent = tangent * batch.weights[..., None, None, None, None]
    left = gradients @ tangent.transpose(0, 1, 3, 5, 2, 4).reshape(cells, points, dim, -1)
    left = left.reshape(cells, points, nodes, dim, n * n).transpose(0, 2, 1, 3, 4).reshape(cells, nodes, -1, n * n)
    right = gradients.transpose(0, 2, 1, 3).reshape(cells, 1, nodes, -1)
    return (right @ left).reshape(cells, nodes, nodes, n, n)
