"""The error in one quantity without a dual problem, as in contact or heat: its own cells', and the pollution."""

from dataclasses import replace

import numpy as np

from parfem.estimators.erm import erm
from parfem.estimators.estimate import Estimate
from parfem.estimators.peak import pollution_of
from parfem.estimators.quantities import PointValue, Reaction
from parfem.estimators.stress_errors import Stresses
from parfem.estimators.zz import zz
from parfem.fem.batch import by_cell
from parfem.methods.contact.readings import MOTIONS
from parfem.methods.magnitudes import spread
from parfem.methods.solution import Solution
from parfem.models.kinematics import TEMPERATURE
from parfem.parallel import reductions


def nearby(solution: Solution, goal: PointValue | Reaction) -> Estimate:
    """A cell of the size h at the distance d from the point adds its error times (h / (h + d))^2. Collective."""
    if isinstance(goal, PointValue) and goal.field == TEMPERATURE and solution.heat:
        return nearby(solution.heat, replace(goal, field=solution.heat.problem.model.unknown))
    comm, energy_errors = solution.space.comm, np.maximum(zz(solution).indicators, erm(solution).indicators)
    stresses, value = Stresses(solution, energy_errors), float(np.linalg.norm(goal.read(solution)))
    local, scale, reference, at = np.zeros(len(energy_errors)), value, value, None
    if isinstance(goal, PointValue):
        distances = np.maximum(np.linalg.norm(stresses.forest.centres - goal.at, axis=1) - stresses.sizes, 0)
        local, at = (
            solution.space.degree * stresses.errors * (stresses.sizes / (stresses.sizes + distances)) ** 2,
            goal.at,
        )
        if goal.field in (solution.problem.model.unknown, *MOTIONS):
            moduli = by_cell(solution.space, 1, lambda batch: solution.modulus(batch).mean(axis=1))
            local, scale, at = local * stresses.sizes / moduli / 2, spread(solution), None
            reference = min(value, scale)
    polluting = pollution_of(stresses, scale, energy_errors, at)
    largest, pollution = reductions.largest(comm, local), reductions.total(comm, polluting)
    squares = largest * local**2 / (reductions.total(comm, local**2) or 1) + polluting
    total = largest + pollution
    signed = np.ravel(goal.read(solution))
    return Estimate(
        np.sqrt(total * squares),
        total,
        reference=reference,
        extras={"goal": float(signed[0]) if len(signed) == 1 else value},
    )
