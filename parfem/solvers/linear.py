"""Solving A u = b with prescribed values, by a Krylov method and multigrid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Self

import numpy as np
from petsc4py import PETSc

from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.parallel import reductions
from parfem.parallel.errors import ParfemError
from parfem.parallel.numbering import Numbering
from parfem.solvers import matrices
from parfem.solvers.cycle import Cycle, TooWideARange, has_large_levels
from parfem.solvers.hard_parts import HOPELESS, PATIENCE, coarsest_with_cracks, factoring_pays, projected_iterations
from parfem.solvers.hierarchy import Level, finest_level, levels_of
from parfem.solvers.multigrid import Modes, Multigrid
from parfem.solvers.operator import Operator, Unassembled, assembled, for_rigid_motions, shell_matrix
from parfem.solvers.options import (
    Options,
    default_options,
    factorisation,
    freeing,
    has_package,
    require_convergence,
    user_option,
    user_options_like,
)

DEFAULT_RTOL = 1e-8
_MOST_REPEATS = 2


@dataclass(frozen=True)
class Tolerance:
    """When to stop: at `rtol` times the load's norm if that is given, else at an error of `energy`, else by default.

    A solve by energy also stops once it has cut the error of its guess by the factor `reduction`.
    """

    rtol: float | None = None
    energy: float | None = None
    reduction: float = 1e-12
    effort: int = 0  # the most iterations that multigrid has needed on this part, or would have
    accuracy: float = 0.01  # the relative one that a method's own steps and stages are to have

    @property
    def by_energy(self) -> bool:
        return (
            bool(self.energy)
            and self.rtol is None
            # The error in the energy norm is read off the preconditioner, which must be our own.
            and not user_options_like(r"ksp_rtol|ksp_atol|(displacement_)?(pc_|mg_)")
        )


class FreedOnExit(ABC):
    """Holds PETSc's objects, and destroys them at the end of its `with` block."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # After an unexpected error the other ranks may not arrive, and freeing is collective.
        if kind is None or issubclass(kind, ParfemError):
            self.destroy()

    @abstractmethod
    def destroy(self) -> None:
        """Collective."""


