"""Whether the reactions balance the loads."""

from typing import Any

import numpy as np

from parfem.fem.batch import cell_batches
from parfem.mesh.measures import diagonal
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import collective, warn

_IMBALANCE = 1e-3


def warn_of_imbalance(solution: Solution, loads: dict[str, dict[str, Any]]) -> None:
    """`loads` are those on the facets, as the summary has them. Collective."""
    if solution.is_advected or not solution.reactions:
        return
    kinematics, space = solution.problem.kinematics, solution.space
    of_source, size_of_source = _source(solution)
    applied = [np.ravel(load["force"]) for load in loads.values()]
    reactions = [kinematics.whole(reaction) for reaction in solution.reactions.values()]
    # A ring's hoop stress takes up the radial forces.
    rest = np.linalg.norm((of_source + sum(applied) + sum(reactions))[kinematics.first_balanced :])
    size_of_loads = size_of_source.sum() + sum(map(np.linalg.norm, applied))
    # Forces that cancel within each support, as those of a pure moment do, leave no scale but the energy's.
    motion = reductions.largest(space.comm, abs(solution.u.values)) or 1
    by_energy = kinematics.whole(solution.norm**2 / motion)
    allowed = _IMBALANCE * max(size_of_loads + sum(map(np.linalg.norm, reactions)), by_energy)
    if size_of_loads <= _IMBALANCE * by_energy:
        # A motion that is set, or that comes of heat, may be large and strain nothing.
        noise = rounding(solution)
        of_motion = (
            _IMBALANCE * (noise.norm * 1e6) ** 2 / motion,
            noise.flux * diagonal(space.forest) ** (space.dim - 1),
        )
        allowed = max(allowed, kinematics.whole(max(of_motion)))
    if rest > allowed:
        warn(
            "imbalance",
            f"the reactions miss the loads by {rest:.3g}, because rounding or the linear solver has spoilt them; "
            "lower the contrast between the materials or the part's slenderness, or set solver.rtol = 1e-12",
        )


def _source(solution: Solution) -> np.ndarray:
    """`(2, components)`: the integrals of the source and of its size."""
    problem, space = solution.problem, solution.space
    sums = np.zeros((2, problem.model.components))
    batches = cell_batches(space, lambda shape: problem.source_order(space, shape))
    with collective(space.comm):
        for batch in batches if problem.loads.source or problem.exact else ():
            source = batch.weights[..., None] * problem.source_at(batch, solution.t)
            sums += source.sum(axis=(0, 1)), abs(source).sum(axis=(0, 1))
    return problem.kinematics.whole(reductions.combine(space.comm, sums))
