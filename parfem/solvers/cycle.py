"""A multigrid cycle whose large levels run in single precision, on the ranks' own shares or on no matrix at all.

Those levels need no PETSc matrix, and move half the bytes. The small ones, where a call from Python would cost more
than the work, are PETSc's. Everything is collective.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from parfem.fem.block_matrix import BlockMatrix
from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.mesh.measures import diagonal
from parfem.parallel import reductions
from parfem.solvers import matrices
from parfem.solvers.hierarchy import Level, level_of_degree_2, levels_of, smoothing_steps
from parfem.solvers.multigrid import Modes, Multigrid
from parfem.solvers.operator import Operator, Unassembled
from parfem.solvers.options import Options
from parfem.solvers.smoothing import Smoother, add_prolonged, restricted

LARGE = 10_000  # unknowns on a level
_PREFIX = "small_levels_"
# Beyond this range of the diagonal, rounding in the stiff parts swamps the soft ones.
_WIDEST_RANGE = 1e9
# While no diagonal entry has changed by this factor, a new matrix replaces the finest level alone.
_SIMILAR = 1.5


class TooWideARange(Exception):
    """Single precision is not safe for this operator."""


def has_large_levels(levels: list[Level]) -> bool:
    return len(levels) > 1 and levels[0].unknowns > LARGE and levels[0].is_fixed.shape[1] <= 3


class Cycle:
    """Call `update` first. It is the context of a preconditioner of PETSc's, and needs its `options` in force."""

    def __init__(self, space: Space, constraints: Constraints, modes: Modes | None, levels: list[Level] | None) -> None:
        """Without `levels`, the operator is `Unassembled`, and the level below it is the space of degree 1."""
        self.space, self.constraints, self._linear = space, constraints, None
        if levels is None:
            self._linear = Space(space.forest, 1)
            finest, linear = level_of_degree_2(space, self._linear, constraints.is_fixed)
            lower = levels_of(self._linear, linear.is_fixed)
            coarser = [replace(level, in_space=linear.in_space[level.in_space]) for level in lower[1:]]
            levels = [finest, linear, *coarser]
        count = max(1, sum(level.unknowns > LARGE for level in levels[:-1]))
        self.levels, self._diagonal = levels, np.empty(0)
        self._smoothers = [
            Smoother(level, space.keys[level.in_space, 0], smoothing_steps(levels, number, self._linear is not None))
            for number, level in enumerate(levels[:count])
        ]
        first = replace(levels[count], to_finer=None)
        small, held = [first, *levels[count + 1 :]], Constraints(first.is_fixed)
        self._small = Multigrid(space, held, modes, prefix=_PREFIX, levels=small, finest=levels[0])
        self._pc = PETSc.PC().create(space.comm)
        self._pc.setOptionsPrefix(_PREFIX)
        self._b, self._x = (matrices.vector(first.nodes, np.zeros(first.is_fixed.shape)) for _ in range(2))
        self._is_set_up, self._scale = False, 1.0
        self.options: Options = {}

    def update(self, operator: Operator) -> None:
        """Later operators must have the first one's pattern."""
        if isinstance(operator, Unassembled):
            share = self._take_unassembled(operator)
        else:
            share = self.constraints.uncoupled(operator)
            blocks = self.space.free.sharing.reduce(share.diagonal())
            if self._is_similar(traces := np.einsum("aii->a", blocks)):
                self._smoothers[0].update(share.rounded(self._scale).__matmul__, blocks / self._scale, is_similar=True)
                return
            self._diagonal, self._scale = traces, reductions.largest(self.space.comm, traces)
            self._require_narrow_range(traces)
            self._smoothers[0].update(share.rounded(self._scale).__matmul__, blocks / self._scale)
        for number, level in enumerate(self.levels[1 : len(self._smoothers) + 1], 1):
            if level.to_finer is not None and not (number == 1 and self._linear is not None):
                share = share.projected(level.to_finer)
            if number < len(self._smoothers):
                blocks = level.nodes.sharing.reduce(share.diagonal()) / self._scale
                self._smoothers[number].update(share.rounded(self._scale).__matmul__, blocks)
        self._small.update(share)
        if not self.options:
            self._pc.setOperators(self._small.operators[0])
            self.options = {_PREFIX + name: value for name, value in self._small.attach(self._pc).items()}

    def _take_unassembled(self, operator: Unassembled) -> BlockMatrix:
        """Set up the finest level, and return the matrix of the next."""
        space, comm, linear = self.space, self.space.comm, self.levels[1]
        assert self._linear is not None
        length = diagonal(space.forest) / space.forest.cell_count ** (1 / 3)
        self._scale = reductions.largest(comm, operator.cells.largest_factor()) / length**2
        single = operator.cells.rounded(self._scale, length)
        blocks = space.free.sharing.reduce(single.diagonal())
        self._require_narrow_range(np.einsum("aii->a", blocks))
        clear = self.constraints.clear_held if len(self.constraints.oblique) else None
        product = single.__matmul__ if clear is None else lambda x: clear(single @ x)
        self._smoothers[0].update(product, self.constraints.uncoupled_blocks(blocks))
        return self.constraints.at(linear.in_space).uncoupled(operator.assemble(self._linear))

    def _is_similar(self, traces: np.ndarray) -> bool:
        if not self.options:
            return False
        return reductions.largest(self.space.comm, abs(np.log(traces / self._diagonal))) < np.log(_SIMILAR)

    def _require_narrow_range(self, traces: np.ndarray) -> None:
        if not reductions.largest(self.space.comm, traces) < _WIDEST_RANGE * reductions.smallest(
            self.space.comm, traces
        ):
            raise TooWideARange

    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if not self._is_set_up:
            self._pc.setFromOptions()
            self._is_set_up = True
        nodes, size = self.space.free, float(x.norm()) or 1.0
        b = np.empty(self.constraints.is_fixed.shape, np.float32)
        np.multiply(x.array_r, 1 / size, out=b[: nodes.owned].reshape(-1), casting="same_kind")
        result = self.constraints.clear_held(self._from(0, nodes.sharing.copy_from(nodes.owners, b)))
        np.multiply(result[: nodes.owned].reshape(-1), size / self._scale, out=y.array_w, dtype=float)

    def _from(self, number: int, b: np.ndarray) -> np.ndarray:
        """The cycle on one level and those below it."""
        nodes = self.levels[number].nodes
        if number == len(self._smoothers):
            self._b.array_w[:] = (b * ~self.levels[number].is_fixed)[: nodes.owned].ravel()
            self._pc.apply(self._b, self._x)
            return nodes.spread((self._scale * self._x.array_r).astype(np.float32).reshape(-1, b.shape[1]))
        smoother, coarse = self._smoothers[number], self.levels[number + 1]
        assert coarse.to_finer is not None
        x = smoother.smooth(b)
        residual = coarse.nodes.sharing.reduce(restricted(b, smoother.times(x), coarse.to_finer, nodes.owned))
        add_prolonged(x, coarse.to_finer, self._from(number + 1, residual))
        if number == 0 and self._linear is not None:
            self.constraints.clear_held(nodes.sharing.copy_from(nodes.owners, x))
        return smoother.smooth(b, x)

    def destroy(self) -> None:
        for part in (self._pc, self._small, self._b, self._x):
            part.destroy()
