"""What the solvers ask of an operator, so that it need not be a stored matrix."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.constraints import Constraints
from parfem.mesh.combination import Combination
from parfem.parallel.numbering import Numbering

Times = Callable[[np.ndarray], np.ndarray]  # from and to complete arrays `(free nodes, components)`


class Operator(Protocol):
    """One rank's share of an operator A on the free nodes. A `BlockMatrix` is one."""

    def __matmul__(self, values: np.ndarray) -> np.ndarray: ...

    def diagonal_part(self) -> BlockMatrix:
        """The blocks that couple each node to itself."""

    def projected(self, p: Combination) -> BlockMatrix:
        """P^T A P."""


def assembled(operator: Operator, nodes: Numbering) -> BlockMatrix:
    return (
        operator
        if isinstance(operator, BlockMatrix)
        else operator.projected(Combination.empty(nodes.size).below_identity())
    )


def shell_matrix(
    nodes: Numbering, times: Times, constraints: Constraints, held_scale: np.ndarray | float = 1.0
) -> PETSc.Mat:
    """PETSc's matrix that applies `times` to the free directions, and `held_scale` to the held ones. Collective."""
    sizes = ((nodes.owned * constraints.components, nodes.total * constraints.components),) * 2
    matrix = PETSc.Mat().createPython(sizes, _Shell(nodes, times, constraints, held_scale), comm=nodes.comm)
    matrix.setUp()
    return matrix


class _Shell:
    def __init__(
        self, nodes: Numbering, times: Times, constraints: Constraints, held_scale: np.ndarray | float
    ) -> None:
        self.nodes, self.times, self.constraints, self.held_scale = nodes, times, constraints, held_scale

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values = self.nodes.spread(x.array_r.reshape(-1, self.constraints.components))
        image = self.times(self.constraints.free_part(values))
        y.array_w[:] = self.constraints.imposed(self.held_scale * values, image)[: self.nodes.owned].ravel()
