"""What a solve has missed of its data: loads between quadrature points, and prescribed values between nodes."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from parfem.fem.batch import Batch, batches, cell_batches, dense_facet_batches
from parfem.fem.rules import cell_rule, composite_rule
from parfem.fem.space import Space
from parfem.mesh.measures import diagonal
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.kept import kept

_POINTS = 500_000  # in all cells together, unless that is no more than the solver has
_MOST_LEVELS = {2: 6, 3: 3}
_POINTS_ON_FACETS, _MOST_PIECES_ALONG = 100_000, {2: 257, 3: 13}


def dense_batches(space: Space, order: int) -> Iterator[Batch]:
    """Over all cells, with many more points than a rule of this order has. Collective."""
    points = space.forest.cell_count * len(cell_rule(space.forest.shapes[0], order).weights)
    levels = min(max(int(np.log2(_POINTS / points) / space.dim), 0), _MOST_LEVELS[space.dim])
    return batches(space, lambda shape: composite_rule(shape, order + 2 * (not levels), levels))


@kept
def missed_loads(solution: Solution) -> tuple[float, np.ndarray]:
    """The missed fraction of the loads, and each cell's part of that, which sum to 1 or are zero. Collective."""
    space, problem, boundary = solution.space, solution.problem, solution.boundary
    forest, comm = space.forest, space.comm
    # Each cell's missed force, and last the missed size of the load, since one that balances itself has no force.
    missed, sizes = np.zeros((len(forest), boundary.components + 1)), np.zeros(1)

    def add(sign: int, chosen: Iterable[Batch], density: Callable[[Batch], np.ndarray]) -> None:
        with collective(comm):
            for batch in chosen:
                values = density(batch)
                forces = np.einsum("cq,cqi->ci", batch.weights, values)
                size = np.sqrt(batch.weights.sum(axis=1) * batch.integrate(values**2))
                np.add.at(missed, batch.cells, sign * np.column_stack([forces, size]))
                sizes[0] += batch.integrate(abs(values)).sum() / 2

    if problem.source_varies:
        order = problem.source_order(space, forest.shapes[0])
        add(-1, cell_batches(space, order), lambda batch: problem.source_at(batch, solution.t))
        add(1, dense_batches(space, order), lambda batch: problem.source_at(batch, solution.t))
    if rough := [term for term in boundary.terms if term.is_rough]:
        labels, cut = boundary.labels_of(rough), boundary.cut_labels(boundary.terms)
        cells, facets = forest.facets_labelled(labels & ~cut)
        pieces = (_POINTS_ON_FACETS / max(reductions.count(comm, len(cells)), 1)) ** (1 / (space.dim - 1)) / 2
        add(-1, boundary.batches(rough), lambda batch: boundary.applied(batch, solution.u))
        along = _MOST_PIECES_ALONG[space.dim] if pieces > 5 else 5
        on_cut = dense_facet_batches(space, boundary.pieces_along * 5 // 4, *forest.facets_labelled(labels & cut))
        dense = chain(dense_facet_batches(space, along, cells, facets), on_cut)
        add(1, dense, lambda batch: boundary.applied(batch, solution.u))
    squares, size = (missed**2).sum(axis=1), reductions.total(comm, sizes)
    scattered = reductions.total(comm, squares)
    # The source derived from a harmonic solution is all rounding.
    if size <= rounding(solution).flux * diagonal(forest) ** (space.dim - 1) or not scattered:
        return 0.0, 0 * squares
    # Errors along a straight jump add up, and those along a curved one mostly cancel.
    net = reductions.combine(comm, missed[:, :-1].sum(axis=0))
    return float(np.sqrt(net @ net + scattered) / size), squares / scattered


def missed_heat(solution: Solution) -> np.ndarray:
    """Each cell's squared error in the energy norm from a temperature that varies between its points. Collective."""
    space, problem, squares = solution.space, solution.problem, np.zeros(len(solution.space.forest))
    thermal = problem.kinematics.thermal
    if thermal is None or not thermal.is_rough:
        return squares
    order, means = problem.source_order(space, space.forest.shapes[0]), np.zeros(len(squares))
    for sign, chosen in ((-1, cell_batches(space, order)), (1, dense_batches(space, order))):
        with collective(space.comm):
            for batch in chosen:
                strains = thermal(batch, solution.t)
                moduli = solution.modulus(batch)
                if sign < 0:
                    means[batch.cells] = batch.integrate(strains) / batch.weights.sum(axis=1)
                squares[batch.cells] += sign * batch.integrate(moduli * (strains - means[batch.cells, None]) ** 2)
    return space.dim * abs(squares)


@kept
def missed_stress(solution: Solution) -> np.ndarray:
    """In each cell, the stress that a temperature or source could cause by what its polynomials miss. Collective.

    The cell's mean error would dilute it. A thermal strain e is held back by the stress E e. A source f that fills a
    volume of the width w is carried by the stress f w.
    """
    space, problem, stresses = solution.space, solution.problem, np.zeros(len(solution.space.forest))
    if (thermal := problem.kinematics.thermal) is not None and thermal.is_rough:
        stresses += _misfits(solution, lambda batch: (solution.modulus(batch) * thermal(batch, solution.t))[..., None])[
            0
        ]
    if problem.source_varies and problem.loads.source is not None:
        largest, total = _misfits(solution, lambda batch: problem.source_at(batch, solution.t))
        stresses += total ** (1 / space.dim) * largest ** (1 - 1 / space.dim)
    return stresses


def _misfits(solution: Solution, data: Callable[[Batch], np.ndarray]) -> np.ndarray:
    """`(2, cells)`: the largest difference between the `data` and their nearest polynomials, and its integral."""
    space, misfits = solution.space, np.zeros((2, len(solution.space.forest)))
    dense = dense_batches(space, 2 * space.degree)
    with collective(space.comm):
        for batch in dense:
            values = data(batch)
            misfit = np.linalg.norm(values - batch.interpolate(batch.fit(values)), axis=2)
            misfits[:, batch.cells] = misfit.max(axis=1), (misfit * batch.mesh_weights).sum(axis=1)
    return misfits


def missed_values(solution: Solution) -> np.ndarray:
    """Each cell's squared error in the energy norm from prescribed values that its nodes cannot follow. Collective.

    At degree p the misfit on a facet is about p half waves, whose energy is its square times the wave number.
    """
    space, boundary, squares = solution.space, solution.boundary, np.zeros(len(solution.space.forest))
    for number, support in enumerate(boundary.supports):
        varying = {component: value for component, value in support.values.items() if value.varies_in_space}
        chosen = boundary.batches([support] if varying else [], 2 * space.degree + 4)
        with collective(space.comm):
            for batch in chosen:
                holds, u = boundary.support_of_label[boundary.labels(batch)] == number, solution.u.at(batch)
                misfit = sum(holds[:, [c]] * (g(batch.x, solution.t) - u[..., c]) ** 2 for c, g in varying.items())
                energies = batch.integrate(solution.modulus(batch) * misfit)
                np.add.at(squares, batch.cells, np.pi * space.degree / batch.facet_diameters * energies)
    return squares
