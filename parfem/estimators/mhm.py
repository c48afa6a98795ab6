"""The estimator of the multiscale method: the jumps between the coarse cells, and the residuals within them."""

from dataclasses import replace

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.fem.batch import cell_batches, view_batches
from parfem.fem.rules import facet_rule
from parfem.mesh.sides import Sides
from parfem.methods.mhm.faces import prescribed_at, support_numbers
from parfem.methods.mhm.solution import MhmSolution
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows

# Explicit residuals overstate an error's energy. This fraction brings the effectivity near 1 on smooth solutions.
_RESIDUAL_FRACTION = 1 / 16


def mhm(solution: MhmSolution) -> Estimate:
    """The error of the multiscale method.

        eta^2 = sum_F 2 mu ||[u]||_F^2 / H_F + (h^2 ||r||^2 / (2 mu) + h ||[sigma n]||^2 / (2 mu) + 2 mu ||d||^2) / 16

    F is a sub-face, of diameter H. Its mu is a harmonic mean, since stiff parts in a soft matrix close a gap by moving
    whole. The rest is summed over the sub-cells and their facets, where h is a diameter over the degree,
    r = f + div sigma, and d = div u + p / lambda. Collective.
    """
    space, whole = solution.space, solution.problem.kinematics.whole
    residuals, moduli = np.zeros((2, len(space.forest)))
    with collective(space.comm):
        for batch in cell_batches(space, 2 * space.degree + 2 * solution.problem.source_varies):
            modulus = solution.modulus(batch).mean(axis=1)
            forces = batch.integrate(solution.residual(batch) ** 2) * (batch.diameters / space.degree) ** 2
            residuals[batch.cells] = forces / modulus + modulus * batch.integrate(solution.swelling(batch) ** 2)
            moduli[batch.cells] = modulus
    gaps, imbalances = _on_facets(solution, moduli)
    local = _RESIDUAL_FRACTION * (residuals + imbalances)
    parts = {"skeleton_estimate": gaps, "local_estimate": local}
    extras = {name: whole(reductions.total(space.comm, squares)) ** 0.5 for name, squares in parts.items()}
    return replace(Estimate.of_squares(space.comm, gaps + local), extras=extras)


def _on_facets(solution: MhmSolution, moduli: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sub-cell's part of the terms in [u] and in [sigma n]."""
    space, boundary, sides = solution.space, solution.boundary, Sides(solution.mesh.joined)
    sharing, order, supports = sides.sharing, 2 * space.degree + 1, support_numbers(space.forest, boundary.supports)

    def over_both_sides(values: np.ndarray, op: np.ufunc) -> np.ndarray:
        result = np.zeros(sharing.size, values.dtype)
        result[sides.pieces] = values
        op.at(result, sides.pieces, values)
        return sharing.reduce(result, op)[sides.pieces]

    places = solution.mesh.first_cell * solution.mesh.per_cell + sides.cells
    signs = np.where(over_both_sides(places, np.minimum) == places, 1.0, -1.0)
    counts = sharing.reduce(np.bincount(sides.pieces, minlength=sharing.size))[sides.pieces]
    points = len(facet_rule(space.forest.shapes[0], order).weights)
    jumps = np.zeros((sharing.size, 2, points, space.dim))
    weights, diameters = np.empty((len(sides.cells), points)), np.empty(len(sides.cells))
    with collective(space.comm):
        for batch in view_batches(space, order, sides.cells, sides.views):
            numbers = supports[boundary.labels(batch)]
            held, inner = (numbers >= 0)[:, None], (counts[batch.rows] == 2)[:, None, None]
            gap = solution.u.at(batch) - (
                prescribed_at(boundary.supports, numbers, batch.x, solution.t) if held.any() else 0
            )
            force = boundary.applied(batch) - batch.through_facets(solution.flux(batch))
            both = np.stack([signs[batch.rows, None, None] * gap * (held | inner), force * ~held], axis=1)
            add_rows(jumps, sides.pieces[batch.rows], both)
            weights[batch.rows], diameters[batch.rows] = batch.weights, batch.facet_diameters
    squares = np.einsum("pkqi,pkqi->pkq", sharing.reduce(jumps), jumps)[sides.pieces]
    gaps, imbalances = np.einsum("skq,sq->ks", squares, weights)

    # Where two levels meet, the face and its jump are the coarse cell's: refining the fine ones would not help.
    level = solution.mesh.joined.leaves.level[sides.cells]
    lowest, highest = over_both_sides(level, np.minimum), over_both_sides(level, np.maximum)
    face_diameters = diameters * 2.0 ** (solution.mesh.levels - solution.subfaces + highest - lowest)
    gaps *= np.where(lowest == highest, 1 / counts, level == lowest) / face_diameters
    softer = over_both_sides(moduli[sides.cells], np.minimum)
    gaps *= _harmonic_means(softer, weights.sum(axis=1), _subfaces_of(solution, sides))
    imbalances *= diameters / space.degree / counts / over_both_sides(moduli[sides.cells], np.maximum)
    return np.bincount(sides.cells, gaps, len(moduli)), np.bincount(sides.cells, imbalances, len(moduli))


def _subfaces_of(solution: MhmSolution, sides: Sides) -> np.ndarray:
    """A number for each side, which those of one coarse cell on one sub-face share."""
    forest = solution.mesh.joined
    cells, entities, kind = sides.cells, sides.facets, forest.leaves.kind[sides.cells]
    for _ in range(solution.mesh.levels - solution.subfaces):
        cells, child = np.divmod(cells, 1 << forest.dim)
        entities = forest.tables.child_entities[kind, child, entities]
    return cells * forest.leaves.labels.shape[1] + entities


def _harmonic_means(values: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.bincount(groups, weights)[groups] / np.bincount(groups, weights / values)[groups]
