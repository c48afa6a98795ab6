"""The element residual method in each cell's bubbles.

The local matrix takes the map and the coefficients at the cell's centre, so it is a short sum of reference matrices.
That is exact on straight simplices and parallelepipeds of one material. The loads are integrated on the true cell.
"""

import numpy as np

from parfem.estimators.jumps import FacetResiduals
from parfem.estimators.local.bubbles import Bubbles, bubbles_of
from parfem.estimators.local.conditions import convection_batches, loaded_batches, needs_balance, supports_of
from parfem.estimators.local.dense import quadratic_forms, solution_energies, solve_each
from parfem.fem import mapping
from parfem.fem.batch import Batch, cell_batches
from parfem.fem.rules import facet_rule
from parfem.mesh.shapes import Shape
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows
from parfem.physics.solution import Solution
from parfem.physics.stabilized import StabilizedSolution


def bubble_squares(solution: Solution, order: int | None = None) -> np.ndarray:
    """The squared norm `(leaves,)` of each cell's error. `order` is that of the rule for the source. Collective."""
    space = solution.space
    loads = _facet_loads(solution)
    squares = np.zeros(len(space.forest))
    in_cells = cell_batches(space, order or (lambda shape: _source_order(solution, shape)))
    centres = cell_batches(space, 1)
    with collective(space.comm):
        for batch in in_cells:
            bubbles = bubbles_of(batch.shape, space.degree)
            loads[batch.cells, : 1 + len(bubbles)] += _cell_loads(solution, batch, bubbles)
        for batch in centres:
            bubbles = bubbles_of(batch.shape, space.degree)
            squares[batch.cells] = _solve(solution, batch, bubbles, loads[batch.cells, : 1 + len(bubbles)])
    return squares


def _flux_is_constant(solution: Solution, shapes: tuple[Shape, ...]) -> bool:
    return solution.space.degree == 1 and all(s.simplex for s in shapes) and not solution.problem.materials.variable


def _source_order(solution: Solution, shape: Shape) -> int:
    degree, advected = solution.space.degree, isinstance(solution, StabilizedSolution)
    if solution.problem.source_varies or advected:
        return 2 * degree + 3
    return 1 if _flux_is_constant(solution, (shape,)) else 2 * degree + 1


def _cell_loads(solution: Solution, batch: Batch, bubbles: Bubbles) -> np.ndarray:
    """(r, v + delta a . grad v), `(cells, 1 + bubbles, components)`."""
    residual = np.ascontiguousarray(solution.residual(batch))
    loads = mapping.moments(bubbles.for_loads(batch.rule), batch.views, batch.weights, residual)
    if isinstance(solution, StabilizedSolution):
        flow = solution.flow(batch)
        weighted = (batch.weights * flow.delta)[..., None] * residual * flow.in_reference
        loads[:, 1:, 0] += np.tensordot(weighted, bubbles.at(batch.rule)[1][0], ([1, 2], [0, 2]))
    return loads


def _facet_loads(solution: Solution) -> np.ndarray:
    """The applied traction, or else the mean of both sides' flux, less the cell's own: `(leaves, 1 + bubbles,
    components)`.
    """
    space, boundary = solution.space, solution.boundary
    forest, degree = space.forest, space.degree
    order = 1 if _flux_is_constant(solution, forest.shapes) else 2 * degree + 1
    facets = FacetResiduals(solution, order, with_loads=False)
    sides, shares = facets.sides, facets.values / facets.side_counts[:, None, None]
    most = 1 + max(len(bubbles_of(shape, degree)) for shape in forest.shapes)
    loads = np.zeros((len(forest), most, boundary.components))
    for kind, shape in enumerate(forest.shapes):
        table = bubbles_of(shape, degree).for_loads(facet_rule(shape, order))
        of_kind = forest.leaves.kind == kind
        _add_sides(loads, of_kind, sides.cells, sides.views, sides.pieces, facets.weights, shares, table)
    batches = loaded_batches(boundary, 2 * degree + 5)
    with collective(space.comm):
        for batch in batches:
            table = bubbles_of(batch.shape, degree).for_loads(batch.rule)
            moments = mapping.moments(table, batch.views, batch.weights, boundary.applied(batch, solution.u))
            add_rows(loads, batch.cells, np.pad(moments, [(0, 0), (0, most - table.shape[2]), (0, 0)]))
    return loads


