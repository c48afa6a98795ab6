"""What a run's tolerance applies to. Every method that takes a solution or an opinion is collective."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from parfem.estimators.estimate import Estimate, Estimator
from parfem.estimators.linearised import sections
from parfem.estimators.marking import mark_to_remove
from parfem.estimators.missed_data import missed_loads
from parfem.estimators.peak import PeakEstimate, peak
from parfem.fem.lines import Line
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.parallel.errors import NumericalError
from parfem.solvers.linear import Tolerance
from parfem.verdict.confirmation import SecondOpinion

# A linear solve ends when its own error is this fraction of the last estimate, if it takes no more than so long.
_OF_THE_ESTIMATE, _ITERATIONS_OF_A_GOOD_SOLVE = 1e-2, 40
_OF_THE_CHANGE, _NO_ENERGY = 2e-3, 1e-300
FINEST, ROUGHEST = 1e-4, 0.05  # accuracies of a method's own steps


class Earlier(NamedTuple):
    """What a goal remembers of the mesh before, within one step."""

    error: float | None = None
    value: float | None = None


@dataclass(frozen=True)
class Assessment:
    """A solution with its first `estimate`, if it has an estimator, and the `confirmed` one, if that was asked for."""

    goal: Goal
    solution: Solution
    estimate: Estimate | None = None
    opinion: SecondOpinion | None = None
    confirmed: Estimate | None = None

    @property
    def best(self) -> Estimate | None:
        return self.confirmed or self.estimate

    def relative_error(self) -> float:
        if self.best is None:
            return 0.0
        return self.best.total / ((self.solution.norm if self.best.reference is None else self.best.reference) or 1)

    def with_confirmation(self, earlier: Earlier) -> Assessment:
        return replace(self, confirmed=self.goal.confirmed(self.opinion, earlier)) if self.opinion else self


Assessments = dict[str, Assessment]  # by load case; or the only one, under an empty name


@dataclass(frozen=True)
class Goal:
    """The solution as a whole, in the energy norm. The `second_estimator` is one of that norm, from another family."""

    may_wait: ClassVar[bool] = False  # whether a load step may leave a few cells for the next to refine

    tolerance: float
    estimator: Estimator | None
    second_estimator: Estimator | None = None
    name: str | None = None  # of the probe or reaction

    @property
    def accuracy(self) -> float:
        """That of a method's own steps."""
        return float(np.clip(self.tolerance, FINEST, ROUGHEST))

    def assess(self, solution: Solution) -> Assessment:
        estimate = self.estimator(solution) if self.estimator else None
        if not np.isfinite([solution.energy, estimate.total if estimate else 0]).all():
            raise NumericalError(
                "the energy or its estimated error overflows; choose units that bring the data nearer to 1"
            )
        if estimate is None:
            return Assessment(self, solution)
        # An estimator of the user's that gives a reference aims at a number of its own.
        is_own = estimate.reference is not None and not isinstance(self, QuantityGoal)
        goal = QuantityGoal(self.tolerance, self.estimator) if is_own else self
        return Assessment(goal, solution, estimate, SecondOpinion(solution, estimate, self.second_estimator))

    def allowed_error(self, solution: Solution, estimate: Estimate) -> float:
        return max(self.tolerance * solution.norm, rounding(solution).norm * (self.tolerance > 0))

    def is_met(self, solution: Solution, estimate: Estimate) -> bool:
        return estimate.total <= self.allowed_error(solution, estimate)

    def confirmed(self, opinion: SecondOpinion, earlier: Earlier) -> Estimate | None:
        """The error by which a run may end."""
        return opinion.most_cautious([*filter(None, [opinion.second_estimate()])], opinion.solution.norm)

    def chosen(self, solution: Solution, estimate: Estimate) -> np.ndarray | None:
        """Flags of the leaves to refine, if the goal knows better than the usual marking."""
        return estimate.chosen

    def remembered(self, estimate: Estimate | None) -> Earlier:
        """For the next cycle: the error in the energy norm, and the goal's best value, as far as they are known."""
        return Earlier(estimate.total if estimate else None)

    def solver_tolerance(self, given: Tolerance, earlier: Earlier) -> Tolerance:
        return replace(given, energy=earlier.error and _OF_THE_ESTIMATE / _slowness(given) * earlier.error)

    def of_whole_body(self, solution: Solution, error: float) -> float:
        return solution.problem.kinematics.whole_norm(error)


