"""The moduli and the parameters of the subscales at the points of a batch of cells."""

from functools import cached_property

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.rules import cell_rule
from parfem.models.elasticity import shear_modulus
from parfem.models.mixed_elasticity import compressibility
from parfem.models.properties import Material

C1 = C2 = 0.25
# The least fraction of the shear modulus that a damaged cell keeps, in its stiffness and in its subscales.
_LEAST_STIFF, _LEAST_IN_SUBSCALES = 1e-6, 0.01
# The preconditioner's bulk modulus is at most this many shear moduli.
_MOST_BULK = 2.0


class Scales:
    """Each is `(cells, points)`. `integrity (leaves,)` is 1 - damage, or None where there is no damage."""

    def __init__(self, batch: Batch, material: Material, integrity: np.ndarray | None) -> None:
        self.batch, self.compressibility = batch, compressibility(material)
        sound, left = shear_modulus(material), 1.0 if integrity is None else integrity[batch.cells, None]
        self.mu = sound * np.maximum(left, _LEAST_STIFF)
        self.subscale_mu = sound * np.maximum(left, _LEAST_IN_SUBSCALES)

    @cached_property
    def h(self) -> np.ndarray:
        """`(cells, 1)`: |K|^(1/d) at degree 1."""
        batch = self.batch
        if batch.space.degree == 1:
            return batch.mesh_weights.sum(axis=1, keepdims=True) ** (1 / batch.dim)
        # The second derivatives of degree 2 stay stable only if h follows a cell's thinnest direction.
        centre = cell_rule(batch.shape, 1)
        steepness = np.sqrt(
            (Batch(batch.space, centre, batch.cells).inverse_jacobians ** 2).sum(axis=(2, 3)) / batch.dim
        )
        return centre.weights.sum() ** (1 / batch.dim) / steepness / 2

    @cached_property
    def tau(self) -> np.ndarray:
        """c1 h^2 (1/mu + 1/kappa) / 2."""
        return C1 * self.h**2 / 2 * (1 / self.subscale_mu + self.compressibility)

    @property
    def tau_p(self) -> np.ndarray:
        """2 c2 / (1/mu + 1/kappa)."""
        return 2 * C2 / (1 / self.subscale_mu + self.compressibility)

    @property
    def mild_bulk(self) -> np.ndarray:
        """The bulk modulus, held down to where multigrid still works well."""
        return 1 / np.maximum(self.compressibility, 1 / np.maximum(_MOST_BULK * self.mu, self.subscale_mu / 2))


def degradation(integrity: np.ndarray) -> np.ndarray:
    """1 - damage, but for the token stiffness that a ruptured cell keeps."""
    return np.maximum(integrity, _LEAST_STIFF)
