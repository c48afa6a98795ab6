"""What [adapt] asks for: when a step is accurate enough, and which leaves to refine and coarsen."""

import math

import numpy as np

from parfem.case.sections import Adapt, Case
from parfem.estimators.estimate import Estimate
from parfem.estimators.marking import mark, mark_small, with_neighbours
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import deepest_level
from parfem.mesh.measures import cell_sizes
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.study.shape_checks import dented


class Adaptivity:
    """Every method is collective."""

    def __init__(self, case: Case, default_marking: str) -> None:
        self.enabled = case.adapt is not None
        self.settings = case.adapt or Adapt()
        self._marking = self.settings.marking or default_marking
        self._first_level = case.mesh.refine

    def _target(self, solution: Solution, estimate: Estimate) -> float:
        return self.settings.tolerance * (
            math.sqrt(max(solution.energy, 0)) if estimate.reference is None else estimate.reference
        )

    def accurate(self, solution: Solution, estimate: Estimate | None) -> bool:
        if estimate is None:
            return not self.enabled or self.settings.max_cycles == 1
        return not self.enabled or estimate.total <= self._target(solution, estimate)

    def to_refine(self, solution: Solution, estimate: Estimate | None, cycle: int) -> np.ndarray | None:
        """Flags of the leaves to refine, or None when a cap forbids any."""
        settings, forest = self.settings, solution.forest
        if cycle >= settings.max_cycles or solution.dofs >= settings.max_dofs:
            return None
        comm, allowed = forest.comm, self._may_split(forest)
        indicators = np.ones(len(forest)) if estimate is None else solution.on_leaves(estimate.indicators)
        marked = self._mark(forest, indicators) & allowed
        # If the largest errors are all in leaves at a cap, the others are worth refining only if that can be enough.
        if estimate is not None and not reductions.count(comm, marked):
            stuck = math.sqrt(reductions.total(comm, indicators[~allowed] ** 2))
            if stuck < self._target(solution, estimate):
                marked = self._mark(forest, indicators * allowed) & allowed
        return marked | (dented(forest) & allowed) if reductions.count(comm, marked) else None

    def _mark(self, forest: Forest, indicators: np.ndarray) -> np.ndarray:
        marked = mark(forest.comm, indicators, self._marking, self.settings.fraction)
        # A band of damage grows into the cells around it, which must be fine by then.
        return with_neighbours(forest, marked) if self._marking == "mean" else marked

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
