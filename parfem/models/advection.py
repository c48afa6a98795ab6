"""Steady advection and diffusion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from parfem.fem.batch import Batch
from parfem.formulas import Expression, evaluate_all
from parfem.models.diffusion import Diffusion
from parfem.models.manufactured import Manufactured


class AdvectionDiffusion(Diffusion):
    """-div(k grad u) + velocity . grad u = source. Its flux is the diffusive one."""

    def __init__(self, dim: int, velocity: Sequence[Expression]) -> None:
        super().__init__(dim)
        self.velocity = list(velocity)

    def velocity_at(self, batch: Batch, t: float) -> np.ndarray:
        """`(cells, points, dim)`."""
        varies = any(component.varies_in_space for component in self.velocity)
        return evaluate_all(self.velocity, batch.x_inside if varies else np.zeros((*batch.size, 1)), t)

    def source_of(self, problem: Manufactured, batch: Batch, t: float) -> np.ndarray:
        assert problem.exact is not None
        carried = np.einsum("cqik,cqk->cqi", problem.exact.gradient(batch.x_inside, t), self.velocity_at(batch, t))
        return super().source_of(problem, batch, t) + carried
