"""The element residual method in each cell's bubbles.

The local matrix takes the map and the coefficients at the cell's centre, so it is a short sum of reference matrices.
That is exact on straight simplices and parallelepipeds of one material. The loads are integrated on the true cell.
"""

import numpy as np

from parfem.estimators.local.bubbles import Bubbles, bubbles_of
from parfem.estimators.local.conditions import elastic_batches, facet_matrices, held_labels, needs_balance
from parfem.estimators.local.dense import quadratic_forms, solution_energies, solve_each
from parfem.estimators.local.flux_jumps import FluxJumps
from parfem.fem import mapping
from parfem.fem.batch import Batch, cell_batches, facet_batches
from parfem.fem.rules import facet_rule
from parfem.mesh.sets.table import EXTERIOR
from parfem.mesh.shapes import Shape
from parfem.methods.flow import Flow
from parfem.methods.solution import Solution
from parfem.parallel.compiled import fixed, kernel
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows


def bubble_squares(solution: Solution, order: int | None = None) -> np.ndarray:
    """The squared norm `(leaves,)` of each cell's error. `order` is that of the rule for the source. Collective."""
    space, components = solution.space, solution.boundary.components
    shapes, of_shape = space.forest.shapes, {shape: bubbles_of(shape, space.degree) for shape in space.forest.shapes}
    facet_order = 1 if all(map(solution.flux_is_constant, shapes)) else 2 * space.degree + 1
    jumps = FluxJumps(space, components, facet_order)
    # The first load is that on the constant 1.
    loads = np.zeros((len(space.forest), 1 + max(map(len, of_shape.values())), components))
    in_cells = cell_batches(space, order or (lambda shape: _source_order(solution, shape)))
    with collective(space.comm):
        for batch in in_cells:
            bubbles, flux = of_shape[batch.shape], solution.flux(batch)
            jumps.add(batch, batch.in_body(batch.in_plane(flux)))
            loads[batch.cells, : 1 + len(bubbles)] = _cell_loads(solution, batch, bubbles, flux)
        _add_boundary_loads(solution, loads)
    jumps.add_moments(loads, [of_shape[shape].for_loads(facet_rule(shape, facet_order)) for shape in shapes])

    squares, balanced = np.zeros(len(space.forest)), needs_balance(solution.boundary)
    with collective(space.comm):
        for batch in cell_batches(space, 1):
            bubbles = of_shape[batch.shape]
            own = loads.take(batch.cells, axis=0)[:, : 1 + len(bubbles)]
            squares[batch.cells] = _solve(solution, batch, bubbles, own, balanced.take(batch.cells, axis=0))
    return squares


def _source_order(solution: Solution, shape: Shape) -> int:
    if solution.problem.source_varies or solution.is_advected or solution.problem.kinematics.measure_degree:
        return 2 * solution.space.degree + 3
    return 1 if solution.flux_is_constant(shape) else 2 * solution.space.degree + 1


def _cell_loads(solution: Solution, batch: Batch, bubbles: Bubbles, flux: np.ndarray) -> np.ndarray:
    """(r, v + delta a . grad v), `(cells, 1 + bubbles, components)`."""
    residual, flow = np.ascontiguousarray(solution.residual(batch, flux)), solution.flow(batch)
    loads = mapping.moments(bubbles.for_loads(batch.rule), batch.tabled, batch.weights, residual)
    if flow is not None:
        weighted = (batch.weights * flow.delta)[..., None] * residual * flow.in_reference
        loads[:, 1:, 0] += np.tensordot(weighted, bubbles.at(batch.rule)[1][0], ([1, 2], [0, 2]))
    return loads


def _add_boundary_loads(solution: Solution, loads: np.ndarray) -> None:
    """Add the applied tractions, and take off the cells' own on the mesh's boundary, with the true normals."""
    space, boundary = solution.space, solution.boundary

    def add(batch: Batch, tractions: np.ndarray) -> None:
        table = bubbles_of(batch.shape, space.degree).for_loads(batch.rule)
        tractions = boundary.unheld(tractions, batch) if boundary.walls else tractions
        moments = mapping.moments(table, batch.tabled, batch.weights, np.ascontiguousarray(tractions))
        add_rows(loads, batch.cells, np.pad(moments, [(0, 0), (0, loads.shape[1] - table.shape[2]), (0, 0)]))

    for batch in boundary.batches(boundary.terms, 2 * space.degree + 5):
        add(batch, boundary.applied(batch, solution.u))
    exposed = space.forest.sets.labels_in([EXTERIOR], [space.dim - 1]) & ~held_labels(boundary).all(axis=1)
    for batch in facet_batches(space, 2 * space.degree + 3, *space.forest.facets_labelled(exposed)):
        add(batch, -batch.through_facets(solution.flux(batch)))


