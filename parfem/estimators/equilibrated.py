"""Guaranteed bounds for diffusion at degree 1 on simplices, from a flux in equilibrium with the loads."""

from dataclasses import replace

import numpy as np

from parfem.estimators.bounds.data import CellData, linear_part
from parfem.estimators.bounds.fluxes import FacetUnknowns, facet_corners, flux_products
from parfem.estimators.bounds.lifting import lifting_energies
from parfem.estimators.bounds.lower import mesh_is_exact, quadratic_bound
from parfem.estimators.estimate import Estimate
from parfem.estimators.local.conditions import elastic_batches, supports_of
from parfem.estimators.local.dense import quadratic_forms
from parfem.estimators.local.patches import patch_rounds
from parfem.fem.field import Field
from parfem.methods.galerkin import stiffness_matrix
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import InputError
from parfem.parallel.scatter import add_rows
from parfem.solvers.linear import LinearSolver

# Without a support in a patch, its multipliers are free by a constant. This much compliance picks one.
_COMPLIANCE = 1e-11
# The imbalance of a cell that counts as rounding, against the largest flux through a facet.
_ROUNDING = 1e-8


def equilibrated(solution: Solution) -> Estimate:
    """Guaranteed bounds on the error of diffusion at degree 1, from a flux that balances the loads. Collective.

    The indicator of a cell K is:

        eta_K = (||sigma + k grad u|| + h / pi ||f - div sigma|| + the like for the inflow) / sqrt(k)

    sigma is the sum of the fluxes nearest to -phi k grad u that are in equilibrium on the patch of each hat phi. The
    errors from the linear solver and from prescribed values are orthogonal to the rest, so their squares are added.
    """
    space, comm, dim = solution.space, solution.space.comm, solution.space.dim
    scalar = solution.problem.model.flux_is_modulus_times_gradient and not solution.is_advected
    if not scalar or space.degree != 1 or not all(shape.simplex for shape in space.forest.shapes):
        raise InputError(
            'adapt.estimator: "equilibrated" needs diffusion at degree 1 on triangles or tetrahedra; use "erm"'
        )
    data = CellData(solution)
    correction, algebraic = _algebraic_error(data)
    u = Field(space, solution.u.values + correction.values)
    inflow, inflow_rest = data.inflow(u)
    mismatch, balanced = _equilibrate(data, data.work(u), inflow)
    lifting, continuous = lifting_energies(data)

    # Poincare's constant of a convex cell is h / pi, and the trace identity of a simplex carries it to a facet.
    poincare = data.diameters / np.pi
    oscillation = poincare * (np.sqrt(data.source_rest) + np.sqrt(1 + 2 * np.pi / dim) * inflow_rest)
    mismatch += data.variance * (data.gradient(u) ** 2).sum(axis=1)
    squares = (np.sqrt(mismatch) + oscillation / np.sqrt(data.conductivity)) ** 2
    estimate = Estimate.of_squares(comm, squares + lifting + algebraic)
    if not mesh_is_exact(solution):
        return estimate
    lower = np.sqrt(quadratic_bound(solution.problem, u, solution.t) ** 2 + reductions.total(comm, algebraic))
    guaranteed = balanced and continuous and not solution.problem.materials.variable
    return replace(estimate, lower_bound=float(lower), upper_bound=estimate.total if guaranteed else None)


def _algebraic_error(data: CellData) -> tuple[Field, np.ndarray]:
    """What the solution lacks to satisfy the discrete equations with our integrals, and its energy in each leaf."""
    solution, space, boundary = data.solution, data.solution.space, data.solution.boundary
    residual = data.source.sum(axis=2) + data.inflow(solution.u)[0].sum(axis=(1, 2)) - data.work(solution.u)
    residual = space.accumulate(add_rows(np.zeros((space.size, 1)), space.cell_nodes, residual))
    with LinearSolver(space, stiffness_matrix(solution.problem, boundary), boundary.constraints) as solver:
        correction = Field(space, space.expand(solver.solve(residual, np.zeros_like(residual))[0]))
    energies = data.conductivity * data.volumes * (data.gradient(correction) ** 2).sum(axis=1)
    for batch, rows in elastic_batches(boundary, np.arange(len(energies)), boundary.order):
        add_rows(energies, rows, boundary.energy_of(correction.at(batch), batch))
    return correction, energies


def _equilibrate(data: CellData, work: np.ndarray, inflow: np.ndarray) -> tuple[np.ndarray, bool]:
    """||sigma + k grad u||^2 / k in each leaf, and whether sigma balances the source in all of them."""
    space, shape, dim = data.solution.space, data.shape, data.shape.dim
    (corners, opposite), size, leaves = facet_corners(shape), dim * (dim + 1), np.arange(len(work))
    held = supports_of(data.solution.boundary, leaves)[:, shape.facets, 0] >= 0
    unknowns = FacetUnknowns(space.forest, held)
    conductance, differences = data.conductivity * data.volumes, np.zeros((len(work), size + dim + 1))
    for parts in patch_rounds(space, size + dim + 1):
        cells, hats = parts.cells, parts.hats
        source = np.einsum("cab,cb->ca", data.source[cells], hats)
        given = -linear_part(np.einsum("cfjb,cb->cfj", inflow[cells], hats))
        target = dim * work[cells][:, opposite, None] * hats[:, corners]
        # sigma + phi k grad u as (y, g), while the unknowns are zero.
        difference = np.hstack([(given - target).reshape(-1, size), linear_part(source)])
        products, to_cells = flux_products(shape, data.corners[cells], conductance[cells]), unknowns.to_cells(cells)
        projected = to_cells.swapaxes(1, 2) @ products[:, :size]

        # The last unknown of a part is the multiplier of its cell's balance.
        matrices, loads = np.empty((len(cells), size + 1, size + 1)), np.empty((len(cells), size + 1))
        matrices[:, :size, :size] = projected[..., :size] @ to_cells
        matrices[:, :size, size] = matrices[:, size, :size] = np.einsum("cab->cb", to_cells)
        matrices[:, size, size] = -_COMPLIANCE / np.einsum("caa->c", products)
        loads[:, :size] = -np.einsum("cab,cb->ca", projected, difference)
        loads[:, size] = dim * (source - work[cells] * hats).sum(axis=1) - given.sum(axis=(1, 2))
        is_open = hats[:, corners].any(axis=2) | held[cells]
        names = np.where(is_open[..., None], unknowns.names[cells], -1).reshape(-1, size)
        values = parts.solve(np.column_stack([names, unknowns.cell_names[cells]]), matrices, loads)
        difference[:, :size] += np.einsum("cab,cb->ca", to_cells, values[:, :size])
        add_rows(differences, cells, difference)

    squares = np.empty(len(work))
    for cells in np.array_split(leaves, len(leaves) // 2048 + 1):
        products = flux_products(shape, data.corners[cells], conductance[cells])
        squares[cells] = quadratic_forms(products, differences[cells])
    imbalance = abs(differences[:, :size].sum(axis=1) / dim - data.source.sum(axis=(1, 2)))
    # Rounding in u leaves a flux even where u is constant.
    floor = (
        1e-5 * conductance * (data.gradients**2).sum(axis=(1, 2)) * abs(data.solution.u.cell_values).max(axis=(1, 2))
    )
    largest = reductions.largest(space.comm, abs(work).max(axis=1) + abs(differences).max(axis=1) + floor)
    return np.maximum(squares, 0), reductions.largest(space.comm, imbalance) <= _ROUNDING * largest
