"""Removing the rounding of the matrix from the solution of a slender part, by iterative refinement (Wilkinson).

Such a part moves far and strains little. Its rounded matrix resists a rigid motion slightly, and that can rival the
load. The stress of each cell, taken from the differences between its nodes, has no such error.
"""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import cell_batches, stiffness_order
from parfem.fem.field import Field
from parfem.methods.problem import Problem
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows
from parfem.solvers.linear import LinearSolver, Tolerance

HARMLESS = 1e-5  # of the energy
_MOST_STEPS, _ROUGHLY = 12, Tolerance(energy=1e-300, reduction=1e-2)


def polished(
    problem: Problem, boundary: AppliedConditions, solver: LinearSolver, values: np.ndarray, load: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Better `values (free nodes, components)`, and A times them. Collective.

    These are conjugate gradients for the true operator, with the `solver` of the rounded one as the preconditioner.
    """
    dot, unheld = boundary.space.free.dot, boundary.constraints.unheld_part
    forces, earlier = _forces(problem, boundary, values), list[tuple[np.ndarray, np.ndarray]]()
    energy = dot(values, forces)
    if abs(dot(values, solver.times(values)) - energy) <= HARMLESS * energy:
        return values, forces
    for _ in range(_MOST_STEPS):
        residual = unheld(load - forces)
        direction = solver.solve(residual, 0 * values, None, _ROUGHLY)[0]
        for other, image in earlier:
            direction = direction - dot(direction, image) / dot(other, image) * other
        image, work = _forces(problem, boundary, direction), dot(direction, residual)
        if not work:
            break
        step = work / dot(direction, image)
        values, forces = values + step * direction, forces + step * image
        earlier.append((direction, image))
        if step * work <= HARMLESS**2 * energy:
            break
    return values, forces


def _forces(problem: Problem, boundary: AppliedConditions, values: np.ndarray) -> np.ndarray:
    """A times the `values`."""
    space, kinematics = boundary.space, problem.kinematics
    u, forces = Field(space, space.expand(values)), np.zeros((space.size, values.shape[1]))
    with collective(space.comm):
        for batch in cell_batches(space, stiffness_order(space, problem.materials.variable)):
            flux = problem.model.flux(kinematics.strain_of(u, batch), problem.materials.at(batch, boundary.t))
            add_rows(forces, batch.nodes, kinematics.nodal_forces(flux, batch))
        forces += boundary.spring_forces(u)
    return space.accumulate(forces)
