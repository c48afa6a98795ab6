"""How a body's motion and extent enter its equations, apart from its law. Not collective.

Methods and estimators get gradients and divergences from here, so a change reaches them all at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from parfem.fem.batch import Batch

Amount = TypeVar("Amount", float, np.ndarray)


@dataclass(frozen=True)
class Kinematics:
    """A body in 3D, or a slab of this `thickness` in 2D, where everything is computed per unit thickness.

    `stress_free(batch, t)` is the gradient `(cells, points, components, dim)` that causes no flux, if that is not zero.
    """

    thickness: float = 1.0
    stress_free: Callable[[Batch, float], np.ndarray] | None = None

    def elastic_gradient(self, gradient: np.ndarray, batch: Batch, t: float) -> np.ndarray:
        """What the law sees of the solution's `gradient`."""
        return gradient if self.stress_free is None else gradient - self.stress_free(batch, t)

    def divergence(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        """Of `flux (cells, points, components, dim)`. Needs a cell rule of order 2 p."""
        return batch.divergence(flux)

    def whole(self, amount: Amount) -> Amount:
        """The whole body's force, energy or squared norm, from the computed one."""
        return amount * self.thickness

    def whole_norm(self, norm: float) -> float:
        return float(norm) * self.thickness**0.5
