"""What a model needs to derive the loads of a known solution."""

from collections.abc import Callable

import numpy as np

from parfem.fem.batch import Batch
from parfem.formulas.exact import ExactSolution
from parfem.models.materials import Materials
from parfem.models.properties import Material


class Manufactured:
    """A problem's `materials`, and its `exact` solution if it has one."""

    materials: Materials
    exact: ExactSolution | None

    def exact_divergence(
        self, flux: Callable[[np.ndarray, Material], np.ndarray], batch: Batch, t: float
    ) -> np.ndarray:
        """div flux(grad u, material) of the exact solution, `(cells, points, components)`."""
        assert self.exact is not None
        material, hessian = self.materials.at(batch, t), self.exact.hessian(batch.x_inside, t)
        result = sum(flux(np.ascontiguousarray(hessian[..., axis]), material)[..., axis] for axis in range(batch.dim))
        if self.materials.variable:
            # A central difference in the properties is exact for a flux that is linear in them.
            gradient, step = self.exact.gradient(batch.x_inside, t), 1e-4 * batch.diameters[:, None]
            for axis in range(batch.dim):
                slopes = self.materials.derivative(batch, t, axis)
                ahead, behind = ({name: material[name] + s * slopes[name] for name in material} for s in (step, -step))
                result += (flux(gradient, ahead) - flux(gradient, behind))[..., axis] / (2 * step[..., None])
        return np.asarray(result)
