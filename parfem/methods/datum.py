"""The rigid motion, or the level of temperature, that a problem's data share.

Solvers start from it, so that their tolerance is relative to what deforms the body and not to where zero lies.
"""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.methods.bodies import body_count, body_of_free_nodes
from parfem.methods.problem import Problem
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows


def datum(problem: Problem, boundary: AppliedConditions) -> np.ndarray | None:
    """Each body's rigid motion `(free nodes, components)` nearest to its prescribed values, or else to ambient ones.

    None if all prescribed values are zero and no facet is elastic. Collective.
    """
    space, comm = boundary.space, boundary.space.comm
    if not reductions.count(comm, boundary.prescribed != 0) and not boundary.elastic:
        return None
    leaves, free = space.forest.leaves, space.free
    bodies, body = body_count(space), body_of_free_nodes(space)
    x = space.coordinates[: free.size]
    sums = reductions.combine(comm, add_rows(np.zeros((bodies, space.dim + 1)), body, np.insert(x, 0, 1, axis=1)))
    centres = sums[:, 1:] / sums[:, :1]
    modes = problem.rigid_modes(x - centres[body])
    count = modes.shape[2]

    # The normal equations [M | b] of each body, from its supports and from its elastic facets.
    equations = np.zeros((2, bodies, count, count + 1))
    held = np.flatnonzero(boundary.constraints.held_nodes[: free.owned])
    resisted = np.stack([boundary.constraints.held_part(modes[..., m])[held] for m in range(count)], axis=1)
    add_rows(
        equations[0], body[held], resisted @ np.concatenate([modes[held], boundary.prescribed[held, :, None]], axis=2)
    )
    with collective(comm):
        for batch in boundary.batches(boundary.elastic):
            offsets = (batch.x - centres[leaves.body[batch.cells], None]).reshape(-1, space.dim)
            at_points = problem.rigid_modes(offsets).reshape(*batch.size, -1, count)
            forces = np.concatenate([boundary.stiffness(batch) @ at_points, boundary.applied(batch)[..., None]], axis=3)
            add_rows(
                equations[1], leaves.body[batch.cells], np.einsum("cq,cqim,cqin->cmn", batch.weights, at_points, forces)
            )
    by_supports, by_facets = reductions.combine(comm, equations)
    equations = np.where(by_supports.any(axis=(1, 2), keepdims=True), by_supports, by_facets)
    scales = 1 / np.sqrt(np.einsum("bii->bi", equations[..., :-1]) + 1e-300)[..., None]
    inverses = np.linalg.pinv(scales * equations[..., :-1] * scales.swapaxes(1, 2), 1e-10)
    return (modes @ (scales * (inverses @ (scales * equations[..., -1:])))[body])[..., 0]
