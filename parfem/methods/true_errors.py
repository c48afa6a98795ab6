"""A solution's errors against the exact one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from parfem.fem.batch import Batch, cell_batches
from parfem.models.solid import Solid
from parfem.parallel import reductions
from parfem.parallel.errors import collective

if TYPE_CHECKING:
    from parfem.methods.solution import Solution


def error_norms(solution: Solution) -> dict[str, float]:
    """Collective."""
    space, boundary = solution.space, solution.boundary
    squares: dict[str, float] = {}
    with collective(space.comm):
        for batch in cell_batches(space, 2 * space.degree + (6 if space.dim == 2 else 3)):
            for name, values in solution.squared_errors(batch).items():
                squares[name] = squares.get(name, 0.0) + values.sum()
        for batch in boundary.batches(boundary.elastic):
            squares["energy"] += boundary.energy_of(value_error(solution, batch), batch).sum()
    names = reductions.first_given(space.comm, list(squares))
    totals = reductions.combine(space.comm, np.array([squares.get(name, 0.0) for name in names]))
    return dict(zip(names, np.sqrt(totals).tolist()))


def value_error(solution: Solution, batch: Batch) -> np.ndarray:
    assert solution.problem.exact is not None
    return solution.problem.exact.values(batch.x, solution.t) - solution.u.at(batch)


def gradient_error(solution: Solution, batch: Batch) -> np.ndarray:
    return solution.problem.exact_gradient(batch, solution.t) - solution.gradient(batch)


def squared_norms(solution: Solution, batch: Batch) -> dict[str, np.ndarray]:
    error, model = gradient_error(solution, batch), solution.problem.model
    squares = {
        "energy": solution.energy_of(error, batch),
        "u_l2": batch.integrate(value_error(solution, batch) ** 2),
        "u_h1": batch.integrate(error**2),
    }
    if isinstance(model, Solid):
        stress = model.full_stress(error, solution.material(batch))
        squares["p_l2"] = batch.integrate((np.einsum("cqii->cq", stress) / 3) ** 2)
        squares["stress_l2"] = batch.integrate(stress[..., : batch.dim, : batch.dim] ** 2)
    return squares
