"""The solvers hold directions that are not axes, and take operators that are not stored."""

from dataclasses import replace

import numpy as np
import pytest

import parfem
from parfem.fem.constraints import Constraints
from parfem.methods.galerkin import linear_system, rigid_modes
from parfem.methods.mixed.equilibrium import Equilibrium
from parfem.methods.mixed.system import MixedSystem
from parfem.solvers.linear import LinearSolver, Tolerance
from tests.support.cases import randomly_refined, unit_box

TIGHT = Tolerance(1e-11)


def conditions_on_a_block(comm, angle=0.0, method="galerkin"):
    """A turned square, clamped at xmax and under its weight, whose side ymin slides."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    case = {
        "mesh": unit_box("triangle", 4, refine=3),
        "physics": {"model": "elasticity", "method": method, "body_force": (turn @ [-1, -2]).tolist()},
        "material": [{"E": 7, "nu": 0.3}],
        "boundary": [{"on": "ymin", "uy": 0}, {"on": "xmax", "displacement": [0, 0]}],
    }
    study = parfem.Study(parfem.Case.from_dict(case), comm)
    forest, problem = randomly_refined(study.forest, 1), study.method.problem
    forest = forest.with_leaves(replace(forest.leaves, geometry=forest.leaves.geometry @ turn.T))
    boundary = problem.boundary(parfem.Space(forest), 1.0)
    if angle:
        is_fixed = boundary.constraints.is_fixed
        sliding = np.flatnonzero(is_fixed.sum(axis=1) == 1)
        along = np.tile(np.outer(turn[:, 0], turn[:, 0]), (len(sliding), 1, 1))
        boundary.constraints = Constraints(is_fixed & is_fixed.all(axis=1, keepdims=True), sliding, along)
    return problem, boundary


class Unstored:
    def __init__(self, matrix):
        self.diagonal_part, self.projected, self._matrix = matrix.diagonal_part, matrix.projected, matrix

    def __matmul__(self, values):
        return self._matrix @ values


def galerkin(comm, angle=0.0, stored=True):
    problem, boundary = conditions_on_a_block(comm, angle)
    matrix, load = linear_system(problem, boundary)
    operator, space = matrix if stored else Unstored(matrix), boundary.space
    with LinearSolver(space, operator, boundary.constraints, lambda: rigid_modes(problem, boundary)) as solver:
        values, iterations = solver.solve(load, boundary.prescribed, tolerance=TIGHT)
        return space.free.dot(values, load), iterations, solver.multigrid.operators[0].getType()


def mixed(comm, angle=0.0):
    problem, boundary = conditions_on_a_block(comm, angle, "mixed")
    equilibrium = Equilibrium(MixedSystem(problem, boundary.space, 1.0, True), boundary)
    equilibrium.load(boundary)
    pair, iterations = equilibrium.solve(None, lambda load, *_: 1e-11 * load)
    energy, _ = equilibrium.energy_and_residual(pair)
    equilibrium.destroy()
    return energy, iterations


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("solve", [galerkin, mixed])
def test_turning_a_sliding_block_changes_nothing(mpi, solve, ranks):
    straight, turned = mpi(ranks, solve), mpi(ranks, solve, 0.7)
    assert turned[0] == pytest.approx(straight[0], rel=1e-9)
    assert turned[1] <= 1.5 * straight[1]


@pytest.mark.parametrize("ranks", [1, 3])
def test_multigrid_needs_no_finest_matrix(mpi, ranks):
    stored, applied = mpi(ranks, galerkin), mpi(ranks, galerkin, stored=False)
    assert applied[0] == pytest.approx(stored[0], rel=1e-10) and abs(applied[1] - stored[1]) <= 1
    assert applied[2] == "python"