class LinearSolver(FreedOnExit):
    """A solver for one matrix and any number of loads. Use it in a `with` block. Collective, like all its methods.

    Arrays are `(free nodes, components)`. `options` replace our default PETSc options; the user's replace both.
    `effort` is that of an earlier solver on this part. A body that `is_cracking` is updated for every few iterations.
    """

    def __init__(
        self,
        space: Space,
        matrix: Operator,
        constraints: Constraints,
        modes: Modes | None = None,
        symmetric: bool = True,
        options: Options | None = None,
        effort: int = 0,
        is_cracking: bool = False,
    ) -> None:
        self.nodes, self.matrix, self.constraints, self.symmetric = space.free, matrix, constraints, symmetric
        self._space, self._modes, self._given_options, self._is_cracking = space, modes, options, is_cracking
        self.effort = 0  # the iterations that multigrid has needed, or would have
        self._cycle: Cycle | None = None
        self._is_factored, self._may_choose = False, symmetric and options is None and may_choose_preconditioner()
        if self._may_choose and factoring_pays(space, constraints.components, effort):
            self.effort = effort
            self._factor()
        else:
            self._use_multigrid()

    def _use_multigrid(self) -> None:
        few = coarsest_with_cracks(self.nodes.total * self.constraints.components) * self._is_cracking
        levels = (
            None if isinstance(self.matrix, Unassembled) else levels_of(self._space, self.constraints.is_fixed, few)
        )
        if self._may_choose and (levels is None or has_large_levels(levels)):
            self._cycle = Cycle(self._space, self.constraints, self._modes, levels)
            self.update(self.matrix)
        else:
            self._use_petsc(levels)

    def _use_petsc(self, levels: list[Level] | None = None, options: Options | None = None) -> None:
        self.multigrid = Multigrid(self._space, self.constraints, self._modes, self.symmetric, levels=levels)
        self.multigrid.update(assembled(self.matrix))
        self.ksp = PETSc.KSP().create(self._space.comm)
        self.ksp.setOperators(self.multigrid.operators[0])
        self._options = {**(options or self.multigrid.attach(self.ksp.getPC())), **(self._given_options or {})}

    def _factor(self) -> None:
        self._is_factored, whole = True, [finest_level(self._space, self.constraints.is_fixed)]
        self._use_petsc(whole, factorisation("cholesky", self._space.comm.size, has_package("mumps")))

    @property
    def kind(self) -> str:
        """Of the preconditioner."""
        return "factorisation" if self._is_factored else "single precision" if self._cycle else "double precision"

    def destroy(self) -> None:
        for part in (self.ksp, self.multigrid) if self._cycle is None else (self._cycle,):
            part.destroy()
        self._cycle = None

    def update(self, matrix: Operator) -> None:
        """Take another matrix with the first one's pattern."""
        self.matrix = matrix
        if self._cycle is None:
            self.multigrid.update(assembled(matrix))
        else:
            try:
                self._cycle.update(matrix)
            except TooWideARange:
                self.destroy()
                self._use_petsc()

    def times(self, values: np.ndarray) -> np.ndarray:
        """A u, with the rows and columns of the fixed unknowns."""
        return self.nodes.sharing.reduce(self.matrix @ values)

    def solve(
        self,
        load: np.ndarray,
        prescribed: np.ndarray,
        guess: np.ndarray | None = None,
        tolerance: Tolerance | None = None,
        datum: np.ndarray | None = None,
    ) -> tuple[np.ndarray, int]:
        """The solution, which equals `prescribed` in the held directions, and the number of iterations.

        A relative tolerance is relative to the residual of the `datum`, which is zero by default.
        """
        tolerance = tolerance or Tolerance()
        if tolerance.by_energy and self.symmetric and user_option("ksp_type") in (None, "cg"):
            start = self.constraints.imposed(prescribed, guess)
            solution, iterations = self._corrected(start, self._residual(load, start), None, tolerance, by_energy=True)
            return self._equilibrated(solution, load, datum, turning=tolerance.reduction < 1e-6), iterations
        start = self.constraints.imposed(prescribed, datum)
        first = None if guess is None or user_option("ksp_type") == "preonly" else guess - start
        solution, iterations = self._corrected(start, self._residual(load, start), first, tolerance)
        # Moving a very stiff part by its supports makes a right side beside which the real forces vanish.
        for _ in range(_MOST_REPEATS if reductions.count(self.nodes.comm, prescribed != 0) else 0):
            residual = self._residual(load, solution)
            if user_option("ksp_rtol") or is_balanced(self.nodes, self.constraints, residual, load, tolerance.rtol):
                break
            solution, more = self._corrected(solution, residual, None, Tolerance(1e-5))
            iterations += more
        if self.symmetric and self._modes is not None and load.shape[1] > 1 and iterations > 1:
            solution = self._equilibrated(solution, load, datum, turning=True)
        return solution, iterations

    def passed_to_supports(self, load: np.ndarray) -> np.ndarray:
        """Forces at and beside the supports that have the resultant and the moment of a `load`."""
        return self.times(self._equilibrated(0 * load, load, None, turning=True))

    def _residual(self, load: np.ndarray, values: np.ndarray) -> np.ndarray:
        return load - self.times(values) if reductions.count(self.nodes.comm, values != 0) else load

    def _corrected(
        self,
        start: np.ndarray,
        residual: np.ndarray,
        first: np.ndarray | None,
        tolerance: Tolerance,
        by_energy: bool = False,
    ) -> tuple[np.ndarray, int]:
        """`start` with the correction for its `residual`, of which `first` is a guess; and the iterations."""
        constraints, warm = self.constraints, first is not None
        b = matrices.vector(self.nodes, constraints.unheld_part(residual))
        x = matrices.vector(self.nodes, 0 * start if first is None else constraints.unheld_part(first))
        if matrices.finite_norm(b) == 0:
            return start, 0

        # With a good preconditioner B, the natural norm sqrt(r . B r) is the error in the energy norm.
        stop: Options = (
            {"ksp_rtol": tolerance.reduction, "ksp_atol": tolerance.energy}
            if by_energy
            else {"ksp_rtol": tolerance.rtol or DEFAULT_RTOL, "ksp_atol": 0}
        )
        if user_option("ksp_type") in (None, "cg") and self.symmetric:
            stop = {**stop, "ksp_norm_type": "natural" if by_energy else "unpreconditioned"}
        with freeing(b, x):
            iterations = self._iterated(b, x, stop, warm)
            return start + constraints.unheld_part(self.nodes.spread(x.array_r.reshape(-1, start.shape[1]))), iterations

    def _iterated(self, b: PETSc.Vec, x: PETSc.Vec, stop: Options, warm: bool) -> int:
        """Solve for x, with a sturdier preconditioner if the first one is slow or breaks down."""
        method: Options = {"ksp_type": "cg"} if self.symmetric else {"ksp_type": "fgmres", "ksp_gmres_restart": 60}
        watch = _Watch(self._space, self.constraints.components, HOPELESS * self._is_cracking)
        is_watched = self._may_choose and not self._is_factored and not user_options_like("ksp_(type|max_it|monitor)")
        with self._krylov() as (ksp, options):
            with default_options({"ksp_max_it": 3000, **method, **options, **stop, "ksp_divtol": 1e30}):
                ksp.setFromOptions()
                ksp.setInitialGuessNonzero(warm)
                if is_watched:
                    ksp.setMonitor(watch)
                ksp.solve(b, x)
                if is_watched:
                    ksp.cancelMonitor()
            spent, has_failed = ksp.getIterationNumber(), ksp.getConvergedReason() < 0
            self.effort = max(self.effort, spent, round(watch.projected) * watch.has_stopped)
            if not has_failed or not (watch.has_stopped or (self._cycle is not None and spent < ksp.max_it)):
                return require_convergence(ksp, _ADVICE)
        self.destroy()
        self._factor() if watch.has_stopped else self._use_petsc()
        return spent + self._iterated(b, x, stop, warm=False)

    @contextmanager
    def _krylov(self) -> Iterator[tuple[PETSc.KSP, Options]]:
        if self._cycle is None:
            yield self.ksp, self._options
            return
        ksp, shell = PETSc.KSP().create(self._space.comm), shell_matrix(self.nodes, self.times, self.constraints)
        with freeing(ksp, shell):
            ksp.setOperators(shell)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(SimpleNamespace(apply=self._cycle.apply))
            yield ksp, self._cycle.options

    def _equilibrated(
        self, solution: np.ndarray, load: np.ndarray, datum: np.ndarray | None, turning: bool
    ) -> np.ndarray:
        """Remove the error along the solution, the translations and, with `turning`, the rotations.

        After an early stop, this makes the reactions balance the load and the energy right to second order.
        """
        size = load.shape[1]
        modes = self._modes() if turning and self._modes else np.broadcast_to(np.eye(size), (*load.shape, size))
        shifts = np.moveaxis(modes, 2, 0)
        deformation = solution if datum is None else solution - datum
        directions = [self.constraints.unheld_part(values) for values in (deformation, *shifts)]
        # Picking the cells costs about one whole product.
        at_supports = for_rigid_motions(self.matrix, self.constraints) if len(shifts) > 1 else self.matrix
        images = [self.matrix @ directions[0], *(at_supports @ direction for direction in directions[1:])]
        owned = self.nodes.owned
        rows = [
            [
                *(np.vdot(image, other) for other in directions),
                np.vdot(direction[:owned], load[:owned]) - np.vdot(image, solution),
            ]
            for direction, image in zip(directions, images)
        ]
        system = reductions.combine(self.nodes.comm, np.array(rows))
        scale = 1 / np.sqrt(np.maximum(np.diag(system), 1e-300))
        amounts = (
            scale * np.linalg.lstsq(system[:, :-1] * scale * scale[:, None], system[:, -1] * scale, rcond=1e-10)[0]
        )
        return solution + sum(amount * direction for amount, direction in zip(amounts, directions))


