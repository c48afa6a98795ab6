"""The kinematics of a body of revolution, with x as the radius. Its measure 2 pi x is in every `Batch`."""

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.space import Space
from parfem.formulas.exact import ExactSolution
from parfem.mesh.sets.table import AXIS
from parfem.models.elasticity import Elasticity, isotropic_stiffness
from parfem.models.kinematics import Kinematics, Values
from parfem.models.model import Model
from parfem.models.properties import Material


class Axisymmetric(Kinematics):
    """Of a scalar field."""

    measure_degree = 1

    def turning_terms(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        """F_ix / x."""
        return batch.in_plane(flux)[..., 0] / batch.x[..., :1]

    def with_symmetry(self, gradients: np.ndarray, space: Space) -> np.ndarray:
        gradients[_on_axis(space), :, 0] = 0
        return gradients


class AxisymmetricSolid(Axisymmetric):
    """Its third strain is the hoop strain u_x / x. Radial forces need no support, as the hoop stress takes them up."""

    first_balanced = 1

    def rigid_modes(self, model: Model, x: np.ndarray) -> np.ndarray:
        return model.rigid_modes(x)[..., 1:2]

    def _widened(self, gradient: np.ndarray, values: Values, batch: Batch) -> np.ndarray:
        gradient = super()._widened(gradient, values, batch)
        gradient[..., 2, 2] = _over_radius(values()[..., 0], gradient[..., 0, 0], batch)
        return gradient

    def _widened_slope(self, slope: np.ndarray, exact: ExactSolution, batch: Batch, t: float, axis: int) -> np.ndarray:
        slope, radii = super()._widened_slope(slope, exact, batch, t, axis), batch.x[..., 0]
        hoop = exact.values(batch.x, t)[..., 0] / radii
        slope[..., 2, 2] = (exact.gradient(batch.x, t)[..., 0, axis] - hoop * (axis == 0)) / radii
        return slope

    def turning_terms(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        """(F_xx - F_hoop) / x along the radius, and F_yx / x along the axis."""
        return (flux[..., :2, 0] - flux[..., 2, 2, None] * [1, 0]) / batch.x[..., :1]

    def with_symmetry(self, gradients: np.ndarray, space: Space) -> np.ndarray:
        on_axis = _on_axis(space)
        gradients[on_axis, 0, 0] = gradients[on_axis, 2, 2] = (gradients[on_axis, 0, 0] + gradients[on_axis, 2, 2]) / 2
        gradients[on_axis, 0, 1] = gradients[on_axis, 1, 0] = 0
        return gradients

    def work_on_basis(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        return super().work_on_basis(flux, batch) + (flux[..., 2, 2, None] * _hoop_strains(batch))[..., None] * [1, 0]

    def nodal_forces(self, flux: np.ndarray, batch: Batch) -> np.ndarray:
        return np.einsum("cq,cqai->cai", batch.weights, self.work_on_basis(flux, batch))

    def basis_divergences(self, batch: Batch) -> np.ndarray:
        return batch.basis_gradients + _hoop_strains(batch)[..., None] * [1, 0]

    def stiffness(self, model: Model, batch: Batch, material: Material) -> np.ndarray:
        assert isinstance(model, Elasticity)
        return self.isotropic_stiffness(batch, *model.lame(material))

    def isotropic_stiffness(self, batch: Batch, lam: np.ndarray, mu: np.ndarray) -> np.ndarray:
        matrices, hoop = isotropic_stiffness(batch, lam, mu), _hoop_strains(batch)
        lam, mu = batch.weights * lam, batch.weights * mu
        coupling = np.einsum("cqa,cqbj->cabj", lam[..., None] * hoop, batch.basis_gradients)
        matrices[..., 0, :] += coupling
        matrices[..., :, 0] += coupling.swapaxes(1, 2)
        matrices[..., 0, 0] += ((lam + 2 * mu)[..., None] * hoop).swapaxes(1, 2) @ hoop
        return matrices

    def deviator_forces(self, batch: Batch, mu: np.ndarray) -> np.ndarray:
        hoop, slopes = mu[..., None] * _hoop_strains(batch), mu[..., None, None] * batch.basis_gradients
        forces, radii = np.zeros((*hoop.shape, 2, 2)), batch.x[..., :1]
        forces[..., 0] = -2 / 3 * batch.differentiate(batch.fit(hoop))
        forces[..., 0, 0] += 2 * (slopes[..., 0] - hoop) / radii
        forces[..., 1, :] += slopes[..., ::-1] / radii[..., None]
        return super().deviator_forces(batch, mu) + forces


def _on_axis(space: Space) -> np.ndarray:
    return space.largest_of_labels(space.forest.sets.labels_in([AXIS], [1]), False)


def _hoop_strains(batch: Batch) -> np.ndarray:
    """Of each shape function as a radial motion, `(cells, points, nodes)`."""
    return _over_radius(batch.basis, batch.basis_gradients[..., 0], batch)


def _over_radius(values: np.ndarray, slopes: np.ndarray, batch: Batch) -> np.ndarray:
    """`values (cells, points, ...)` over x; on the axis, where they vanish, their `slopes` along x."""
    radii, sizes = batch.x[..., 0], abs(batch.geometry[..., 0]).max(axis=1, keepdims=True)
    radii, on_axis = (a.reshape(*batch.size, *[1] * (values.ndim - 2)) for a in (radii, radii <= 1e-6 * sizes))
    return np.where(on_axis, slopes, values / np.where(on_axis, 1, radii))