class StepGoal(Goal):
    """The energy norm in a step with history. No second estimator knows that, and the step has its own solver."""

    may_wait = True

    def confirmed(self, opinion: SecondOpinion, earlier: Earlier) -> None:
        return None

    def solver_tolerance(self, given: Tolerance, earlier: Earlier) -> Tolerance:
        return Tolerance(given.rtol)


class QuantityGoal(Goal):
    """One number, such as a probe's or a reaction's. Its estimates hold its value, and its scale as `reference`."""

    def allowed_error(self, solution: Solution, estimate: Estimate) -> float:
        return self.tolerance * (estimate.reference or 0)

    def is_met(self, solution: Solution, estimate: Estimate) -> bool:
        # A solution that is a rigid motion to rounding has nothing left to find.
        is_rigid = solution.norm <= rounding(solution).norm > 0 and not (
            solution.pressing and estimate.reference is None
        )
        return is_rigid or super().is_met(solution, estimate)

    def confirmed(self, opinion: SecondOpinion, earlier: Earlier) -> Estimate:
        return opinion.most_cautious(self._checks(opinion, earlier), opinion.first.reference or 0)

    def _checks(self, opinion: SecondOpinion, earlier: Earlier) -> list[Estimate]:
        """The estimate's parts without their signs, the change from the last mesh, and the data within the cells."""
        first, solution = opinion.first, opinion.solution
        change = 0.0 if earlier.value is None else abs(first.extras["goal"] - earlier.value)
        checks = [replace(first, total=max(first.unsigned or 0.0, change))]
        data = Estimate.of_squares(solution.space.comm, opinion.within_cells())
        if unseen := (first.reference or 0) * (data.total / (solution.norm or 1)) ** 2:
            checks.append(replace(data if unseen > first.total else first, total=first.total + unseen))
        return checks

    def chosen(self, solution: Solution, estimate: Estimate) -> np.ndarray | None:
        """A solve and its dual cost the whole mesh, so each asks for all that the tolerance is likely to need."""
        if estimate.chosen is not None or self.name is None:
            return estimate.chosen
        excess = 1 - self.allowed_error(solution, estimate) / (max(estimate.total, estimate.unsigned or 0) or 1)
        return mark_to_remove(solution.space.comm, solution.on_leaves(estimate.indicators), excess)

    def remembered(self, estimate: Estimate | None) -> Earlier:
        return Earlier(None, estimate.extras.get("goal_corrected", estimate.extras.get("goal")) if estimate else None)

    def of_whole_body(self, solution: Solution, error: float) -> float:
        return float(error)


class PeakGoal(QuantityGoal):
    """The largest von Mises stress. Its estimates choose their own cells to refine."""

    def is_met(self, solution: Solution, estimate: Estimate) -> bool:
        return (isinstance(estimate, PeakEstimate) and estimate.is_singular) or super().is_met(solution, estimate)

    def confirmed(self, opinion: SecondOpinion, earlier: Earlier) -> Estimate:
        by_residual = peak(opinion.solution, opinion.second_estimate(), self.tolerance)
        if by_residual.is_singular and missed_loads(opinion.solution)[0] <= self.tolerance:
            return by_residual
        worst = opinion.most_cautious([*self._checks(opinion, earlier), by_residual], by_residual.reference or 0)
        return replace(worst, is_singular=False) if isinstance(worst, PeakEstimate) else worst

    def solver_tolerance(self, given: Tolerance, earlier: Earlier) -> Tolerance:
        return _by_change(given, earlier)


@dataclass(frozen=True, kw_only=True)
class SectionGoal(QuantityGoal):
    """The membrane plus bending stress of each of these `lines`."""

    lines: dict[str, Line]

    def confirmed(self, opinion: SecondOpinion, earlier: Earlier) -> Estimate:
        by_residual = sections(opinion.solution, [*self.lines.values()], self.tolerance, opinion.second_estimate())
        return opinion.most_cautious([*self._checks(opinion, earlier), by_residual], by_residual.reference or 0)

    def solver_tolerance(self, given: Tolerance, earlier: Earlier) -> Tolerance:
        return _by_change(given, earlier)


def _by_change(given: Tolerance, earlier: Earlier) -> Tolerance:
    """A hot spot holds next to no energy, so the solve is measured against what the new mesh changes."""
    by_change = replace(given, energy=_NO_ENERGY, reduction=_OF_THE_CHANGE / _slowness(given))
    return given if earlier.value is None else by_change


def _slowness(given: Tolerance) -> float:
    """A solver that needs n iterations understates its own error about in proportion to n."""
    return max(1, given.effort / _ITERATIONS_OF_A_GOOD_SOLVE)
