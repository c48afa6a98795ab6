"""The flow as the cells see it."""

from functools import cached_property

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.rules import cell_rule
from parfem.methods.problem import Problem
from parfem.models.advection import AdvectionDiffusion

# At degree 2, delta k |dxi/dx|^2 must stay below the inverse of this, or the second derivatives spoil coercivity.
_INVERSE_ESTIMATES = {"supg": 20, "gls": 20, "usfem": 120}


class Flow:
    """The `velocity` a and `conductivity` k at the points of a batch of cells, and what stabilisation makes of them."""

    def __init__(self, problem: Problem, batch: Batch, t: float, stabilization: str, norm: str = "energy") -> None:
        assert isinstance(problem.model, AdvectionDiffusion)
        self._batch, self._stabilization, self._norm = batch, stabilization, norm
        self.velocity = problem.model.velocity_at(batch, t)
        self.conductivity = problem.materials.at(batch, t)["conductivity"]

    def along(self, gradients: np.ndarray) -> np.ndarray:
        """a . gradient for `gradients (cells, points, n, dim)`."""
        return sum((gradients[..., k] * self.velocity[..., k, None] for k in range(self._batch.dim)), np.zeros(1))

    @cached_property
    def in_reference(self) -> np.ndarray:
        """The velocity in reference coordinates, `(cells, points, dim)`."""
        return self.along(self._batch.inverse_jacobians)

    @cached_property
    def speed(self) -> np.ndarray:
        return np.sqrt(np.einsum("cqk,cqk->cq", self.velocity, self.velocity))

    @property
    def norm_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The c and s, each `(cells, points)`, of the squared norm:

        integral of k |grad v|^2 + c v^2 + s (a . grad v)^2
        """
        zero = np.zeros(self._batch.size)
        if self._norm == "stability":
            return zero, zero + self._batch.diameters[:, None]
        return zero + 1 if self._norm == "energy" else self.speed, zero

    @cached_property
    def upwind_delta(self) -> np.ndarray:
        """h / (2 |a|), where h is the cell's length along the flow over the degree; zero where nothing flows."""
        slopes = cell_rule(self._batch.shape, 1).basis(1)[1][0, 0]
        rate = np.einsum("cqa->cq", abs(np.tensordot(self.in_reference, slopes, (2, 1)))) * self._batch.space.degree
        return np.divide(1, rate, out=np.zeros_like(rate), where=rate > 1e-150)

    @cached_property
    def delta(self) -> np.ndarray:
        """h / (2 |a|) (coth Pe - 1 / Pe) with Pe = |a| h / (2 k), which makes degree 1 nodally exact in 1D."""
        if self._stabilization == "none":
            return np.zeros(self._batch.size)
        peclet = self.speed**2 * self.upwind_delta / self.conductivity
        large = np.maximum(peclet, 1e-3)
        delta = self.upwind_delta * np.where(peclet > 1e-3, 1 / np.tanh(large) - 1 / large, peclet / 3)
        if self._batch.space.degree == 1:
            return delta
        steepness = (self._batch.inverse_jacobians**2).sum(axis=(2, 3))
        return np.minimum(delta, 1 / (_INVERSE_ESTIMATES[self._stabilization] * self.conductivity * steepness))
