"""ElSheikh's subdomain residual method: a problem for the error on each vertex patch, which needs no facet fluxes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parfem.estimators.bounds.lower import Residual, mesh_is_exact
from parfem.estimators.estimate import Estimate
from parfem.estimators.local.dense import quadratic_forms
from parfem.estimators.local.lattice import Lattice
from parfem.estimators.local.patches import Parts, patch_rounds
from parfem.estimators.local.refinement import DEFAULT_LEVELS, Refinement
from parfem.fem.batch import cell_batches
from parfem.fem.field import Field
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows

# The patch matrix is indefinite, and on some patches nearly singular. Its solution is distrusted when it has this many
# times the energy that the symmetric problems find there.
_MOST_GROWTH = 2.0


def srm(solution: Solution, local_levels: int | None = None) -> Estimate:
    """The error by the subdomain residual method, which also gives it as a field, and a lower bound.

    For each vertex with the hat phi, find e with B(e, phi v) = R(phi v) on its patch refined `local_levels` times.

    e and v vanish at the mesh's free vertices. eta_K^2 is the mean of B_K(e, e) over K's patches, and the sum of
    phi e is the error field, which gives the lower bound. Where this is unstable, as it mostly is on quadrilaterals and
    hexahedra, phi leaves the derivative and weights the energy, which makes the problem positive definite. Collective.
    """
    space, comm = solution.space, solution.space.comm
    refinement = Refinement(solution, DEFAULT_LEVELS[space.dim] if local_levels is None else local_levels)
    problems, components = _Problems(refinement, solution), refinement.components
    squares, sums = np.zeros(len(space.forest)), np.zeros((refinement.space.size, components + 1))
    rounds = [(parts, *problems.solve(parts, symmetric=True)) for parts in patch_rounds(space, problems.width)]
    expected = np.zeros(len(space.forest))
    for parts, _, energies in rounds:
        add_rows(expected, parts.cells, energies)
    for parts, errors, energies in rounds:
        if all(shape.simplex for shape in space.forest.shapes):
            true_errors, true_energies = problems.solve(parts, symmetric=False)
            stable = parts.totals(true_energies - _MOST_GROWTH * parts.hats.mean(axis=1) * expected[parts.cells]) <= 0
            errors[stable], energies[stable] = true_errors[stable], true_energies[stable]
        add_rows(squares, parts.cells, energies)
        for lattice, rows, hats in problems.by_lattice(parts):
            weighted = np.insert(errors[rows, : len(lattice)], components, 1, axis=2) * hats[..., None]
            add_rows(sums, refinement.nodes(lattice, parts.cells[rows]), weighted)

    error, lower_bound = refinement.mean_at_nodes(sums), None
    if mesh_is_exact(solution):
        lower_bound = Residual(solution.problem, refinement.boundary, refinement.fine.u).bound(error)
    fields = _error_fields(refinement, Field(refinement.space, refinement.space.expand(error)))
    return replace(Estimate.of_squares(comm, squares), lower_bound=lower_bound, cell_fields=fields)


class _Problems:
    """The leaves' parts of the patch problems. Building this is collective."""

    def __init__(self, refinement: Refinement, solution: Solution) -> None:
        self._refinement, self._products = refinement, _residual_of_products(refinement.fine)
        space, components = refinement.space, refinement.components
        self.width = max(map(len, refinement.lattices)) * components
        self._free_corners = solution.space.cell_nodes < solution.space.free.size
        at_free_vertex, self._at_vertex = np.zeros((2, space.size), bool)
        for lattice, leaves in refinement.by_lattice(np.arange(len(refinement.coarse))):
            corners = refinement.nodes(lattice, leaves)[:, lattice.hats.argmax(axis=0)]
            at_free_vertex[corners], self._at_vertex[corners] = self._free_corners[leaves, : lattice.corners], True
        space.sharing.reduce(self._at_vertex, np.logical_or)
        self._names = np.full((space.size, components), -1)
        self._names[: space.free.size] = space.free.numbers[:, None] * components + np.arange(components)
        self._names[refinement.is_fixed | at_free_vertex[:, None]] = -1

    def _hold_loose_patches(self, parts: Parts, names: np.ndarray) -> None:
        """A solid patch could turn if its free vertices lay on one line, so its hanging ones are held too.

        Collective.
        """
        loose = parts.totals(1.0 * (self._free_corners[parts.cells].sum(axis=1) > 2)) == 0
        for lattice, rows in self._refinement.by_lattice(parts.cells):
            held = self._at_vertex[self._refinement.nodes(lattice, parts.cells[rows])] & loose[rows, None]
            names[rows] = np.where(np.repeat(held, 3, axis=1), -1, names[rows])

    def _constraints(self, lattice: Lattice, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of `nodes` with hanging ones, and their matrices from the free unknowns to all."""
        hanging = nodes >= self._refinement.space.free.size
        rows = np.flatnonzero(hanging.any(axis=1))
        table = np.where(hanging[rows, :, None], lattice.from_coarser, np.eye(len(lattice)))
        return rows, np.kron(table, np.eye(self._refinement.components)[None]) if len(rows) else table

    def by_lattice(self, parts: Parts) -> Iterator[tuple[Lattice, np.ndarray, np.ndarray]]:
        """Each lattice with its rows of the parts, and their hats `(rows, nodes)`."""
        for lattice, rows in self._refinement.by_lattice(parts.cells):
            yield lattice, rows, parts.hats[rows, : lattice.corners] @ lattice.hats.T

    def solve(self, parts: Parts, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
        """The errors `(parts, nodes, components)`, and what they add to their leaves' squared indicators.

        Collective.
        """
        refinement, size, components = self._refinement, (len(parts.cells), self.width), self._refinement.components
        names, matrices, loads = np.full(size, -1), np.zeros((*size, self.width)), np.zeros(size)
        with collective(refinement.space.comm):
            for lattice, rows, hats in self.by_lattice(parts):
                n, leaves = len(lattice) * components, parts.cells[rows]
                names[rows, :n], matrices[rows, :n, :n], loads[rows, :n] = self._form(lattice, leaves, hats, symmetric)
        if components == 3:
            self._hold_loose_patches(parts, names)
        values = parts.solve(names, matrices, loads)
        errors, energies = values.reshape(size[0], self.width // components, components), np.empty(size[0])
        for lattice, rows in refinement.by_lattice(parts.cells):
            leaves, nodes = parts.cells[rows], refinement.nodes(lattice, parts.cells[rows])
            free = errors[rows, : len(lattice)] + refinement.known_error[nodes]
            hanging = (nodes >= refinement.space.free.size)[..., None]
            errors[rows, : len(lattice)] = complete = np.where(hanging, lattice.from_coarser @ free, free)
            if not symmetric:
                fraction = parts.hats[rows, : lattice.corners].mean(axis=1)
                energies[rows] = fraction * refinement.energies(lattice, leaves, complete)
        # The rows and columns of hanging nodes are zero in the matrices.
        return errors, quadratic_forms(matrices, values) if symmetric else energies

    def _form(self, lattice: Lattice, leaves: np.ndarray, hats: np.ndarray, symmetric: bool) -> tuple[np.ndarray, ...]:
        """The names, matrices and loads of the `leaves` for the `hats (leaves, nodes)`."""
        refinement, corners = self._refinement, slice(lattice.corners)
        nodes, matrices = refinement.nodes(lattice, leaves), refinement.matrices(lattice, leaves, hats, symmetric)
        products = self._products[refinement.fine_cells(leaves), corners, corners]
        loads = refinement.gather(lattice, np.einsum("cfabi,cfb->cfai", products, hats[:, lattice.cells]))
        loads = loads.reshape(len(leaves), -1)
        rows, tables = self._constraints(lattice, nodes)
        if len(rows):
            matrices[rows] = tables.swapaxes(1, 2) @ matrices[rows] @ tables
            loads[rows] = np.einsum("cab,ca->cb", tables, loads[rows])
        loads -= np.einsum("cab,cb->ca", matrices, refinement.known_error[nodes].reshape(loads.shape))
        return self._names[nodes].reshape(loads.shape), matrices, loads


def _residual_of_products(fine: Solution) -> np.ndarray:
    """R(N_a N_b) in each fine cell, `(cells, corners, corners, components)`. Collective."""
    space, width = fine.space, fine.space.cell_nodes.shape[1]
    products = np.zeros((len(space.forest), width, width, fine.boundary.components))
    with collective(space.comm):
        for batch in cell_batches(space, 5 if fine.problem.source_varies else 3):
            corners, source = slice(len(batch.shape.corners)), fine.problem.source_at(batch, fine.t)
            work = fine.problem.kinematics.work_on_basis(fine.flux(batch), batch)
            half = batch.moments(batch.basis[..., None] * source[:, :, None] / 2 - work)
            products[batch.cells, corners, corners] = half + half.swapaxes(1, 2)
        for batch in fine.boundary.batches(fine.boundary.terms, 5):
            corners, applied = slice(len(batch.shape.corners)), fine.boundary.applied(batch, fine.u)
            moments = batch.moments(batch.basis[..., None] * applied[:, :, None])
            np.add.at(products[:, corners, corners], batch.cells, moments)
    return products


def _error_fields(refinement: Refinement, error: Field) -> dict[str, np.ndarray]:
    """The error's mean and largest size in each leaf. At the vertices, where results have their nodes, it is zero."""
    leaves, components = len(refinement.coarse), refinement.components
    sums = np.zeros((leaves, components + 1))
    for batch in cell_batches(refinement.space, 1):
        weighted = np.insert(error.at(batch)[:, 0], components, 1, axis=1) * batch.weights
        add_rows(sums, batch.cells // refinement.family, weighted)
    sizes = np.linalg.norm(error.values, axis=1)[refinement.space.cell_nodes].max(axis=1)
    names = ["error"] if components == 1 else [f"error_{axis}" for axis in "xyz"[:components]]
    means = {name: sums[:, i] / sums[:, -1] for i, name in enumerate(names)}
    return {**means, "error_max": sizes.reshape(leaves, refinement.family).max(axis=1)}
