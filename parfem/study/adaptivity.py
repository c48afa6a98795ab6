"""What [adapt] asks for: when a step is accurate enough, and which leaves to refine and coarsen."""

import math

import numpy as np

from parfem.case.sections import Adapt, Case
from parfem.estimators.estimate import Estimate
from parfem.estimators.marking import mark, mark_small
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import deepest_level
from parfem.mesh.measures import cell_sizes
from parfem.mesh.refine import balanced
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import warn
from parfem.study.shape_checks import dented

_OVERSHOOT, _MOST_TRIMS = 1.08, 4
_FEW, _WORTH_A_MESH = 0.01, 0.001  # shares of the cells


class Adaptivity:
    """Every method is collective."""

    def __init__(self, case: Case, default_marking: str) -> None:
        self.enabled = case.adapt is not None
        self.settings = case.adapt or Adapt()
        self._marking = self.settings.marking or default_marking
        self._first_level = case.mesh.refine

    def _target(self, solution: Solution, estimate: Estimate) -> float:
        if estimate.reference is not None:
            return self.settings.tolerance * estimate.reference
        return max(self.settings.tolerance * solution.norm, solution.rounding * (self.settings.tolerance > 0))

    def accurate(self, solution: Solution, estimate: Estimate | None) -> bool:
        if estimate is None:
            return not self.enabled or self.settings.max_cycles == 1
        # A solution that is a rigid motion to rounding has nothing left to find, whatever the goal.
        at_rest = estimate.reference is not None and solution.norm <= solution.rounding > 0
        return not self.enabled or at_rest or estimate.total <= self._target(solution, estimate)

    def cap(self, solution: Solution, cycle: int) -> str:
        """The key that forbids refining, when `to_refine` finds nothing."""
        settings = self.settings
        if cycle >= settings.max_cycles:
            return "max_cycles"
        if solution.dofs >= settings.max_dofs:
            return "max_dofs"
        at_level = reductions.largest(solution.forest.comm, solution.forest.leaves.level) >= (settings.max_level or 0)
        return "min_size" if settings.min_size and not (settings.max_level is not None and at_level) else "max_level"

    def to_refine(self, solution: Solution, estimate: Estimate | None, cycle: int) -> np.ndarray | None:
        """Flags of the leaves to refine, or None when a cap forbids any."""
        settings, forest = self.settings, solution.forest
        if cycle >= settings.max_cycles or solution.dofs >= settings.max_dofs:
            return None
        comm, allowed = forest.comm, self._may_split(forest)
        indicators = np.ones(len(forest)) if estimate is None else solution.on_leaves(estimate.indicators)
        chosen = None if estimate is None or {"marking", "fraction"} & settings.model_fields_set else estimate.chosen
        marked = (self._mark(forest, indicators) if chosen is None else chosen) & allowed
        # If the largest errors are all in leaves at a cap, the others are worth refining only if that can be enough.
        if estimate is not None and not reductions.count(comm, marked) and self._is_in_reach(solution, estimate):
            marked = self._mark(forest, indicators * allowed) & allowed
        if not reductions.count(comm, marked):
            return None
        return self._within_budget(solution, indicators, marked) | (dented(forest) & allowed)

    def _is_in_reach(self, solution: Solution, estimate: Estimate) -> bool:
        """Whether the leaves at a cap leave room for the tolerance."""
        stuck = solution.on_leaves(estimate.indicators)[~self._may_split(solution.forest)]
        return math.sqrt(reductions.total(solution.forest.comm, stuck**2)) < self._target(solution, estimate)

    def can_wait(self, solution: Solution, estimate: Estimate | None, marked: np.ndarray) -> bool:
        """Whether a load step may stand, and leave the `marked` leaves to the next.

        They must be few, and doing the step again must not be able to meet the tolerance.
        """
        forest = solution.forest
        are_few = reductions.count(forest.comm, marked) < _FEW * forest.cell_count
        return are_few and estimate is not None and not self._is_in_reach(solution, estimate)

    def worth_a_new_mesh(self, forest: Forest, marked: np.ndarray) -> np.ndarray | None:
        """Leaves that can wait gather over the steps, until they pay for new matrices."""
        return marked if reductions.count(forest.comm, marked) >= _WORTH_A_MESH * forest.cell_count else None

    def required(self, solution: Solution, marked: np.ndarray | None) -> np.ndarray | None:
        """The leaves that the method itself has `marked`, which only `max_dofs` or the lack of [adapt] holds back."""
        if marked is None or not self.enabled:
            return None
        if reductions.count(solution.forest.comm, marked & ~self._may_split(solution.forest)):
            warn(
                "past-the-cap",
                "the damage needs finer cells than adapt.max_level or min_size allows, so those caps hold only "
                "away from it; adapt.max_dofs holds everywhere",
            )
        return marked

    def _within_budget(self, solution: Solution, indicators: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """The worst of the `marked` leaves that take the unknowns just past `max_dofs`. Uniform refining stays so."""
        forest, family = solution.forest, (1 << solution.forest.dim) - 1
        room = forest.cell_count * (_OVERSHOOT * self.settings.max_dofs / solution.dofs - 1) / family
        if self._marking == "uniform" or room >= forest.cell_count:
            return marked
        for _ in range(_MOST_TRIMS):
            if (splits := reductions.count(forest.comm, balanced(forest, marked))) <= 1.1 * room:
                break
            share = reductions.count(forest.comm, marked) * room / splits / forest.cell_count
            marked = mark(forest.comm, indicators * marked, "fraction", share)
        return marked

    def _mark(self, forest: Forest, indicators: np.ndarray) -> np.ndarray:
        marked = mark(forest.comm, indicators, self._marking, self.settings.fraction)
        # A band of damage grows into the cells around it, which must be fine by then.
        return forest.vertices.with_neighbours(marked) if self._marking == "mean" else marked

    def to_coarsen(self, solution: Solution, estimate: Estimate | None) -> np.ndarray | None:
        """Flags of the leaves to coarsen, or None if the case never coarsens. The first mesh is the coarsest."""
        if not self.settings.coarsen or estimate is None:
            return None
        forest = solution.forest
        small = mark_small(forest.comm, solution.on_leaves(estimate.indicators), self.settings.coarsen_below)
        return small & solution.may_coarsen & (forest.leaves.level > self._first_level)

    def _may_split(self, forest: Forest) -> np.ndarray:
        deepest, settings = deepest_level(forest.dim), self.settings
        allowed = forest.leaves.level < (deepest if settings.max_level is None else min(settings.max_level, deepest))
        # Children are half as large, and the limit is met when they are nearer to it than their parent is.
        return (
            allowed if settings.min_size is None else allowed & (cell_sizes(forest) > math.sqrt(2) * settings.min_size)
        )