class _Watch:
    """Ends an iteration that promises to cost more than a factorisation, and to take `least` iterations."""

    def __init__(self, space: Space, components: int, least: int) -> None:
        self._space, self._components, self._least = space, components, least
        self._norms: list[float] = []
        self.projected, self.has_stopped = 0.0, False

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        self._norms.append(norm)
        if iteration and iteration % PATIENCE == 0 and norm > 0:
            self.projected = projected_iterations(self._norms, max(ksp.rtol * self._norms[0], ksp.atol))
            # Conjugate gradients speed up as they go, so the first look is too gloomy.
            likely = self.projected / (2 if iteration == PATIENCE else 1)
            if likely > self._least and factoring_pays(self._space, self._components, likely):
                self.has_stopped, ksp.max_it = True, iteration


def may_choose_preconditioner() -> bool:
    """Whether no option of the user's is about the matrix or its preconditioner."""
    return not user_options_like(r"pc_|mg_|mat_|sub_|ksp_view_") and user_option("ksp_type") != "preonly"


def is_balanced(
    nodes: Numbering, constraints: Constraints, residual: np.ndarray, load: np.ndarray, rtol: float | None
) -> bool:
    """Whether the forces that a solve leaves unbalanced are small beside the loads and reactions. Collective."""
    unbalanced, reactions = constraints.unheld_part(residual), constraints.held_part(residual)
    limit = max(1e3 * (rtol or DEFAULT_RTOL), 1e-5)
    return nodes.dot(unbalanced, unbalanced) <= limit**2 * (nodes.dot(reactions, reactions) + nodes.dot(load, load))


_ADVICE = (
    'check the supports and the material, use method = "mixed" when nu is near 0.5, '
    "or pass other PETSc options after --, such as -pc_type lu"
)
