"""What all models of solids share: displacement, rigid motions and the stress results."""

import itertools

import numpy as np

from parfem.models.model import Model
from parfem.models.properties import Material
from parfem.parallel.compiled import fixed, kernel

# The order of the components of a "stress" field, which is ParaView's for symmetric tensors.
STRESS_COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "xz")
PACKED = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]  # the place in that order of each entry of the tensor
_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


class Solid(Model):
    """A model whose unknown is the displacement and whose flux is the stress.

    `plane` is "strain", "stress" or "axisymmetric".
    """

    unknown = "displacement"

    def __init__(self, dim: int, plane: str = "strain") -> None:
        super().__init__(dim)
        self.plane, self.plane_stress = plane, dim == 2 and plane == "stress"

    @property
    def components(self) -> int:
        return self.dim

    def stress_zz(self, gradient: np.ndarray, material: Material) -> np.ndarray | float:
        """The stress `(cells, points)` across the plane of a 2D model."""
        return 0.0

    def full_stress(self, gradient: np.ndarray, material: Material) -> np.ndarray:
        """The stress `(cells, points, 3, 3)`, in 2D too."""
        if gradient.shape[-1] == 3:
            return self.flux(gradient, material)
        stress = np.zeros((*gradient.shape[:2], 3, 3))
        stress[..., :2, :2], stress[..., 2, 2] = self.flux(gradient, material), self.stress_zz(gradient, material)
        return stress

    def rigid_modes(self, x: np.ndarray) -> np.ndarray:
        planes = list(itertools.combinations(range(self.dim), 2))
        rotations = np.zeros((len(x), self.dim, len(planes)))
        for mode, (i, j) in enumerate(planes):
            rotations[:, i, mode], rotations[:, j, mode] = -x[:, j], x[:, i]
        return np.concatenate([super().rigid_modes(x), rotations], axis=2)

    @property
    def field_names(self) -> tuple[str, ...]:
        return (self.unknown, "stress", "pressure", "von_mises", "principal_max", "principal_min")

    def results(self, gradient: np.ndarray, material: Material) -> dict[str, np.ndarray]:
        return stress_results(self.full_stress(gradient, material))


def stress_results(stress: np.ndarray) -> dict[str, np.ndarray]:
    """The result fields of `stress (..., 3, 3)`."""
    packed = stress[..., _ROWS, _COLUMNS]
    pressure = -packed[..., :3].mean(axis=-1, keepdims=True)
    squares = ((packed[..., :3] + pressure) ** 2 + 2 * packed[..., 3:] ** 2).sum(axis=-1, keepdims=True)
    least, largest = principal_range(stress.reshape(-1, 3, 3)).reshape(2, *pressure.shape)
    return {
        "stress": packed,
        "pressure": pressure,
        "von_mises": np.sqrt(1.5 * squares),
        "principal_max": largest,
        "principal_min": least,
    }


def principal_range(tensors: np.ndarray) -> np.ndarray:
    """The least and the largest eigenvalues `(2, tensors)` of symmetric `tensors (tensors, dim, dim)`."""
    return _principal_range(np.ascontiguousarray(tensors))


def packed_deviator(gradient: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """s = 2 mu dev(eps) as `(cells, points, 2 dim)`: xx, yy, zz, then sqrt(2) times the shears. s : s is a dot."""
    return _packed_deviator(np.ascontiguousarray(gradient), mu, fixed(gradient.shape[-1]))


def unpacked(deviator: np.ndarray) -> np.ndarray:
    """The tensors `(..., 3, 3)` of a `packed_deviator`."""
    count, tensors = deviator.shape[-1], np.zeros((*deviator.shape[:-1], 3, 3))
    values = deviator / np.sqrt([1, 1, 1, 2, 2, 2][:count])
    tensors[..., _ROWS[:count], _COLUMNS[:count]] = tensors[..., _COLUMNS[:count], _ROWS[:count]] = values
    return tensors


@kernel
def _packed_deviator(gradient: np.ndarray, mu: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    dim = len(axes)
    packed = np.empty((*mu.shape, 2 * dim))
    for cell in range(mu.shape[0]):
        for q in range(mu.shape[1]):
            third = 0.0
            for i in range(dim):
                third += gradient[cell, q, i, i] / 3
            for i in range(3):
                packed[cell, q, i] = 2 * mu[cell, q] * ((gradient[cell, q, i, i] if i < dim else 0.0) - third)
            for i in range(2 * dim - 3):
                j = (i + 1) % 3
                packed[cell, q, 3 + i] = np.sqrt(2) * mu[cell, q] * (gradient[cell, q, i, j] + gradient[cell, q, j, i])
    return packed


@kernel
def _principal_range(tensors: np.ndarray) -> np.ndarray:
    values = np.empty((2, len(tensors)))
    for row, s in enumerate(tensors):
        if len(s) == 2:
            mean, radius = (s[0, 0] + s[1, 1]) / 2, np.hypot((s[0, 0] - s[1, 1]) / 2, s[0, 1])
            values[0, row], values[1, row] = mean - radius, mean + radius
            continue
        # The deviator's eigenvalues are a radius times the cosines of the Lode angle and of 120 degrees more and less.
        mean = (s[0, 0] + s[1, 1] + s[2, 2]) / 3
        xx, yy, zz, xy, yz, xz = s[0, 0] - mean, s[1, 1] - mean, s[2, 2] - mean, s[0, 1], s[1, 2], s[0, 2]
        radius = np.sqrt(2 / 3 * (xx**2 + yy**2 + zz**2 + 2 * (xy**2 + yz**2 + xz**2)))
        unit = 1 / radius if radius > 0 else 0.0
        xx, yy, zz, xy, yz, xz = unit * xx, unit * yy, unit * zz, unit * xy, unit * yz, unit * xz
        determinant = xx * yy * zz + 2 * xy * yz * xz - xx * yz**2 - yy * xz**2 - zz * xy**2
        angle = np.arccos(min(max(4 * determinant, -1.0), 1.0)) / 3
        values[0, row], values[1, row] = mean + radius * np.cos(angle + 2 * np.pi / 3), mean + radius * np.cos(angle)
    return values
