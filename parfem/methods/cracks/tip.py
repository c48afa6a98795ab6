"""A crack tip, the disc around it, and the singular fields there."""

from dataclasses import dataclass

import numpy as np

# The weight of the domain integral is 1 within this fraction of the radius.
_PLATEAU = 0.2


@dataclass(frozen=True)
class Tip:
    """The crack ends `at` a point and would grow along the unit `direction`. `key` names it in messages.

    If `symmetric`, the mesh holds one side of the crack only. The tip's own axes are the direction and its left.
    """

    key: str
    at: np.ndarray
    direction: np.ndarray
    radius: float
    symmetric: bool = False

    @property
    def axes(self) -> np.ndarray:
        """The tip's axes as rows."""
        return np.array([self.direction, [-self.direction[1], self.direction[0]]])

    def local(self, x: np.ndarray) -> np.ndarray:
        """The points `x (..., 2)` as complex numbers in the tip's axes."""
        return np.ascontiguousarray((x - self.at) @ self.axes.T).view(complex)[..., 0]

    def weight(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A twice differentiable q that falls from 1 at the tip to 0 at the radius, and its gradient `(..., 2)`."""
        width = (1 - _PLATEAU) * self.radius
        s = np.clip((self.radius - abs(z)) / width, 0, 1)
        return s**3 * (10 - 15 * s + 6 * s**2), _vectors(-30 * (s * (1 - s)) ** 2 / width * np.exp(1j * np.angle(z)))


def singular_fields(z: np.ndarray, mu: float, kappa: float) -> tuple[np.ndarray, np.ndarray]:
    """The stress `(2, ..., 2, 2)` and du/dx `(2, ..., 2)` at the points `z`, for K_I = 1 and for K_II = 1.

    With f(z) = (K_I - i K_II) / sqrt(8 pi z) and g = (z - z*) f'(z)*, Muskhelishvili's formulas are
    s_xx + s_yy = 4 Re f(z), s_yy - i s_xy = f(z) + f(z*) + g, and 2 mu d(u_x + i u_y)/dx = kappa f(z) - f(z*) - g.
    """
    root = np.sqrt(z) * np.sqrt(8 * np.pi)
    f, mirrored = (np.multiply.outer([1, -1j], 1 / value) for value in (root, root.conj()))
    g = (z - z.conj()) * (-f / (2 * z)).conj()
    traction = f + mirrored + g
    yy, xy = traction.real, -traction.imag
    stress = np.stack([4 * f.real - yy, xy, xy, yy], axis=-1).reshape(*f.shape, 2, 2)
    return stress, _vectors((kappa * f - mirrored - g) / (2 * mu))


def _vectors(z: np.ndarray) -> np.ndarray:
    return np.stack([z.real, z.imag], axis=-1)
