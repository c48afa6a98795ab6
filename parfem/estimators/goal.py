"""The error in one quantity, by the residual weighted with a dual solution."""

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.quantities import PointValue, Quantity
from parfem.fem.enrichment import Enrichment
from parfem.fem.field import Field
from parfem.methods.galerkin import linear_solver, operator_and_load
from parfem.methods.magnitudes import spread
from parfem.methods.solution import Solution
from parfem.parallel import reductions


def goal(solution: Solution, goal: Quantity) -> Estimate:
    """|J(u+) - J(u_h)|, where u+ is the Galerkin solution in the enriched space. Collective.

    With J(v) = c + j . v there, and the dual solution A z = j, any v with the right prescribed values gives:

        J(u+) = J(v) + z . (b - A v)

    So u+ is never computed. The indicators share the estimate by the nodes' parts of the error, in which I interpolates
    in the plain space:

        (z - I z) (b - A u_h) + (j - A z) (v - u_h)
    """
    problem, rich = solution.problem, Enrichment(solution.space)
    space, nodes = rich.space, rich.space.free
    lifted = rich.lifted(solution.u)
    boundary, quantity = problem.boundary(space, solution.t), goal.linearised(solution, lifted)
    matrix, load = operator_and_load(problem, boundary)
    u = lifted.values[: nodes.size]
    unmet = boundary.constraints.held_part(boundary.prescribed - u)
    with linear_solver(problem, boundary, matrix, solution.effort) as solver:
        z, _ = solver.solve(quantity.load, quantity.prescribed)
        residual, dual_residual = load - solver.times(u), quantity.load - solver.times(z)
    corrected = quantity.offset + nodes.dot(quantity.load, u) + nodes.dot(z, residual) + nodes.dot(dual_residual, unmet)

    dual = rich.interpolated(Field(space, space.expand(z)))
    weights = z - rich.lifted(dual).values[: nodes.size]
    parts = abs(_on_leaves(rich, (weights * residual + dual_residual * unmet).sum(axis=1)))
    total = abs(corrected - quantity.value)
    # An offset, such as that of a temperature in kelvin, must not loosen the tolerance.
    of_solution = isinstance(goal, PointValue) and goal.field == problem.model.unknown
    return Estimate(
        total * np.sqrt(parts / (reductions.total(space.comm, parts) or 1.0)),
        total,
        reference=min(abs(quantity.value), spread(solution) if of_solution else np.inf),
        extras={"goal": quantity.value, "goal_corrected": corrected},
        node_fields={"dual": dual.cell_values},
        unsigned=float(np.sqrt(reductions.total(space.comm, parts**2))),
    )


def _on_leaves(rich: Enrichment, parts: np.ndarray) -> np.ndarray:
    """Share the `parts (free nodes,)` equally among their cells, and sum those by the leaves of the plain space."""
    space, free = rich.space, len(parts)
    uses = space.sharing.reduce(np.bincount(space.cell_nodes.ravel(), minlength=space.size))
    fractions = np.zeros(space.size)
    fractions[:free] = parts / uses[:free]
    return np.bincount(rich.leaf_of, fractions[space.cell_nodes].sum(axis=1), len(rich.plain.forest))
