"""Formulas in x, y, z and t, as users write them in case files."""

from parfem.formulas.expression import Expression, evaluate_all
from parfem.formulas.parsing import Parameters, parse, parse_vector

__all__ = ["Expression", "Parameters", "evaluate_all", "parse", "parse_vector"]
