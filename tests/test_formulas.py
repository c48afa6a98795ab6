import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parfem.formulas import Parameters, parse
from parfem.formulas.operations import FUNCTIONS
from parfem.parallel.errors import InputError

POINT = np.array([0.3, 0.7, 2.0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*z^3", 16),
        ("-z^2", -4),
        ("z^3^2", 512),
        ("z**-1", 0.5),
        ("1/2 + t", 0.75),
        ("\N{MINUS SIGN}z", -2),
        ("  x +\n y", 1),
        ("0 < x < y < 1", 1),
        ("x > y or not z == 2", 0),
        ("(x < y) + (y < z)", 2),
        ("where(x > 1, 1/0, 5)", 5),
        ("max(x, z, y)", 2),
        ("atan2(z, -z)", 3 * math.pi / 4),
    ],
)
def test_values(text, value):
    assert parse(text)(POINT, 0.25) == pytest.approx(value)


def test_parameters_use_each_other_in_any_order():
    assert parse("a", parameters=Parameters({"a": "2*r", "r": "sqrt(b) * z", "b": 9}))(POINT) == 12


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_match_differences(name):
    arguments = {1: "x*y + " + str(int(name == "acosh")), 2: "x*y, x^2", 3: "x < y, x^3, y"}[FUNCTIONS[name].arguments]
    expression, step = parse(f"x * {name}({arguments})"), np.array([1e-6, 0, 0])
    difference = (expression(POINT + step) - expression(POINT - step)) / 2e-6
    assert expression.derivative(0)(POINT) == pytest.approx(difference, abs=1e-7)


@pytest.mark.parametrize(
    "text",
    ["__import__('os').getpid()", "x.real", "open('a')", "(lambda: 1)()", "[x][0]", "'a'", "(a := 1)", "1j", "1 << 2"],
)
def test_only_formulas_are_allowed(text):
    with pytest.raises(InputError, match=r"^key: .* is not allowed in a formula"):
        parse(text, "key")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5*x", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("2x", r"write \* for products"),
        ("pie", 'did you mean "pi"'),
        ("sine(x)", 'did you mean "sin"'),
        ("SQRT(x)", 'did you mean "sqrt"'),
        ("1/0", "not a finite number"),
        ("9" * 400, "not a finite number"),
        ("x + " * 1000 + "x", "longer than 4000 characters"),
        ("x" + "+x" * 101, "more than 100 deep"),
        ("-" * 3000 + "x", "more than 100 deep"),
        ("9^9^9", "exponent is larger than 1000"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        parse(text, "key")


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ({"a": "b", "b": "a"}, "a -> b -> a is circular"),
        ({"x": 1}, "reserved"),
        ({"a0": "x"} | {f"a{n + 1}": f"a{n} * a{n}" for n in range(60)}, "over 20000 terms"),
        ({f"a{n}": f"a{n + 1} + x" for n in range(2000)}, "more than 100 deep"),
    ],
)
def test_refused_parameters(definitions, message):
    with pytest.raises(InputError, match=message):
        Parameters(definitions)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"xt012.e()^*/-<, %", "sin(", "where(", " and ", "\0", "é"]), max_size=12))
def test_any_text_gives_a_finite_value_or_a_refusal(words):
    with suppress(InputError):
        assert np.isfinite(parse("".join(words))(POINT))
