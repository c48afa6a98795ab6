"""Following the equilibrium path: a step prescribes the energy that damage dissipates, and the load factor is found.

With the damage fixed a body is linear, so one solve gives its response to every multiple of the loads.
"""

from dataclasses import replace

import numpy as np

from parfem.conditions.condition import FacetTerm
from parfem.fem.space import Space
from parfem.methods.problem import Problem
from parfem.parallel import reductions
from parfem.parallel.errors import InputError

Growth = float | None  # the energy per unit thickness that a step is to dissipate; None in a step to a given load
_TRIAL_FACTORS = (0.0, 0.37, 2.9)
PATH_CURE = 'set steps.control = "path" to go past the peak load'
BREAKS_UNDER_LOAD = f"the body breaks under its load; {PATH_CURE}"


def require_steady_body(problem: Problem, model: str) -> None:
    """A model with a history keeps its matrices from step to step."""
    if problem.exact is not None:
        raise InputError(f"exact: the {model} model has no exact solutions to compare with; remove the section")
    if problem.materials.depend_on_load:
        raise InputError(f"material: the {model} model's properties cannot depend on t; put t in the loads")
    for term in problem.supports:
        if isinstance(term, FacetTerm) and term.depends_on_load:
            raise InputError(f"{term.key}: with the {model} model a spring cannot depend on t; put t in the loads")


def names_load_factor(problem: Problem, space: Space) -> bool:
    """Whether any load or prescribed value changes with t. Collective."""
    pairs = zip(_loads(problem, space, _TRIAL_FACTORS[1]), _loads(problem, space, 1.0))
    return any(reductions.count(space.comm, first != second) for first, second in pairs)


def require_proportional_loads(problem: Problem, space: Space) -> None:
    """Refuse a path unless there is a load, and every load and prescribed value is a multiple of t. Collective."""
    if _are_proportional(problem, space):
        if not any(reductions.count(space.comm, part != 0) for part in _loads(problem, space, 1.0)):
            raise InputError('steps.control: "path" needs a load to follow; add one, such as force = ["100*t", 0]')
        return
    alone = (
        (
            c.key,
            replace(problem, supports=[c], loads=replace(problem.loads, on_facets=(), source=None, accelerations=())),
        )
        for c in problem.conditions
    )
    of_body = "physics.gravity, spin or body_force" if problem.loads.accelerations else "physics.body_force"
    key = next((key for key, part in alone if not _are_proportional(part, space)), of_body)
    raise InputError(
        f'{key}: with steps.control = "path" or a crack\'s failure load, every load and displacement must be a '
        'multiple of t, as in "100*t"; '
        "write it so, or take equal steps with steps.count"
    )


def _loads(problem: Problem, space: Space, t: float) -> tuple[np.ndarray, np.ndarray]:
    boundary = problem.boundary(space, t)
    return problem.load_vector(boundary), boundary.prescribed


def _are_proportional(problem: Problem, space: Space) -> bool:
    units = _loads(problem, space, 1.0)
    return all(
        reductions.largest(space.comm, abs(part - t * unit)) <= 1e-9 * reductions.largest(space.comm, abs(unit))
        for t in _TRIAL_FACTORS
        for part, unit in zip(_loads(problem, space, t), units)
    )