def _solve(solution: Solution, centre: Batch, bubbles: Bubbles, loads: np.ndarray) -> np.ndarray:
    """The squared norms of the local solutions."""
    known = np.ascontiguousarray(supports_of(solution.boundary, centre.cells).take(bubbles.entities, axis=1) >= 0)
    balanced = needs_balance(solution.boundary, centre.shape, centre.cells)
    volumes, loads = centre.weights, loads[:, 1:] - bubbles.rim_means[:, None] * (loads[:, 0] * balanced)[:, None]
    tangents = solution.problem.model.tangent(centre.size, solution.material(centre))
    tangents = _pulled_back(tangents, centre.inverse_jacobians, volumes, fixed(centre.dim))
    mass, drift, stiffness = bubbles.means
    advected = isinstance(solution, StabilizedSolution)
    convection = list(convection_batches(solution.boundary, centre.cells, 2 * bubbles.degree + 4))
    if not advected and not convection:
        return solution_energies(stiffness, tangents, loads, known)

    # Only scalar models have convection or advection.
    matrices = norms = np.tensordot(tangents[:, 0, :, 0], stiffness, ([1, 2], [2, 3]))
    for batch, rows in convection:
        values = bubbles.at(batch.rule)[0][batch.views]
        weights = batch.weights[..., None] * solution.boundary.transfer_coefficient(batch)
        add_rows(matrices, rows, (weights * values).swapaxes(1, 2) @ values)
    if isinstance(solution, StabilizedSolution):
        flow = solution.flow(centre)
        velocity, (of_values, of_streamline) = flow.in_reference[:, 0], solution.norm_weights(centre, flow)
        streamline = np.tensordot(velocity[:, :, None] * velocity[:, None], stiffness, ([1, 2], [2, 3]))
        advection = np.tensordot(volumes * velocity, drift, (1, 2))
        advection = advection[:, 1:] - bubbles.rim_means[:, None] * (advection[:, 0] * balanced)[:, None]
        matrices = norms + advection + (volumes * flow.delta)[..., None] * streamline
        norms = norms + (volumes * of_values)[..., None] * mass + (volumes * of_streamline)[..., None] * streamline
    errors = solve_each(matrices, loads[..., 0], known[..., 0])
    return quadratic_forms(norms, errors)


@kernel
def _add_sides(
    loads: np.ndarray,
    chosen: np.ndarray,
    cells: np.ndarray,
    views: np.ndarray,
    pieces: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
) -> None:
    for side in range(len(cells)):
        cell, view, piece = np.uint64(cells[side]), np.uint32(views[side]), np.uint32(pieces[side])
        if chosen[cell]:
            for q in range(table.shape[1]):
                for i in range(values.shape[2]):
                    weighted = weights[side, q] * values[piece, q, i]
                    for a in range(table.shape[2]):
                        loads[cell, a, i] += weighted * table[view, q, a]


@kernel
def _pulled_back(tangents: np.ndarray, inverse: np.ndarray, volumes: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """G_ikjl = |K| dxi_k/dx_m C_imjn dxi_l/dx_n, at each cell's first point."""
    dim, components = len(axes), tangents.shape[2]
    result = np.empty((len(tangents), components, dim, components, dim))
    for cell in range(len(tangents)):
        for i in range(components):
            for j in range(components):
                for k in range(dim):
                    for other in range(dim):
                        value = 0.0
                        for m in range(dim):
                            for n in range(dim):
                                value += (
                                    inverse[cell, 0, k, m] * tangents[cell, 0, i, m, j, n] * inverse[cell, 0, other, n]
                                )
                        result[cell, i, k, j, other] = volumes[cell, 0] * value
    return result
