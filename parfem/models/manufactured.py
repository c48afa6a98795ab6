"""What a model needs to derive the loads of a known solution."""

from collections.abc import Callable

import numpy as np

from parfem.fem.batch import Batch
from parfem.formulas.exact import ExactSolution
from parfem.models.kinematics import Kinematics
from parfem.models.materials import Materials
from parfem.models.properties import Material


class Manufactured:
    """A problem's `materials` and `kinematics`, and its `exact` solution if it has one."""

    materials: Materials
    exact: ExactSolution | None
    kinematics: Kinematics

    def exact_gradient(self, batch: Batch, t: float) -> np.ndarray:
        """As the law sees it."""
        assert self.exact is not None
        return self.kinematics.exact_gradient(self.exact, batch, t)

    def exact_divergence(
        self, flux: Callable[[np.ndarray, Material], np.ndarray], batch: Batch, t: float
    ) -> np.ndarray:
        """div flux(grad u, material) of the exact solution, `(cells, points, components)`."""
        assert self.exact is not None
        material, hessian = self.materials.at(batch, t), self.exact.hessian(batch.x_inside, t)
        of_gradient = [self.kinematics.exact_gradient_slope(self.exact, hessian, batch, t, k) for k in range(batch.dim)]
        result = np.sum([batch.in_plane(flux(slope, material))[..., k] for k, slope in enumerate(of_gradient)], axis=0)
        if self.kinematics.measure_degree:
            result += self.kinematics.turning_terms(flux(self.exact_gradient(batch, t), material), batch)
        if self.materials.variable:
            # A central difference in the properties is exact for a flux that is linear in them.
            gradient, step = self.exact_gradient(batch, t), 1e-4 * batch.diameters[:, None]
            for axis in range(batch.dim):
                slopes = self.materials.derivative(batch, t, axis)
                ahead, behind = ({name: material[name] + s * slopes[name] for name in material} for s in (step, -step))
                change = batch.in_plane(flux(gradient, ahead) - flux(gradient, behind))
                result += change[..., axis] / (2 * step[..., None])
        return np.asarray(result)
