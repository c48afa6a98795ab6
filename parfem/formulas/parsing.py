"""From text to an expression, through Python's syntax tree and a list of what is allowed. No code is run."""

import ast
import difflib
import keyword
import math
import re
import warnings
from collections.abc import Mapping
from functools import reduce
from typing import Any

from parfem.formulas.expression import Expression
from parfem.formulas.operations import FUNCTIONS, OPERATORS
from parfem.formulas.terms import VARIABLES, Term, term
from parfem.parallel.errors import InputError

MOST_CHARACTERS = 4_000
MOST_DEPTH = 100
MOST_TERMS = 20_000
LARGEST_EXPONENT = 1_000
_MEANT = {"=<": "<=", "=>": ">=", "<>": "!=", "&&": "and", "||": "or"}


class Parameters:
    """Named numbers and expressions, which may use each other in any order."""

    def __init__(self, definitions: Mapping[str, float | str] | None = None) -> None:
        self._definitions = dict(definitions or {})
        self._terms = {name: term(name) for name in VARIABLES} | {"pi": term(math.pi)}
        self._pending: list[str] = []
        for name in self._definitions:
            if name in self._terms or name in FUNCTIONS or not name.isidentifier() or keyword.iskeyword(name):
                raise InputError(f'parameters.{name}: "{name}" is reserved or is not a plain name; choose another')
        for name in self._definitions:
            self.term(name, "parameters")

    def term(self, name: str, key: str) -> Term:
        if name not in self._terms:
            if name not in self._definitions:
                close = difflib.get_close_matches(name, [*self._terms, *self._definitions], 1)
                hint = (
                    f'did you mean "{close[0]}"?' if close else "use x, y, z, t or pi, or define it under [parameters]"
                )
                raise InputError(f'{key}: unknown name "{name}"; {hint}')
            if name in self._pending:
                raise InputError(f"{key}: {' -> '.join([*self._pending, name])} is circular; give one of them a value")
            self._pending.append(name)
            self._terms[name] = parse(self._definitions[name], f"parameters.{name}", self).root
            self._pending.pop()
        return self._terms[name]


def parse(
    source: float | str | Expression, key: str = "an expression", parameters: Parameters | None = None
) -> Expression:
    """The expression for a number or a formula. `key` says in messages where it was written."""
    if isinstance(source, Expression):
        return source
    try:
        is_text, known = isinstance(source, str), parameters or Parameters()
        root = _convert(_syntax_tree(str(source), key), key, known) if is_text else term(float(source))
    except (RecursionError, MemoryError):
        raise _too_deep(key) from None
    except OverflowError:
        root = term(math.inf)
    if root.depth > MOST_DEPTH:
        raise _too_deep(key)
    if root.size > MOST_TERMS:
        raise InputError(f"{key}: with its parameters written out, it has over {MOST_TERMS} terms; simplify it")
    if not root.variables and not math.isfinite(float(root.head)):
        raise InputError(f"{key}: the value is not a finite number; look for a division by zero or an overflow")
    return Expression(root, key)


def _too_deep(key: str) -> InputError:
    return InputError(
        f"{key}: operations are nested more than {MOST_DEPTH} deep; group long sums in brackets, or simplify"
    )


def _syntax_tree(text: str, key: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{key}: it is longer than {MOST_CHARACTERS} characters; move parts of it to [parameters]")
    plain = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, ValueError):
        tree = None
    if (tree is None or any(isinstance(node, ast.Tuple) for node in ast.walk(tree))) and re.search(r"\d,\d", plain):
        raise InputError(f'{key}: "{_shortened(text)}" has a decimal comma; write a point, as in 0.3')
    if tree is None and re.search(r"(?<![<>=!])=(?![<>=])", plain):
        raise InputError(
            f'{key}: "{_shortened(text)}" is not a formula; write == to compare, and no name or = before a value'
        )
    if tree is None and (slip := re.search(r"=<|=>|<>|&&|\|\|", plain)):
        raise InputError(f'{key}: "{_shortened(text)}" is not a formula; write {_MEANT[slip[0]]} for {slip[0]}')
    if tree is None or "#" in plain:
        raise InputError(
            f'{key}: "{_shortened(text)}" is not a formula; '
            f"check its brackets, write * for products, and leave out units"
        )
    return tree


def _convert(node: ast.expr, key: str, parameters: Parameters) -> Term:
    def convert(child: ast.expr) -> Term:
        return _convert(child, key, parameters)

    def apply(operator: ast.AST, *arguments: Term) -> Term:
        name = type(operator).__name__
        if name not in OPERATORS:
            raise refusal()
        if name == "Pow" and not arguments[1].variables and abs(float(arguments[1].head)) > LARGEST_EXPONENT:
            raise InputError(f"{key}: an exponent is larger than {LARGEST_EXPONENT}; use a smaller one")
        return term(name, *arguments)

    def refusal() -> InputError:
        return InputError(
            f'{key}: "{_shortened(ast.unparse(node))}" is not allowed in a formula; use numbers, names, '
            f"+ - * / % ^, comparisons, and, or, not, and the functions {', '.join(FUNCTIONS)}"
        )

    match node:
        case ast.Constant(value=int() | float() as value):
            return term(float(value))
        case ast.Name(id=name):
            return parameters.term(name, key)
        case ast.UnaryOp():
            return apply(node.op, convert(node.operand))
        case ast.BinOp():
            return apply(node.op, convert(node.left), convert(node.right))
        case ast.BoolOp(op=operator):
            return reduce(lambda left, right: apply(operator, left, right), map(convert, node.values))
        case ast.Compare():
            sides = [convert(side) for side in (node.left, *node.comparators)]
            tests = [apply(operator, left, right) for operator, left, right in zip(node.ops, sides, sides[1:])]
            return reduce(lambda left, right: term("And", left, right), tests)
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in FUNCTIONS:
            arguments = [convert(argument) for argument in node.args]
            if name in ("min", "max") and len(arguments) > 2:
                return reduce(lambda left, right: term(name, left, right), arguments)
            if len(arguments) != FUNCTIONS[name].arguments:
                hint = "; a decimal comma must be a point" if re.search(r"\d, \d", ast.unparse(node)) else ""
                raise InputError(
                    f"{key}: {name} takes {FUNCTIONS[name].arguments} argument(s), not {len(arguments)}{hint}"
                )
            return term(name, *arguments)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if close := difflib.get_close_matches("log" if name == "ln" else name.lower(), FUNCTIONS, 1, 0.7):
                raise InputError(f'{key}: unknown function "{name}"; did you mean "{close[0]}"?')
    raise refusal()


def _shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def parse_vector(values: Any, size: int, key: str, parameters: Parameters) -> list[Expression]:
    values = values if isinstance(values, list) else [values]
    if len(values) != size:
        has_commas = len(values) > size and all(isinstance(v, int) for v in values)
        hint = "; a decimal comma must be a point" * has_commas
        raise InputError(f"{key}: this model and mesh need {size} value(s), not {len(values)}{hint}")
    return [parse(value, key if size == 1 else f"{key}[{i}]", parameters) for i, value in enumerate(values)]
