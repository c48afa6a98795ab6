"""The iterative solver for displacement and pressure.

    [  K  -B^T ] [u]   [f]        The preconditioner is the inverse of the same matrix with a diagonal P for C. With P
    [ -B  -C   ] [p] = [g]        near mass / gamma, eliminating p leaves K + B^T P^-1 B, which is nearly the stiffness
                                  of a compressible solid of bulk modulus gamma. One multigrid cycle stands for that.

Both sides are scaled by the preconditioner's diagonal, so residuals are energies whatever the units.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.solvers import matrices
from parfem.solvers.multigrid import Modes, Multigrid
from parfem.solvers.options import Options, default_options, freeing, require_convergence

Pair = tuple[np.ndarray, np.ndarray]  # `(free nodes, dim)` and `(free pressure nodes, 1)`, complete on every rank
_INNER = "displacement_"
_ADVICE = "check the supports and the material, or pass other PETSc options after --, such as -displacement_pc_type lu"


class Blocks(Protocol):
    space: Space
    pressure_space: Space

    def times(self, u: np.ndarray, p: np.ndarray) -> Pair: ...

    def divergence(self, u: np.ndarray) -> np.ndarray:
        """B u."""

    def gradient(self, p: np.ndarray) -> np.ndarray:
        """B^T p."""


class SaddleSolver:
    """Call `precondition` first, and again whenever it no longer serves. Collective, like all its methods."""

    def __init__(self, blocks: Blocks, constraints: Constraints, modes: Modes) -> None:
        comm = blocks.space.comm
        self._multigrid = Multigrid(blocks.space, constraints, modes, prefix=_INNER)
        self._cycle = PETSc.PC().create(comm)
        self._cycle.setOptionsPrefix(_INNER)
        self._cycle_options: Options | None = None
        self._scaled = scaled = _Scaled(blocks, constraints, self._cycle)
        total = scaled.nodes.total * constraints.components + scaled.pressure_nodes.total
        size = scaled.split + scaled.pressure_nodes.owned, total
        matrices.require_index_room(size[1], "unknowns")
        self._size = size
        self._b = PETSc.Vec().createMPI(size, comm=comm)
        self._x = self._b.duplicate()
        self._preconditioner = _Preconditioner(scaled)

    def precondition(self, stiffness: BlockMatrix, pressure_diagonal: np.ndarray) -> None:
        """Take this rank's share of the compressible `stiffness`, and the complete P."""
        self._multigrid.update(stiffness)
        if self._cycle_options is None:
            self._cycle.setOperators(self._multigrid.operators[0])
            self._cycle_options = self._multigrid.attach(self._cycle)
            with default_options(self._cycle_options, _INNER):
                self._cycle.setFromOptions()
        diagonal = self._scaled.nodes.sharing.reduce(np.einsum("aii->ai", stiffness.diagonal()).copy())
        of_u = np.where(self._scaled.constraints.is_fixed, 0, 1 / np.sqrt(diagonal))
        self._scaled.scales = of_u, 1 / np.sqrt(pressure_diagonal)

    def norm(self, residual: Pair) -> float:
        """The size of a residual away from the fixed unknowns, as the square root of an energy."""
        self._scaled.store(self._b, residual)
        return matrices.finite_norm(self._b)

    def solve(self, residual: Pair, atol: float) -> tuple[Pair, int]:
        """The correction, zero at the fixed unknowns, that brings the `norm` of a residual to `atol`; and the
        iterations.
        """
        if self.norm(residual) <= atol:
            return (np.zeros_like(residual[0]), np.zeros_like(residual[1])), 0
        comm = self._scaled.nodes.comm
        operator = PETSc.Mat().createPython((self._size, self._size), self._scaled, comm=comm)
        operator.setUp()
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(operator)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self._preconditioner)
        outer: Options = {
            "ksp_type": "fgmres",
            "ksp_gmres_restart": 80,
            "ksp_max_it": 2000,
            "ksp_rtol": 0,
            "ksp_atol": atol,
        }
        with freeing(ksp, operator), default_options(self._cycle_options or {}, _INNER), default_options(outer):
            ksp.setFromOptions()
            ksp.solve(self._b, self._x)
            return self._scaled.load(self._x), require_convergence(ksp, _ADVICE)

    def destroy(self) -> None:
        for part in (self._cycle, self._multigrid, *self._preconditioner.vectors, self._x, self._b):
            part.destroy()


class _Scaled:
    """The scaled operator on PETSc's vectors, which hold a rank's own displacements and then its own pressures."""

    def __init__(self, blocks: Blocks, constraints: Constraints, cycle: PETSc.PC) -> None:
        self.blocks, self.constraints, self.cycle = blocks, constraints, cycle
        self.nodes, self.pressure_nodes = blocks.space.free, blocks.pressure_space.free
        self.split = self.nodes.owned * constraints.components
        self.scales: Pair = np.ones(constraints.is_fixed.shape), np.ones((self.pressure_nodes.size, 1))

    def unheld_part(self, u: np.ndarray) -> np.ndarray:
        """The scales are zero for the flagged components, so only oblique nodes need work."""
        return self.constraints.unheld_part(u) if len(self.constraints.oblique) else u

    def load(self, vector: PETSc.Vec) -> Pair:
        values = vector.array_r
        u = self.nodes.spread(values[: self.split].reshape(-1, self.constraints.components))
        p = self.pressure_nodes.spread(values[self.split :, None])
        return self.unheld_part(u * self.scales[0]), p * self.scales[1]

    def store(self, vector: PETSc.Vec, pair: Pair) -> None:
        values, owned = vector.array_w, self.pressure_nodes.owned
        of_u = slice(self.split)
        np.multiply(self.unheld_part(pair[0]).ravel()[of_u], self.scales[0].ravel()[of_u], out=values[of_u])
        np.multiply(pair[1][:owned, 0], self.scales[1][:owned, 0], out=values[self.split :])

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.store(y, self.blocks.times(*self.load(x)))


class _Preconditioner:
    """u = cycle(f - B^T P^-1 g), then p = -P^-1 (g + B u). The pressure's scale is P^-1/2."""

    def __init__(self, scaled: _Scaled) -> None:
        self.scaled = scaled
        self._f, self._u = (
            matrices.vector(scaled.nodes, np.zeros(scaled.constraints.is_fixed.shape)) for _ in range(2)
        )

    @property
    def vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self._f, self._u

    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        scaled, split, source, result = self.scaled, self.scaled.split, x.array_r, y.array_w
        of_u, of_p = scaled.scales[0].ravel()[:split], scaled.scales[1]
        unheld, owned = of_u > 0, scaled.pressure_nodes.owned
        unscale = unheld / np.where(unheld, of_u, 1)
        pushed = scaled.unheld_part(scaled.blocks.gradient(of_p * scaled.pressure_nodes.spread(source[split:, None])))
        self._f.array_w[:] = source[:split] * unscale - pushed.ravel()[:split] * unheld
        scaled.cycle.apply(self._f, self._u)
        u = self._u.array_r * unheld
        swelling = scaled.blocks.divergence(scaled.nodes.spread(u.reshape(-1, scaled.constraints.components)))
        result[:split], result[split:] = u * unscale, -source[split:] - (of_p * swelling)[:owned, 0]
