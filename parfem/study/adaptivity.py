"""What [adapt] asks for: when a step is accurate enough, and which leaves to refine and coarsen."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfem.case.sections import Adapt, Case
from parfem.estimators.marking import mark, mark_small
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import deepest_level
from parfem.mesh.measures import cell_sizes
from parfem.mesh.refine import balanced
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import warn
from parfem.study.progress import Progress
from parfem.verdict.goals import Assessment
from parfem.verdict.shape_checks import dented

_OVERSHOOT, _MOST_TRIMS = 1.08, 4
_FEW, _WORTH_A_MESH = 0.01, 0.001  # shares of the cells


class Marking(NamedTuple):
    """Flags of the leaves to refine before a step is solved `again`; or else, of those that are left for `later`."""

    again: np.ndarray | None = None
    later: np.ndarray | None = None
    cap: str | None = None  # the key that has ended the step short of its tolerance


class Adaptivity:
    """Every method is collective."""

    def __init__(self, case: Case, default_marking: str) -> None:
        self.enabled, self.settings = case.adapt is not None, case.adapt or Adapt()
        self._marking = self.settings.marking or default_marking
        self._first_level, self._has_steps = case.mesh.refine, case.steps is not None

    def is_accurate(self, assessment: Assessment) -> bool:
        if not self.enabled or assessment.best is None:
            return not self.enabled or self.settings.max_cycles == 1
        return assessment.goal.is_met(assessment.solution, assessment.best)

    def mark(self, assessments: Sequence[Assessment], cycle: int) -> Marking:
        """For all load cases."""
        markings = [self._mark_for(each, cycle) for each in assessments]
        wishes = [(each, marking.again) for each, marking in zip(assessments, markings) if marking.again is not None]
        if len(wishes) < 2:
            return max(markings, key=lambda marking: (marking.again is not None, marking.cap is not None))
        relative = np.max([each.relative_error() * _shares(each) for each, _ in wishes], axis=0)
        marked = np.any([flags for _, flags in wishes], axis=0)
        return Marking(self._within_budget(assessments[0].solution, relative, np.asarray(marked)))

    def _mark_for(self, assessment: Assessment, cycle: int) -> Marking:
        if self.is_accurate(assessment):
            return Marking()
        forest, marked = assessment.solution.forest, self.to_refine(assessment, cycle)
        if marked is not None and self._has_steps and assessment.goal.may_wait:
            # A few leaves can wait if doing the step again cannot meet the tolerance. They gather until they pay.
            count = reductions.count(forest.comm, marked)
            if count < _FEW * forest.cell_count and assessment.best and not self._is_in_reach(assessment):
                later = marked if count >= _WORTH_A_MESH * forest.cell_count else None
                return Marking(None, later, self._cap(assessment.solution, cycle))
        return Marking(cap=self._cap(assessment.solution, cycle)) if marked is None else Marking(marked)

    def _cap(self, solution: Solution, cycle: int) -> str:
        """The key that forbids refining, when `to_refine` finds nothing."""
        settings = self.settings
        if cycle >= settings.max_cycles:
            return "max_cycles"
        if solution.dofs >= settings.max_dofs:
            return "max_dofs"
        at_level = reductions.largest(solution.forest.comm, solution.forest.leaves.level) >= (settings.max_level or 0)
        return "min_size" if settings.min_size and not (settings.max_level is not None and at_level) else "max_level"

    def to_refine(self, assessment: Assessment, cycle: int) -> np.ndarray | None:
        """Flags of the leaves to refine, or None when a cap forbids any."""
        solution, estimate = assessment.solution, assessment.best
        settings, forest = self.settings, solution.forest
        if cycle >= settings.max_cycles or solution.dofs >= settings.max_dofs:
            return None
        comm, allowed = forest.comm, self._may_split(forest)
        indicators = np.ones(len(forest)) if estimate is None else solution.on_leaves(estimate.indicators)
        is_given = {"marking", "fraction"} & settings.model_fields_set
        chosen = None if estimate is None or is_given else assessment.goal.chosen(solution, estimate)
        marked = (self._mark(forest, indicators) if chosen is None else chosen) & allowed
        # If the largest errors are all in leaves at a cap, the others are worth refining only if that can be enough.
        if estimate is not None and not reductions.count(comm, marked) and self._is_in_reach(assessment):
            marked = self._mark(forest, indicators * allowed) & allowed
        if not reductions.count(comm, marked):
            return None
        return self._within_budget(solution, indicators, marked) | (dented(forest) & allowed)

    def _is_in_reach(self, assessment: Assessment) -> bool:
        """Whether the leaves at a cap leave room for the tolerance."""
        solution, estimate = assessment.solution, assessment.best
        assert estimate is not None
        stuck = solution.on_leaves(estimate.indicators)[~self._may_split(solution.forest)]
        stuck_error = math.sqrt(reductions.total(solution.forest.comm, stuck**2))
        return stuck_error < assessment.goal.allowed_error(solution, estimate)

    def ahead(self, solution: Solution, later: np.ndarray | None) -> np.ndarray | None:
        """The leaves to refine for the next step: those left for `later`, and those that the method wishes for."""
        wished = self.granted(solution, solution.wishes.ahead) if solution.dofs < self.settings.max_dofs else None
        return wished if later is None else later if wished is None else later | wished

    def ends_at_max_dofs(self, solution: Solution, progress: Progress) -> bool:
        """Whether a solution that is too coarse to stand can get no finer mesh."""
        if solution.dofs < self.settings.max_dofs:
            return False
        known = "resume with more"
        if solution.strength_reached_at is not None:
            known = (
                f"on this mesh the strength is first reached at about t = {solution.strength_reached_at:.3g}. A part "
                "that is far larger than its material's characteristic length breaks soon after that, unless it is "
                f"at a sharp corner; else {known}"
            )
        warn(
            "path-unfinished",
            f"the run ends before step {progress.step}, as the damage needs more than adapt.max_dofs = "
            f"{self.settings.max_dofs:,} unknowns; {known}",
        )
        progress.hit_limit, progress.cap = True, "max_dofs"
        return True

    def granted(self, solution: Solution, marked: np.ndarray | None) -> np.ndarray | None:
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
            fraction = reductions.count(forest.comm, marked) * room / splits / forest.cell_count
            marked = mark(forest.comm, indicators * marked, "fraction", fraction)
        return marked

    def _mark(self, forest: Forest, indicators: np.ndarray) -> np.ndarray:
        marked = mark(forest.comm, indicators, self._marking, self.settings.fraction)
        # A band of damage grows into the cells around it, which must be fine by then.
        return forest.vertices.with_neighbours(marked) if self._marking == "mean" else marked

    def to_coarsen(self, assessments: Sequence[Assessment]) -> np.ndarray | None:
        """Flags of the leaves to coarsen, or None if the case never coarsens. The first mesh is the coarsest."""
        estimated = [(each.solution, each.estimate) for each in assessments if each.estimate]
        if not self.settings.coarsen or not estimated:
            return None
        forest = estimated[0][0].forest
        small = forest.leaves.level > self._first_level
        for solution, estimate in estimated:
            small &= mark_small(forest.comm, solution.on_leaves(estimate.indicators), self.settings.coarsen_below)
            small &= solution.may_coarsen
        return small

    def _may_split(self, forest: Forest) -> np.ndarray:
        deepest, settings = deepest_level(forest.dim), self.settings
        allowed = forest.leaves.level < (deepest if settings.max_level is None else min(settings.max_level, deepest))
        # Children are half as large, and the limit is met when they are nearer to it than their parent is.
        return (
            allowed if settings.min_size is None else allowed & (cell_sizes(forest) > math.sqrt(2) * settings.min_size)
        )


def _shares(assessment: Assessment) -> np.ndarray:
    best = assessment.best
    return np.ones(len(assessment.solution.forest)) if best is None else best.indicators / (best.total or 1)
