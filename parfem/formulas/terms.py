"""Formulas as graphs of operations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from parfem.formulas.operations import OPERATIONS

VARIABLES = ("x", "y", "z", "t")


@dataclass(frozen=True, eq=False)
class Term:
    """A number, a variable's name, or an operation's name with `arguments`. Equal terms are one object."""

    head: float | str
    arguments: tuple[Term, ...]
    variables: frozenset[str]
    size: int  # of the tree, with shared terms counted each time
    depth: int


@cache
def term(head: float | str, *arguments: Term) -> Term:
    """The term, worked out already where its arguments are numbers."""
    variables = frozenset({str(head)} if head in VARIABLES else ()).union(*(a.variables for a in arguments))
    if arguments and not variables:
        with np.errstate(all="ignore"):
            return term(float(OPERATIONS[str(head)].numeric(*(np.float64(a.head) for a in arguments))))
    return Term(
        head, arguments, variables, 1 + sum(a.size for a in arguments), 1 + max((a.depth for a in arguments), default=0)
    )
