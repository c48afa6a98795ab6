"""A case's [[crack]] entries."""

import math

import numpy as np

from parfem.case.messages import require_new_name
from parfem.case.sections import Case, Crack
from parfem.fem.space import Space
from parfem.methods.cracks.intensity import intensity_factors
from parfem.methods.cracks.tip import Tip
from parfem.methods.cracks.validity import require_valid_disc
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.models.solid import Solid
from parfem.parallel.errors import InputError


def check_cracks(case: Case, problem: Problem, space: Space) -> None:
    """Collective."""
    model = problem.model
    isotropic = isinstance(model, Solid) and {wanted.name for wanted in model.properties} == {"E", "nu"}
    if case.crack and not (isotropic and space.dim == 2):
        raise InputError("crack: stress intensity factors are for isotropic elasticity in 2D; remove the entries")
    if case.crack and (case.physics.is_axisymmetric or problem.kinematics.thermal):
        raise InputError(
            'crack: stress intensity factors take neither plane = "axisymmetric" nor a temperature; remove the entries'
        )
    for number, crack in enumerate(case.crack):
        require_new_name(f"crack[{number}]", crack.name, [other.name for other in case.crack[:number]], "tip")
        require_valid_disc(problem, space, _tip(crack, number))


def read_cracks(case: Case, solution: Solution) -> dict[str, dict[str, float]]:
    """Collective."""
    return {crack.name: intensity_factors(solution, _tip(crack, number)) for number, crack in enumerate(case.crack)}


def _tip(crack: Crack, number: int) -> Tip:
    key = f"crack[{number}]"
    for name, values in (("tip", crack.tip), ("direction", crack.direction)):
        if len(values) != 2:
            raise InputError(f"{key}.{name}: it needs 2 numbers, not {len(values)}; a decimal comma must be a point")
    if not any(crack.direction):
        raise InputError(f"{key}.direction: it is zero; give the way that the crack would grow, such as [1, 0]")
    direction = np.array(crack.direction) / math.hypot(*crack.direction)
    return Tip(key, np.array(crack.tip, float), direction, crack.radius, crack.symmetric)
