"""The stress that drives damage: the effective deviator, projected to the nodes and read at each cell's centre."""

import numpy as np

from parfem.fem.batch import cell_batches
from parfem.fem.space import Space
from parfem.methods.problem import Problem
from parfem.models.damage import BAND_WIDTHS, brittleness
from parfem.models.elasticity import shear_modulus
from parfem.models.solid import packed_deviator
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import InputError, collective
from parfem.parallel.scatter import add_rows


class SmoothedStress:
    """Holds each leaf's `volumes` and `softening` H. `regions` is the space cut between materials. Collective."""

    def __init__(self, problem: Problem, space: Space, regions: Space, t: float) -> None:
        self.space, self.regions = space, regions
        self._gradients = np.zeros((*space.cell_nodes.shape, space.dim))  # the mean over each cell
        self._weights = np.zeros(space.cell_nodes.shape)  # (N_a, 1)
        self.volumes, self.softening, self._mu, self._strength = np.zeros((4, len(space.forest)))
        batches = cell_batches(space, lambda shape: 1 if shape.simplex else 2)
        with collective(space.comm):
            for batch in batches:
                cells, count, material = batch.cells, batch.nodes.shape[1], problem.materials.at(batch, t)
                self.volumes[cells] = volumes = batch.weights.sum(axis=1)
                shares = batch.weights / volumes[:, None]
                self._gradients[cells, :count] = np.einsum("cq,cqai->cai", shares, batch.basis_gradients)
                self._weights[cells, :count] = batch.weights @ batch.basis[0]
                self._mu[cells], self._strength[cells] = (
                    shear_modulus(material).mean(axis=1),
                    material["strength"].mean(axis=1),
                )
                ratio = brittleness(material).mean(axis=1) * BAND_WIDTHS[batch.shape.name] * volumes ** (1 / batch.dim)
                if ratio.max() >= 1:
                    raise _too_coarse(batch.geometry[ratio.argmax()].mean(axis=0), ratio.max())
                self.softening[cells] = ratio / (1 - ratio)
        self._masses = regions.accumulate(add_rows(np.zeros((regions.size, 1)), regions.cell_nodes, self._weights))

    def effective_deviator(self, u: np.ndarray) -> np.ndarray:
        """Each leaf's mean `packed_deviator` as if it were sound, from `u (nodes, dim)`. Not collective."""
        gradient = _mean_gradients(self.space.cell_nodes, self._gradients, u, fixed(self.space.dim))
        return packed_deviator(gradient, self._mu[:, None])[:, 0]

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """The lumped projection `(nodes of regions, components)` of `values (leaves, components)`."""
        sums = _weighted_sums(self.regions.cell_nodes, self._weights, values, self.regions.size)
        return self.regions.expand(self.regions.accumulate(sums) / self._masses)

    def demand(self, deviator: np.ndarray) -> np.ndarray:
        """The von Mises value of the smoothed deviator in each leaf, over its strength."""
        norms = _norms_of_sums(self.regions.cell_nodes, self._weights, self.at_nodes(deviator))
        return np.sqrt(1.5) * norms / (self.volumes * self._strength)


def _too_coarse(centre: np.ndarray, ratio: float) -> InputError:
    return InputError(
        f"material: the cell at {centre.round(9).tolist()} stores more energy at its strength than fracture_energy "
        f"lets it "
        f"dissipate; make the cells over {ratio:.3g} times smaller, as with mesh.refine, or raise fracture_energy"
    )


@kernel
def _mean_gradients(nodes: np.ndarray, gradients: np.ndarray, u: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    result = np.zeros((len(nodes), 1, len(axes), len(axes)))
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            for i in range(len(axes)):
                for j in range(len(axes)):
                    result[cell, 0, i, j] += u[np.uint32(nodes[cell, a]), i] * gradients[cell, a, j]
    return result


@kernel
def _weighted_sums(nodes: np.ndarray, weights: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros((size, values.shape[1]))
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            for c in range(values.shape[1]):
                sums[np.uint32(nodes[cell, a]), c] += weights[cell, a] * values[cell, c]
    return sums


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
