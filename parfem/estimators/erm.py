"""The element residual method: a Neumann problem for the error in each cell, loaded by the mean flux on its facets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parfem.estimators.bounds.lower import Residual, mesh_is_exact
from parfem.estimators.estimate import Estimate
from parfem.estimators.jumps import FacetResiduals
from parfem.estimators.local.bubble_problems import bubble_squares
from parfem.estimators.local.conditions import needs_balance
from parfem.estimators.local.dense import quadratic_forms, solve_each
from parfem.estimators.local.lattice import Lattice
from parfem.estimators.local.refinement import Refinement
from parfem.fem.batch import cell_batches
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows

_NUMBERS_AT_ONCE = 1 << 19


def erm(solution: Solution, local_levels: int = 0) -> Estimate:
    """The error by the element residual method, which solves a small problem in each cell K.

    The indicator is the norm of the e that is zero at K's nodes and, with r and j the residuals in K and on its facets:

        B_K(e, v) = (r, v)_K + (j / sides, v)_dK

    e is sought among bubbles, or on K refined `local_levels` times, which gives a lower bound too. Collective.
    """
    comm = solution.space.comm
    if not local_levels:
        return Estimate.of_squares(comm, bubble_squares(solution))
    refinement = Refinement(solution, local_levels)
    moments, space = _moments(refinement.fine), refinement.space
    balanced = needs_balance(solution.boundary)
    squares, sums = np.zeros(len(refinement.coarse)), np.zeros((space.size, refinement.components + 1))
    with collective(comm):
        for lattice, leaves, nodes in _groups(refinement):
            at_corners = (lattice.entities < lattice.corners)[:, None]
            known, start = refinement.is_fixed[nodes] | at_corners, refinement.known_error[nodes] * ~at_corners
            loads = refinement.gather(lattice, moments[refinement.fine_cells(leaves), : lattice.corners])
            net = loads.sum(axis=1) * balanced[leaves]
            loads -= lattice.rim_means[:, None] * net[:, None]
            errors, squares[leaves] = _solve(refinement.matrices(lattice, leaves), loads, known, start)
            add_rows(sums, nodes, np.insert(errors, refinement.components, 1, axis=2))
    estimate = Estimate.of_squares(comm, squares)
    if not mesh_is_exact(solution):
        return estimate

    # Averaging makes the error continuous. The cells' interiors then adjust to their new rims.
    test = space.expand(refinement.mean_at_nodes(sums)) * ~refinement.is_fixed
    test = space.expand(test[: space.free.size])
    for lattice, leaves, nodes in _groups(refinement):
        on_rim = lattice.entities < len(lattice.shape.entities) - 1
        if not on_rim.all():
            known = np.broadcast_to(on_rim[:, None], (*nodes.shape, refinement.components))
            loads = refinement.gather(lattice, moments[refinement.fine_cells(leaves), : lattice.corners])
            test[nodes] = _solve(refinement.matrices(lattice, leaves), loads, known, test[nodes])[0]
    residual = Residual(solution.problem, refinement.boundary, refinement.fine.u)
    return replace(estimate, lower_bound=residual.bound(test[: space.free.size]))


def _groups(refinement: Refinement) -> Iterator[tuple[Lattice, np.ndarray, np.ndarray]]:
    for lattice, leaves in refinement.by_lattice(np.arange(len(refinement.coarse))):
        size = max(1, _NUMBERS_AT_ONCE // (len(lattice) * refinement.components) ** 2)
        for first in range(0, len(leaves), size):
            yield lattice, leaves[first : first + size], refinement.nodes(lattice, leaves[first : first + size])


def _moments(fine: Solution) -> np.ndarray:
    """The residuals in each fine cell and on its facets against its shape functions, `(cells, corners, components)`."""
    space = fine.space
    moments = np.zeros((*space.cell_nodes.shape, fine.boundary.components))
    facets = FacetResiduals(fine, 3)
    fractions, width = facets.values / facets.side_counts[:, None, None], moments.shape[1]
    with collective(space.comm):
        for batch in cell_batches(space, 5 if fine.problem.source_varies else 2):
            moments[batch.cells, : len(batch.shape.corners)] = batch.moments(fine.residual(batch))
        for batch in facets.batches():
            bins = batch.cells[:, None] * width + np.arange(len(batch.shape.corners))
            add_rows(
                moments.reshape(-1, moments.shape[2]), bins, batch.moments(fractions[facets.sides.pieces[batch.rows]])
            )
    return moments


def _solve(matrices: np.ndarray, loads: np.ndarray, known: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, ...]:
    """The local solutions `(leaves, nodes, components)`, which equal `start` where `known`, and their energies."""
    errors = start.reshape(len(start), -1)
    loads = loads.reshape(errors.shape) - np.einsum("cab,cb->ca", matrices, errors)
    errors = errors + solve_each(matrices, loads, known.reshape(errors.shape))
    return errors.reshape(start.shape), quadratic_forms(matrices, errors)