def _tangents(solution: Solution, centre: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The tangents, once for each run of cells with one material, and each cell's row."""
    material, differs = solution.material(centre), np.arange(len(centre)) == 0
    for values in material.values():
        differs[1:] |= (values[1:, 0] != values[:-1, 0]).any(axis=tuple(range(1, values.ndim - 1)))
    distinct = {name: values[differs] for name, values in material.items()}
    return solution.problem.model.tangent((np.count_nonzero(differs), 1), distinct), np.cumsum(differs) - 1


def _solve(solution: Solution, centre: Batch, bubbles: Bubbles, loads: np.ndarray, balanced: np.ndarray) -> np.ndarray:
    """The squared norms of the local solutions."""
    labels = solution.space.forest.leaves.labels.take(centre.cells, axis=0)
    loads, known = _constrained(
        loads, balanced, bubbles.rim_means, labels, bubbles.entities, held_labels(solution.boundary)
    )
    volumes = centre.weights
    tangents = _pulled_back(*_tangents(solution, centre), centre.inverse_jacobians, volumes, fixed(centre.dim))
    flow, stiffness = solution.flow(centre), bubbles.means[2]
    elastic = list(elastic_batches(solution.boundary, centre.cells, 2 * bubbles.degree + 4))
    squares = solution_energies(stiffness, tangents, loads, known) if flow is None else np.empty(len(centre))
    # Only these cells need more than the sum of reference matrices.
    special = np.full(len(centre), flow is not None)
    for _, rows in elastic:
        special[rows] = True
    if not special.any():
        return squares
    blocks = np.einsum("cikjl,abkl->cabij", tangents[special], stiffness, optimize=True).copy()
    for batch, rows in elastic:
        values = bubbles.at(batch.rule)[0][batch.tabled]
        add_rows(blocks, np.cumsum(special)[rows] - 1, facet_matrices(solution, batch, values, values))
    size = len(blocks), loads[0].size
    matrices = norms = blocks.swapaxes(2, 3).reshape(*size, -1)
    if flow is not None:
        matrices, norms = _with_advection(norms, flow, volumes, bubbles, balanced)
    squares[special] = quadratic_forms(
        norms, solve_each(matrices, loads[special].reshape(size), known[special].reshape(size))
    )
    return squares


def _with_advection(
    diffusion: np.ndarray, flow: Flow, volumes: np.ndarray, bubbles: Bubbles, balanced: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The matrices of the local problems, and those of the norm."""
    (mass, drift, stiffness) = bubbles.means
    velocity = flow.in_reference[:, 0]
    (of_values, of_streamline) = flow.norm_weights
    streamline = np.tensordot(velocity[:, :, None] * velocity[:, None], stiffness, ([1, 2], [2, 3]))
    advection = np.tensordot(volumes * velocity, drift, (1, 2))
    advection = advection[:, 1:] - bubbles.rim_means[:, None] * (advection[:, 0] * balanced)[:, None]
    return (
        diffusion + advection + (volumes * flow.delta)[..., None] * streamline,
        diffusion + (volumes * of_values)[..., None] * mass + (volumes * of_streamline)[..., None] * streamline,
    )


@kernel
def _constrained(
    loads: np.ndarray,
    balanced: np.ndarray,
    rim_means: np.ndarray,
    labels: np.ndarray,
    entities: np.ndarray,
    held: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The bubbles' loads less the net load where it is `balanced`, and flags of the bubbles on supports."""
    size = (len(loads), len(entities), loads.shape[2])
    result, known = np.empty(size), np.empty(size, np.bool_)
    for cell in range(size[0]):
        for i in range(size[2]):
            net = loads[cell, 0, i] * balanced[cell, i]
            for a in range(size[1]):
                result[cell, a, i] = loads[cell, 1 + a, i] - rim_means[a] * net
                known[cell, a, i] = held[labels[cell, entities[a]], i]
    return result, known


@kernel
def _pulled_back(
    tangents: np.ndarray, rows: np.ndarray, inverse: np.ndarray, volumes: np.ndarray, axes: tuple[int, ...]
) -> np.ndarray:
    """G_ikjl = |K| dxi_k/dx_m C_imjn dxi_l/dx_n, at each cell's first point."""
    dim, components = len(axes), tangents.shape[2]
    result, half = np.empty((len(rows), components, dim, components, dim)), np.empty(dim)
    for cell in range(len(rows)):
        row = np.uint64(rows[cell])
        for i in range(components):
            for j in range(components):
                for k in range(dim):
                    for n in range(dim):
                        value = 0.0
                        for m in range(dim):
                            value += inverse[cell, 0, k, m] * tangents[row, 0, i, m, j, n]
                        half[n] = volumes[cell, 0] * value
                    for m in range(dim):
                        value = 0.0
                        for n in range(dim):
                            value += half[n] * inverse[cell, 0, m, n]
                        result[cell, i, k, j, m] = value
    return result
