"""The error in cells that a jump of a formula or voxel material runs through, which other estimators barely see.

Such a cell acts as its layers would side by side, with their mean modulus. Across the layers they are in series.
"""

import numpy as np

from parfem.estimators.missed_data import dense_batches
from parfem.fem.batch import Batch, cell_batches, stiffness_order
from parfem.methods.solution import Solution
from parfem.models.jumps import smooth_pieces
from parfem.models.solid import Solid
from parfem.parallel.errors import collective


def cut_cell_errors(solution: Solution) -> np.ndarray:
    """Each cell's squared error in the energy norm. Collective."""
    space, model, count = solution.space, solution.problem.model, len(solution.space.forest)
    squares = np.zeros(count)
    if not solution.problem.materials.jump:
        return squares
    order, solved = stiffness_order(space, variable=True), np.zeros(count)
    fluxes, gradients = np.zeros((2, count, model.components, space.dim))
    plain, dense = cell_batches(space, order), dense_batches(space, order(space.forest.shapes[0]))
    with collective(space.comm):
        for batch in plain:
            solved[batch.cells] = _mean(batch, solution.modulus(batch))
            fluxes[batch.cells] = _mean(batch, batch.in_plane(solution.flux(batch)))
            gradients[batch.cells] = _mean(batch, batch.in_plane(solution.gradient(batch)))
    if isinstance(model, Solid):
        gradients = (gradients + gradients.swapaxes(1, 2)) / 2
    slopes = (gradients**2).sum(axis=(1, 2))
    steepest, flattest = _largest_nearby(solution, slopes), -_largest_nearby(solution, -slopes)
    with collective(space.comm):
        for batch in dense:
            cells, moduli = batch.cells, solution.modulus(batch)
            normals = _direction_of_change(batch, moduli)
            across = ((fluxes[cells] @ normals) ** 2).sum(axis=(1, 2))
            along = ((gradients[cells] - gradients[cells] @ normals * normals.swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
            in_series = across * abs(_mean(batch, 1 / moduli) - 1 / solved[cells])
            # The normal is rough, so the cells nearby bound the strain of the soft layer and that along the jump.
            in_series = np.minimum(in_series, moduli.min(axis=1) * steepest[cells])
            side_by_side = np.minimum(along, flattest[cells]) * abs(_mean(batch, moduli) - solved[cells])
            pieces = smooth_pieces(solution.problem.materials, batch, solution.t)
            jumps = (pieces != pieces[:, :1]).any(axis=1)
            squares[cells] = jumps * batch.weights.sum(axis=1) * (in_series + side_by_side)
    return squares


def _mean(batch: Batch, values: np.ndarray) -> np.ndarray:
    return np.einsum("cq,cq...->c...", batch.weights / batch.weights.sum(axis=1, keepdims=True), values)


def _direction_of_change(batch: Batch, values: np.ndarray) -> np.ndarray:
    """The unit gradients `(cells, dim, 1)` of the planes that fit `values (cells, points)` best."""
    offsets = batch.x - _mean(batch, batch.x)[:, None]
    weighted = (batch.weights[..., None] * offsets).swapaxes(1, 2)
    slopes = np.linalg.solve(weighted @ offsets, weighted @ (values / values.max(axis=1, keepdims=True))[..., None])
    return slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)


def _largest_nearby(solution: Solution, values: np.ndarray) -> np.ndarray:
    """Over each cell and those that share a vertex with it."""
    vertices = solution.joined_forest.vertices
    at_vertices = np.full(len(vertices), -np.inf)
    np.maximum.at(at_vertices, vertices.of_leaves, values[:, None])
    return vertices.sharing.reduce(at_vertices, np.maximum)[vertices.of_leaves].max(axis=1, initial=-np.inf)
