"""A displacement with its corrected strain."""

from dataclasses import dataclass

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.space import Space
from parfem.mesh.shapes import Shape
from parfem.methods.smart.eshelby import eshelby
from parfem.methods.solution import Solution
from parfem.models.solid import Solid


@dataclass(kw_only=True)
class SmartSolution(Solution):
    """Stresses, results, estimates and error norms all follow from `gradient`, so all are corrected."""

    target: Space
    recovered_strain: np.ndarray  # (nodes of the target, dim, dim)

    @property
    def region_space(self) -> Space:
        return self.target

    def flux_is_constant(self, shape: Shape) -> bool:
        return False

    def gradient(self, batch: Batch) -> np.ndarray:
        """grad u + S (recovered strain - strain)."""
        assert isinstance(self.problem.model, Solid)
        gradient = self.u.gradient(batch)
        recovered = batch.interpolate(self.recovered_strain.take(batch.nodes_in(self.target), axis=0))
        eigenstrain = recovered - (gradient + gradient.swapaxes(2, 3)) / 2
        a, b = eshelby(self.problem.model, self.material(batch))
        swelling = a * np.einsum("cqii->cq", eigenstrain)
        return gradient + b[..., None, None] * eigenstrain + swelling[..., None, None] * np.eye(batch.dim)
