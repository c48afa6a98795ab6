"""Derivatives of expressions. SymPy gives each operation's partial derivatives, and the chain rule joins them.

SymPy never sees a whole formula, so the cost is linear in its size and shared terms stay shared.
"""

from functools import cache, reduce

import sympy

from parfem.formulas.operations import OPERATIONS, STEPS
from parfem.formulas.terms import Term, term

_ZERO, _ONE = term(0.0), term(1.0)
_A, _B = _SYMBOLS = sympy.symbols("a b", real=True)
_FORMULAS = {"Sub": _A - _B, "Div": _A / _B, "Neg": -_A, "log10": sympy.log(_A, 10), "hypot": sympy.sqrt(_A**2 + _B**2)}
_FROM_SYMPY = {operation.symbolic: name for name, operation in reversed(OPERATIONS.items())}


@cache
def differentiate(node: Term, variable: str) -> Term:
    """The derivative, leaving out the jumps of functions such as `where`."""
    if variable not in node.variables or node.head in STEPS:
        return _ZERO
    if not node.arguments:
        return _ONE
    inner = [differentiate(argument, variable) for argument in node.arguments]
    match node.head:
        case "where":
            return term("where", node.arguments[0], *inner[1:])
        case "min" | "max":
            return term("where", term("Lt" if node.head == "min" else "Gt", *node.arguments), *inner)
        case "Mod":
            return term("Sub", inner[0], _product(inner[1], term("floor", term("Div", *node.arguments))))
    parts = [
        _product(_substituted(partial, node.arguments), derivative)
        for partial, derivative in zip(_partials(str(node.head)), inner)
        if derivative is not _ZERO
    ]
    return reduce(lambda left, right: term("Add", left, right), parts) if parts else _ZERO


@cache
def _partials(name: str) -> list[sympy.Expr]:
    operation = OPERATIONS[name]
    symbols = _SYMBOLS[: operation.arguments]
    name = operation.symbolic
    formula = _FORMULAS[name] if name in _FORMULAS else getattr(sympy, name)(*symbols)
    # Joining powers turns b a^b / a into b a^(b - 1), which has a value at a = 0.
    return [sympy.powsimp(formula.diff(symbol)) for symbol in symbols]


def _substituted(formula: sympy.Expr, arguments: tuple[Term, ...]) -> Term:
    if formula.is_Symbol:
        return arguments[_SYMBOLS.index(formula)]
    if formula.is_number:
        return term(float(formula))
    name, parts = _FROM_SYMPY[type(formula).__name__], [_substituted(part, arguments) for part in formula.args]
    if name == "Pow" and parts[1] in (_ZERO, _ONE):
        return parts[0] if parts[1] is _ONE else _ONE
    if name == "Mult":
        return reduce(_product, parts)
    return term(name, *parts) if len(parts) == 1 else reduce(lambda left, right: term(name, left, right), parts)


def _product(left: Term, right: Term) -> Term:
    if left is _ZERO or right is _ZERO:
        return _ZERO
    return right if left is _ONE else left if right is _ONE else term("Mult", left, right)
