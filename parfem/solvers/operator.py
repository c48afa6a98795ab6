"""Operators that are applied and not stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.cell_operator import CellOperator
from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.parallel.numbering import Numbering

Times = Callable[[np.ndarray], np.ndarray]  # from and to complete arrays `(free nodes, components)`


@dataclass(frozen=True)
class Unassembled:
    """One rank's share of an operator of degree 2. `assemble` gives its matrix on any space of the same forest."""

    cells: CellOperator
    assemble: Callable[[Space], BlockMatrix]

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        return self.cells @ values


Operator = BlockMatrix | Unassembled


def assembled(operator: Operator) -> BlockMatrix:
    """Collective."""
    return operator if isinstance(operator, BlockMatrix) else operator.assemble(operator.cells.space)


def for_rigid_motions(operator: Operator, constraints: Constraints) -> Operator | CellOperator:
    """Enough of the operator for motions that are rigid but at the held nodes, since no other cell is strained."""
    return operator if isinstance(operator, BlockMatrix) else operator.cells.near(constraints.held_nodes)


def shell_matrix(nodes: Numbering, times: Times, constraints: Constraints) -> PETSc.Mat:
    """PETSc's matrix that applies `times`, for vectors that are zero in the held directions. Collective."""
    sizes = ((nodes.owned * constraints.components, nodes.total * constraints.components),) * 2
    matrix = PETSc.Mat().createPython(sizes, _Shell(nodes, times, constraints), comm=nodes.comm)
    matrix.setUp()
    return matrix


class _Shell:
    def __init__(self, nodes: Numbering, times: Times, constraints: Constraints) -> None:
        self.nodes, self.times, self.constraints = nodes, times, constraints

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        image = self.times(self.nodes.spread(x.array_r.reshape(-1, self.constraints.components)))
        y.array_w[:] = self.constraints.clear_held(image)[: self.nodes.owned].ravel()
