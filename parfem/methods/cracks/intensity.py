"""Stress intensity factors by the interaction integral over a disc."""

import numpy as np

from parfem.fem.space import Space
from parfem.methods.cracks.disc import disc_batches, disc_facet_batches
from parfem.methods.cracks.tip import Tip, singular_fields
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.models.solid import Solid
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective


def intensity_factors(solution: Solution, tip: Tip) -> dict[str, float]:
    """K = E' M / 2, for the singular field (S, U) of each mode with unit K. Collective.

    M = integral of (sigma_ij U_i,1 + S_ij u_i,1 - S_ik u_i,k delta_1j) q_,j - f_i U_i,1 q over the disc, less the
    integral of t_i U_i,1 q over its loaded facets, all in the tip's axes.
    """
    problem, space, axes = solution.problem, solution.space, tip.axes
    mu, kappa = elastic_constants(problem, space, tip, solution.t)
    sums = np.zeros(2)
    cells = disc_batches(space, tip)
    facets = disc_facet_batches(space, tip, [name for term in solution.boundary.terms for name in term.on])
    with collective(space.comm):
        for batch in cells:
            z = tip.local(batch.x)
            (q, slope), (stress, along) = tip.weight(z), singular_fields(z, mu, kappa)
            sigma, gradient = (axes @ tensor @ axes.T for tensor in (solution.flux(batch), solution.gradient(batch)))
            force = problem.source_at(batch, solution.t) @ axes.T
            density = (
                np.einsum("mcqi,cqi->mcq", along, np.einsum("cqij,cqj->cqi", sigma, slope) - force * q[..., None])
                + np.einsum("mcqij,cqi,cqj->mcq", stress, gradient[..., 0], slope)
                - np.einsum("mcqij,cqij->mcq", stress, gradient) * slope[..., 0]
            )
            sums += (density * batch.weights).sum(axis=(1, 2))
        for batch in facets:
            z, side = tip.local(batch.x), tip.local(batch.geometry.mean(axis=1, keepdims=True)).imag
            # The two faces may coincide, and then only their cells tell them apart.
            z.imag = np.where(z.real < 0, np.copysign(z.imag, side), z.imag)
            traction = solution.boundary.applied(batch, solution.u) @ axes.T
            weights = tip.weight(z)[0] * batch.weights
            sums -= np.einsum("mcqi,cqi,cq->m", singular_fields(z, mu, kappa)[1], traction, weights)
    opening, sliding = 4 * mu / (1 + kappa) * reductions.combine(space.comm, sums)
    return {"K_I": float(opening) * (1 + tip.symmetric), "K_II": 0.0 if tip.symmetric else float(sliding)}


def elastic_constants(problem: Problem, space: Space, tip: Tip, t: float) -> tuple[float, float]:
    """The shear modulus and Kolosov's constant, which must be the same all over the disc. Collective."""
    assert isinstance(problem.model, Solid)
    found, cells = [np.empty((2, 0))], disc_batches(space, tip)
    with collective(space.comm):
        for batch in cells:
            material, inside = problem.materials.at(batch, t), abs(tip.local(batch.x)) < tip.radius
            found.append(np.array([material["E"][inside], material["nu"][inside]]))
    (least_e, e), (least_nu, nu) = (
        (reductions.smallest(space.comm, values), reductions.largest(space.comm, values)) for values in np.hstack(found)
    )
    if e < least_e:
        raise InputError(f"{tip.key}.radius: the disc is tiny beside the cells at the tip; enlarge it, or mesh finer")
    if e - least_e > 1e-9 * e or nu - least_nu > 1e-9:
        raise InputError(
            f"{tip.key}.radius: E or nu varies within the disc; choose a radius that keeps to one material"
        )
    return e / (2 + 2 * nu), (3 - nu) / (1 + nu) if problem.model.plane_stress else 3 - 4 * nu
