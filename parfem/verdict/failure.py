"""The goals of a plastic solid, and what a run says of its limit load. Everything is collective."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parfem.case.sections import Case
from parfem.estimators.estimate import Estimate
from parfem.estimators.marking import mark
from parfem.estimators.plastic import limit_load
from parfem.methods.plastic.limit import LimitSolution
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import warn
from parfem.solvers.linear import Tolerance
from parfem.verdict.checks import UNKNOWN
from parfem.verdict.confirmation import SecondOpinion
from parfem.verdict.first_yield import elastic_checks, elastic_solution, first_yield
from parfem.verdict.goals import Assessment, Earlier, Goal, QuantityGoal
from parfem.verdict.numbers import with_error
from parfem.verdict.sections import section_entries

_LEFT_BY_REFINING = 0.25, 2.0  # the least and the most error that is left, over the change that refining has made
_LEFT_BY_A_MESH, _ON_A_COARSE_MESH = 0.5, 0.03  # of the error on the one before; and an accuracy
_GAIN = 0.5  # the fraction of its error that a cell on a slip line loses when it is refined


class PlasticGoal(Goal):
    """The energy norm in each step; and the limit load, if that comes first."""

    def assess(self, solution: Solution) -> Assessment:
        if isinstance(solution, LimitSolution):
            return FailureGoal(self.tolerance, limit_load).assess(solution)
        return super().assess(solution)

    def solver_tolerance(self, given: Tolerance, earlier: Earlier) -> Tolerance:
        return given


@dataclass(frozen=True)
class _FirstMesh(Estimate):
    """An estimate that no other mesh has borne out."""


class FailureGoal(QuantityGoal):
    """The load factor at which the part fails."""

    def solver_tolerance(self, given: Tolerance, earlier: Earlier) -> Tolerance:
        """A search that is finer than its mesh only drives the cells into locking, where the factor goes on rising."""
        of_mesh = abs(earlier.error / earlier.value) if earlier.error and earlier.value else 1.0
        return replace(given, accuracy=max(self.accuracy, min(_LEFT_BY_A_MESH * of_mesh, _ON_A_COARSE_MESH)))

    def is_met(self, solution: Solution, estimate: Estimate) -> bool:
        return not isinstance(estimate, _FirstMesh) and estimate.total <= self.allowed_error(solution, estimate)

    def confirmed(self, opinion: SecondOpinion, earlier: Earlier) -> Estimate:
        """The change from the mesh before shows how much of the true error the estimates have seen."""
        first, total = opinion.first, opinion.first.total
        if earlier.value is not None and earlier.error is not None:
            left = first.total / max(earlier.error - first.total, 1e-300)
            total = max(total, abs(first.extras["goal"] - earlier.value) * float(np.clip(left, *_LEFT_BY_REFINING)))
        worst = opinion.most_cautious([replace(first, total=total)], first.reference or 0)
        return _FirstMesh(**vars(worst)) if earlier.value is None else worst

    def chosen(self, solution: Solution, estimate: Estimate) -> np.ndarray:
        comm = solution.space.comm
        if not reductions.count(comm, estimate.indicators > 0):
            return np.ones(len(estimate.indicators), bool)
        excess = 1 - self.allowed_error(solution, estimate) / estimate.total
        return mark(comm, estimate.indicators, "dorfler", float(np.clip(excess / _GAIN, 0.5, 0.8)))

    def remembered(self, estimate: Estimate | None) -> Earlier:
        return Earlier(estimate.total, estimate.extras["goal"]) if estimate else Earlier()


def failure_entries(case: Case, assessment: Assessment) -> dict[str, Any]:
    """For the last record. A mechanism has no size, so its probes have no error."""
    solution, estimate = assessment.solution, assessment.confirmed or assessment.estimate
    assert isinstance(solution, LimitSolution) and estimate is not None
    is_met = assessment.confirmed is not None and assessment.goal.is_met(solution, estimate)
    failure = {"factor": solution.factor, "error": estimate.total, "state": "converged" if is_met else "unconverged"}
    factor = " ± ".join(with_error(solution.factor, estimate.total))
    if solution.is_premature:
        where = f"under {factor} times the loads" if solution.ray.scales else f"at t = {factor}"
        warn(
            "collapse",
            f"the part collapses {where}, and can carry no more; the last results show its mechanism. Lower the "
            "load, or strengthen the part",
        )
    unscaled = UNKNOWN | {"note": "in the mechanism, whose motions have no scale and whose error is not known"}
    entries = {"failure": failure, "probe_checks": {probe.name: unscaled for probe in case.probe}}
    if solution.is_premature or solution.problem.is_assembly:
        return entries
    if case.section:
        entries |= section_entries(case, elastic_checks(elastic_solution(solution, 1.0), assessment.goal))
    return entries | {"first_yield": first_yield(solution, assessment.goal)}
