"""The stress that drives damage: the effective deviator, projected to the nodes and read at each cell's centre."""

import numpy as np

from parfem.fem.batch import cell_batches
from parfem.fem.cell_means import CellMeans, order_of_means
from parfem.fem.space import Space
from parfem.methods.problem import Problem
from parfem.models.damage import BAND_WIDTHS, WIDEST_BAND, brittleness
from parfem.models.elasticity import shear_modulus
from parfem.models.solid import packed_deviator
from parfem.parallel.compiled import kernel
from parfem.parallel.errors import InputError, collective


class SmoothedStress(CellMeans):
    """Also holds each leaf's `softening` H, and flags of those whose band is `too_wide`. Collective."""

    def __init__(self, problem: Problem, space: Space, regions: Space, t: float) -> None:
        super().__init__(space, regions)
        self.softening, self._mu, self._strength = np.zeros((3, len(space.forest)))
        with collective(space.comm):
            for batch in cell_batches(space, order_of_means):
                cells, material = batch.cells, problem.materials.at(batch, t)
                self._mu[cells] = shear_modulus(material).mean(axis=1)
                self._strength[cells] = material["strength"].mean(axis=1)
                sizes = self.volumes[cells] ** (1 / batch.dim)
                ratio = brittleness(material).mean(axis=1) * BAND_WIDTHS[batch.shape.name] * sizes
                if ratio.max() >= 1:
                    raise _too_coarse(batch.geometry[ratio.argmax()].mean(axis=0), ratio.max())
                self.softening[cells] = ratio / (1 - ratio)
        self.too_wide = self.softening / (1 + self.softening) > WIDEST_BAND

    @property
    def energy_at_strength(self) -> np.ndarray:
        """What each sound leaf stores when it starts to damage: |K| r0^2 / (6 mu). Not collective."""
        return self.volumes * self._strength**2 / (6 * self._mu)

    def effective_deviator(self, u: np.ndarray) -> np.ndarray:
        """Each leaf's mean `packed_deviator` as if it were sound, from `u (nodes, dim)`. Not collective."""
        return packed_deviator(self.gradient(u), self._mu[:, None])[:, 0]

    def demand(self, deviator: np.ndarray) -> np.ndarray:
        """The von Mises value of the smoothed deviator in each leaf, over its strength."""
        norms = _norms_of_sums(self.regions.cell_nodes, self.weights, self.at_nodes(deviator))
        return np.sqrt(1.5) * norms / (self.volumes * self._strength)


def _too_coarse(centre: np.ndarray, ratio: float) -> InputError:
    return InputError(
        f"material: the cell at {centre.round(9).tolist()} stores more energy at its strength than fracture_energy "
        f"lets it dissipate; make the cells over {ratio:.3g} times smaller, as with mesh.refine, "
        "or raise fracture_energy"
    )


@kernel
def _norms_of_sums(nodes: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    squares = np.zeros(len(nodes))
    for cell in range(len(nodes)):
        for c in range(values.shape[1]):
            value = 0.0
            for a in range(nodes.shape[1]):
                value += weights[cell, a] * values[np.uint32(nodes[cell, a]), c]
            squares[cell] += value * value
    return np.sqrt(squares)
