"""People read as many digits as the error supports, and the summary keeps all."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parfem.verdict.formatting import checked, readings
from parfem.verdict.numbers import with_error
from tests.support.cases import summary_of


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (120.635, 2.7, "121 ± 3"),
        (120.635, 1.23, "120.6 ± 1.3"),
        (0.0012345, 3e-5, "0.00123 ± 0.00003"),
        (4.5678e9, 2.2e7, "4.57e+09 ± 3e+07"),
        (0.002, 0.5, "0 ± 0.5"),
        (5.000000001, 1e-12, "5"),
        ([1.234, -0.0004], 0.03, "[1.23, 0] ± 0.03"),
    ],
)
def test_a_value_with_its_error(value, error, text):
    assert checked(value, {"state": "converged", "error": error}) == text


@given(st.floats(-1, 1), st.floats(-5, 1), st.integers(-20, 20))
def test_rounding_never_understates_the_error_nor_moves_a_value_far(value, digits, power):
    value, error = value * 10.0**power, 10.0 ** (digits + power)
    shown, shown_error = map(float, with_error(value, error))
    assert error * (1 - 1e-8) <= shown_error <= 1.5 * error and abs(shown - value) <= error / 2


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_extremes_of_a_uniform_stress_and_no_rounding_in_its_forces(mpi, ranks):
    case = {
        "mesh": {"box": {"lower": [0, -1, -1], "upper": [4, 1, 1], "cells": [3, 2, 2], "shape": "tetrahedron"}},
        "physics": {"model": "elasticity", "degree": 2},
        "material": [{"E": 1000, "nu": 0}],
        "boundary": [
            {"on": "xmin", "name": "wall", "displacement": [0, "-0.003*y", 0]},
            {"on": "xmax", "traction": [7, 0, 0]},
            {"on": ["ymin", "ymax"], "pressure": 3},
        ],
    }
    last = mpi(ranks, summary_of, case)["cycles"][-1]
    assert last["largest_principal"]["value"] == pytest.approx(7)
    assert last["largest_displacement"]["value"] == pytest.approx(math.hypot(0.028, 0.003))
    assert last["largest_displacement"]["at"][0] == 4
    lines = dict(readings(last))
    assert (lines["reaction wall"], lines["reaction moment wall"]) == ("[-28, 0, 0]", "[0, 0, 0]")
    assert any(last["reaction_moments"]["wall"])
