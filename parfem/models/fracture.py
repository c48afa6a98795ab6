"""The cohesive phase field of Wu, A unified phase-field theory for the mechanics of damage and quasi-brittle failure.

    sigma = (omega(d) + k) C eps
    omega = (1 - d)^p / ((1 - d)^p + a1 d (1 + a2 d + a3 d^2))
    a1 = 4 M G / (pi b f_t^2)

The damage d is driven by Y = max(s1, 0)^2 / (2 M), where s1 is the largest principal value of C eps. A thin band is in
uniaxial strain, so its modulus M is lambda + 2 mu.
"""

from dataclasses import dataclass

import numpy as np

from parfem.models.elasticity import Elasticity
from parfem.models.properties import Property
from parfem.parallel.compiled import kernel

TOKEN_STIFFNESS = 1e-6  # k
MOST_DAMAGE = 1 - 1e-5


class Fracture(Elasticity):
    properties = (
        Property("E"),
        Property("nu", lambda nu: (nu > -1) & (nu < 0.5), "above -1 and below 0.5, or a crack could not open"),
        Property("strength"),
        Property("fracture_energy"),
    )

    @property
    def field_names(self) -> tuple[str, ...]:
        return (*super().field_names, "damage")


@dataclass(frozen=True)
class Softening:
    """The constants that give the stress across a crack its shape as the crack opens."""

    p: float
    a2: float
    a3: float

    def degradation(self, d: np.ndarray, a1: np.ndarray) -> np.ndarray:
        """omega and its first two derivatives, `(3, cells)`."""
        return _degradation(
            d, np.ones(len(d)) if self.p == 2 else (1 - d) ** (self.p - 2), a1, self.p, self.a2, self.a3
        )


SOFTENINGS = {
    "linear": Softening(2.0, -0.5, 0.0),
    "exponential": Softening(2.5, 2 ** (5 / 3) - 3, 0.0),
    "cornelissen": Softening(2.0, 1.3868, 0.9107),
}


@kernel
def _degradation(damage: np.ndarray, powers: np.ndarray, a1: np.ndarray, p: float, a2: float, a3: float) -> np.ndarray:
    """`powers` are (1 - d)^(p - 2)."""
    result = np.empty((3, len(damage)))
    for cell in range(len(damage)):
        # omega = n / (n + q); a suffix counts derivatives.
        d, power = damage[cell], powers[cell]
        n, n1, n2 = power * (1 - d) ** 2, -p * power * (1 - d), p * (p - 1) * power
        q = a1[cell] * d * (1 + d * (a2 + d * a3))
        q1, q2 = a1[cell] * (1 + d * (2 * a2 + 3 * d * a3)), a1[cell] * (2 * a2 + 6 * d * a3)
        result[0, cell] = n / (n + q)
        result[1, cell] = slope = (n1 * q - n * q1) / (n + q) ** 2
        result[2, cell] = (n2 * q - n * q2) / (n + q) ** 2 - 2 * slope * (n1 + q1) / (n + q)
    return result
