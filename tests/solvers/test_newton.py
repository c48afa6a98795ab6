"""Newton's method between bounds, and the seams that a law with history needs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.optimize import lsq_linear

import parfem
from parfem.methods.state import State
from parfem.solvers.newton import Newton
from tests.support.cases import MESHES, gathered, irregular_forest, random_values


def response_of(hessian):
    def response(inactive, force):
        move = np.zeros_like(force)
        move[inactive] = np.linalg.solve(hessian[np.ix_(inactive, inactive)], force[inactive])
        return move

    return response


@settings(max_examples=30)
@given(seed=st.integers(0, 10_000))
def test_the_active_set_finds_the_minimum_between_bounds(seed):
    random = np.random.default_rng(seed)
    matrix, target = np.eye(6) + random.uniform(-0.15, 0.15, (6, 6)), random.normal(size=6)
    newton = Newton(MPI.COMM_SELF, np.zeros(6), 1e-10, 10.0, np.zeros(6), np.ones(6))
    found = newton.minimum(
        lambda x: ((matrix @ x - target) ** 2).sum() / 2,
        lambda x: (matrix.T @ (matrix @ x - target), response_of(matrix.T @ matrix)),
        np.full(6, 0.5),
    )
    assert found == pytest.approx(lsq_linear(matrix, target, (0, 1), "bvls").x, abs=1e-7)


def test_the_line_search_saves_an_iteration_that_would_diverge():
    # Plain Newton on sqrt(1 + x^2) takes x to -x^3.
    found = Newton(MPI.COMM_SELF, np.ones(1), 1e-10, 1e3).minimum(
        lambda x: np.hypot(1, x[0]),
        lambda x: (x / np.hypot(1, x), response_of(np.diag(np.hypot(1, x) ** -3))),
        np.array([3.0]),
    )
    assert abs(found[0]) < 1e-8


def carried(comm, shape):
    """How far a linear field of degree 1 and a quadratic one of degree 2 are off, after one state has carried both."""

    def fields(forest):
        functions = {1: lambda x: 1 + x[:, 0], 2: lambda x: x[:, 0] * x[:, 1]}
        return {
            str(p): parfem.Field.interpolating(parfem.Space(forest, p), f).cell_values for p, f in functions.items()
        }

    forest = irregular_forest(comm, shape)
    adapted, transfer = parfem.adapt(forest, random_values(forest, 0) < 0.4)
    found = State(fields(forest)).transferred(transfer).nodal
    return max(abs(gathered(comm, found[name] - values)).max() for name, values in fields(adapted).items())


@pytest.mark.parametrize("shape", MESHES)
def test_each_field_of_a_state_has_its_own_degree(mpi, shape):
    assert mpi(3, carried, shape) < 1e-12
