"""The subscale estimators of Baiges and Codina: the size of the scales that the mixed method leaves out.

    eta_K^2 = tau ||P R||^2 + tau_p ||P (div u + p / kappa)||^2 + the subscales on K's boundary

R is the residual of momentum. P removes the finite element part for `oss`, and is the identity for `asgs`.
"""

from dataclasses import replace

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.jumps import FacetResiduals
from parfem.fem.batch import Batch, cell_batches, facet_batches
from parfem.fem.field import Field
from parfem.fem.projection import lumped_projection
from parfem.fem.recovery import patch_recovery
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.mixed.solution import MixedSolution
from parfem.models.solid import packed_deviator
from parfem.parallel.errors import collective

# The weights of the subscales on cell boundaries: DELTA0 times GAMMA for a projection, or times JUMP_WEIGHT for jumps.
DELTA0, GAMMA, JUMP_WEIGHT = 0.5, 2.0, 0.2


def oss(solution: MixedSolution, form: str = "projection") -> Estimate:
    """The error of the mixed method, as the size of its orthogonal subscales.

    Those on cell boundaries come from a "projection" of the stress or from its "jump". Collective.
    """
    return _estimate(solution, True, form)


def asgs(solution: MixedSolution, form: str = "projection") -> Estimate:
    """The error of the mixed method by algebraic subscales, with `form` as for `oss`. Collective."""
    return _estimate(solution, False, form)


def by_jumps(solution: MixedSolution) -> Estimate:
    """The form that needs no neighbours to project from, and so sees the error in a layer one cell thick."""
    return oss(solution, "jump")


def _estimate(solution: MixedSolution, orthogonal: bool, form: str) -> Estimate:
    space, dim = solution.space, solution.space.dim
    order = 2 * space.degree + 2 * solution.problem.source_varies
    smooth, samples = _finite_element_part(solution, order)
    interior, boundary, pressure, size, mu = np.zeros((5, len(space.forest)))
    with collective(space.comm):
        for batch, values in zip(cell_batches(space, order), samples):
            scales, projected = solution.scales(batch), smooth.at(batch)
            first = 0 if orthogonal else dim + 1
            values[..., first:] -= projected[..., first:]
            squares, weights = values**2, batch.weights
            interior[batch.cells] = np.einsum("cq,cqi->c", weights * scales.tau, squares[..., :dim])
            pressure[batch.cells] = np.einsum("cq,cq->c", weights * scales.tau_p, squares[..., dim])
            boundary[batch.cells] = np.einsum(
                "cq,cqi->c", weights * (DELTA0 * GAMMA / 2) / scales.subscale_mu, squares[..., dim + 1 :]
            )
            size[batch.cells], mu[batch.cells] = scales.h[:, 0], scales.subscale_mu.mean(axis=1)
    boundary = _jumps(solution, size, mu) if form == "jump" else boundary + _unmet_tractions(solution, size, mu)
    parts = {"indicator_interior": interior, "indicator_boundary": boundary, "indicator_pressure": pressure}
    estimate = Estimate.of_squares(space.comm, interior + boundary + pressure)
    return replace(estimate, cell_fields={name: np.sqrt(part) for name, part in parts.items()})


def _residuals_and_stress(solution: MixedSolution, batch: Batch) -> np.ndarray:
    """R, then div u + p / kappa, then s as a `packed_deviator`: `(cells, points, columns)`."""
    gradient, scales = solution.gradient(batch), solution.scales(batch)
    swelling = np.einsum("cqii->cq", gradient)[..., None] + scales.compressibility[..., None] * solution.p.at(batch)
    return np.concatenate([solution.residual(batch), swelling, packed_deviator(gradient, scales.mu)], axis=2)


def _finite_element_part(solution: MixedSolution, order: int) -> tuple[Field, list[np.ndarray]]:
    """The projection of the `_residuals_and_stress`, and their values batch by batch."""
    space, regions, dim = solution.space, solution.p.space, solution.space.dim
    stresses, samples = 2 * (dim + solution.problem.kinematics.has_third_strain), []

    def sample(batch: Batch) -> np.ndarray:
        samples.append(_residuals_and_stress(solution, batch))
        return samples[-1]

    smooth = lumped_projection(space, regions, order, sample, dim + 1 + stresses)
    if space.degree == 2:
        # The lumped projection of the stress is of first order only, and would hide an error of second order.
        smooth.values[:, dim + 1 :] = patch_recovery(
            space, regions, lambda batch: packed_deviator(solution.gradient(batch), solution.scales(batch).mu), stresses
        )
    return smooth, samples


def _jumps(solution: MixedSolution, size: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """tau_E ||jump of the traction||^2 around each cell, with tau_E = delta0 h / (2 mu) from both sides' means."""
    facets = FacetResiduals(solution, 2 * solution.space.degree)
    tau = DELTA0 * facets.over_both_sides(size) / (2 * facets.over_both_sides(mu))
    return np.bincount(facets.sides.cells, JUMP_WEIGHT * tau * facets.squared_norms(), len(size)).astype(float)


def _unmet_tractions(solution: MixedSolution, size: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The same on the mesh's boundary alone, where no projection can see that a traction is not met."""
    space, boundary, squares = solution.space, solution.boundary, np.zeros(len(size))
    with collective(space.comm):
        for batch in facet_batches(space, 2 * space.degree, *space.forest.facets_in([EXTERIOR])):
            unmet = boundary.applied(batch, solution.u) - batch.through_facets(solution.flux(batch))
            np.add.at(squares, batch.cells, batch.integrate(boundary.unheld(unmet, batch) ** 2))
    return JUMP_WEIGHT * DELTA0 * size / (2 * mu) * squares
