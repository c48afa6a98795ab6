"""Where the theory of small displacements ends. Every function is collective."""

from dataclasses import replace

import numpy as np

from parfem.fem.batch import by_cell, cell_batches
from parfem.fem.field import Field
from parfem.methods.galerkin import linear_solver, operator_and_load, stiffness_matrix
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.models.elasticity import Elasticity
from parfem.models.solid import Solid
from parfem.parallel import reductions
from parfem.parallel.errors import collective, warn
from parfem.parallel.scatter import add_rows
from parfem.solvers.linear import Tolerance
from parfem.solvers.operator import Operator

_SMALL = 0.05  # a strain, or a rotation in radians
# Euler's load over the squash load, below which real columns lose over a tenth of their strength.
_SAFE_FROM_BUCKLING = 4.0
_OF_OPEN_FACES = 1e-6  # of the stiffness of those in touch, so that no body floats
_MOST_MODES, _ROUGHLY = 8, Tolerance(energy=1e-300, reduction=0.1)


def elastic(problem: Problem) -> Problem:
    """The same body, if it did not yield."""
    assert isinstance(problem.model, Solid)
    return replace(problem, model=Elasticity(problem.model.dim, problem.model.plane))


def warn_of_large_motion(solution: Solution) -> None:
    kinematics, space = solution.problem.kinematics, solution.space
    for sign, what in {1: "strains exceed 5%", -1: "rotations exceed 3 degrees"}.items():

        def largest(gradient: np.ndarray, sign: int = sign) -> np.ndarray:
            return abs(gradient + sign * gradient.swapaxes(2, 3)).max(axis=(1, 2, 3)) / 2

        sizes = by_cell(space, 1, lambda batch: largest(kinematics.strain_of(solution.u, batch)))
        if reductions.largest(space.comm, sizes) > _SMALL:
            warn(
                "large-deformation",
                f"{what}, and parfem takes them to be small; the change of shape would alter the result there, so "
                "trust only the steps before, or lower the load",
            )


def warn_of_buckling(solution: Solution, load: str) -> bool:
    """`load` says which the solution is under. Returns whether it has warned."""
    if (factor := buckling_factor(solution)) < _SAFE_FROM_BUCKLING:
        warn(
            "buckling",
            f"the part is slender and compressed: even if it stayed elastic, it would buckle at about {factor:.2g} "
            f"times {load}. parfem does not follow buckling, so the part may fail sooner than this run says; check its "
            "stability",
        )
    return factor < _SAFE_FROM_BUCKLING


def buckling_factor(solution: Solution) -> float:
    """The least multiple of the stress at which K + factor G is singular, from above, by Davidson's method.

    K is the elastic stiffness, and v . G v the integral of grad v stress grad v^T.
    """
    space, problem, dot = solution.space, elastic(solution.problem), solution.space.free.dot
    boundary, batches = (
        solution.boundary,
        list(cell_batches(space, 2 * space.degree - 2 * space.forest.shapes[0].simplex)),
    )
    with collective(space.comm):
        stresses = [batch.in_plane(solution.flux(batch)) for batch in batches]

    def softening(values: np.ndarray) -> np.ndarray:
        """-G v."""
        v, forces = Field(space, space.expand(values)), np.zeros((space.size, space.dim))
        for batch, stress in zip(batches, stresses):
            add_rows(forces, batch.nodes, -batch.gradient_moments(v.gradient(batch) @ stress))
        return space.accumulate(forces)

    # Noise that the partition does not change. Its mean bends any column.
    force = ((space.keys[: space.free.size, :1] >> (14 * np.arange(space.dim) + 5)) & 0x3FFF) / 0x2000 - 0.9
    (modes, stiff, soft), value = (list[np.ndarray]() for _ in range(3)), 0.0
    with linear_solver(problem, boundary, _stiffness(problem, solution), solution.effort) as solver:
        for _ in range(_MOST_MODES):
            mode = solver.solve(force, 0 * force, None, _ROUGHLY)[0]
            for other, image in zip(modes, stiff):
                mode = mode - dot(mode, image) * other
            if not (energy := dot(mode, image := solver.times(mode))) > 0:
                break
            modes.append(mode / np.sqrt(energy))
            stiff.append(image / np.sqrt(energy))
            soft.append(softening(modes[-1]))
            values, vectors = np.linalg.eigh([[dot(each, image) for image in soft] for each in modes])
            value = values[-1]
            force = np.tensordot(vectors[:, -1], np.array(soft) - value * np.array(stiff), 1)
    return 1 / value if value > 0 else np.inf


def _stiffness(problem: Problem, solution: Solution) -> Operator:
    """Faces in touch count as stuck, or a round pin would buckle by turning."""
    if (pressing := solution.pressing) is None:
        return operator_and_load(problem, solution.boundary)[0]
    springs = pressing.points.stiffnesses * np.maximum(pressing.is_closed, _OF_OPEN_FACES)
    return stiffness_matrix(problem, solution.boundary) + pressing.points.matrix(
        springs[:, None, None] * np.eye(solution.space.dim)
    )
