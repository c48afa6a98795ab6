"""What passes through a bonded joint. Every function is collective."""

from collections.abc import Iterator

import numpy as np

from parfem.fem.batch import Batch, cell_batches, facet_batches
from parfem.mesh.joints import Joint
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.solution import Solution
from parfem.models.solid import PACKED
from parfem.parallel import reductions
from parfem.parallel.errors import collective


def force_through(solution: Solution, joint: Joint) -> np.ndarray:
    """On its first side, by the virtual work of that side's cells as the joint's nodes move.

    That converges as the energy does, even where the stress is singular at the joint's rim.
    """
    space, boundary, problem, sets = solution.space, solution.boundary, solution.problem, solution.space.forest.sets
    forest, own = space.forest, sets.labels_in([joint.facets], [space.dim - 1])
    moved = space.expand(1.0 * space.largest_of_labels(own, False)[: space.free.size])
    is_near = forest.cells_in([joint.first_cells]) & moved[space.cell_nodes].any(axis=1)
    others = sets.labels_in([EXTERIOR, *(each.facets for each in forest.joints)], [space.dim - 1]) & ~own
    (cells, facets), force = forest.facets_labelled(others), np.zeros(boundary.components)
    with collective(space.comm):
        for batch in cell_batches(space, 2 * space.degree, np.flatnonzero(is_near)):
            work = problem.kinematics.nodal_forces(solution.flux(batch), batch)
            force += np.einsum(
                "ca,cai->i", moved[batch.nodes], work - batch.moments(problem.source_at(batch, solution.t))
            )
        for batch in facet_batches(space, 2 * space.degree, cells[is_near[cells]], facets[is_near[cells]]):
            tractions = batch.through_facets(solution.flux(batch))
            is_outer = sets.labels_in([EXTERIOR], [space.dim - 1])[boundary.labels(batch), None, None]
            tractions += is_outer * boundary.unheld(boundary.applied(batch, solution.u) - tractions, batch)
            force -= np.einsum("ca,cai->i", moved[batch.nodes], batch.moments(tractions))
    return reductions.combine(space.comm, force)


def smooth_tractions(solution: Solution, labels: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
    """Batches over the facets with these `labels`, with the recovered stress's traction. Calling it is collective."""
    space, target, stress = solution.space, solution.region_space, solution.results["stress"]
    tensor = np.array(PACKED)[: space.dim, : space.dim]
    return (
        (batch, batch.through_facets(batch.interpolate(stress[batch.nodes_in(target)])[..., tensor]))
        for batch in facet_batches(space, 2 * space.degree, *space.forest.facets_labelled(labels))
    )
