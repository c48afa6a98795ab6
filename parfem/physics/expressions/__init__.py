"""Formulas in x, y, z and t, as users write them in case files."""

from parfem.physics.expressions.expression import Expression, evaluate_all
from parfem.physics.expressions.parsing import Parameters, parse

__all__ = ["Expression", "Parameters", "evaluate_all", "parse"]
