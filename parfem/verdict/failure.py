"""The goals of a plastic solid, and what a run says of its limit load. Everything is collective."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parfem.case.sections import Case
from parfem.estimators.erm import erm
from parfem.estimators.estimate import Estimate
from parfem.estimators.hot_spots import HotSpots
from parfem.estimators.marking import mark
from parfem.estimators.plastic import limit_load
from parfem.fem.batch import node_batches
from parfem.methods.galerkin import Galerkin
from parfem.methods.plastic.limit import LimitSolution
from parfem.methods.plastic.stability import elastic
from parfem.methods.solution import Solution
from parfem.models.inelastic import deviator, identity
from parfem.parallel import reductions
from parfem.parallel.errors import collective, warn
from parfem.solvers.linear import Tolerance
from parfem.verdict.checks import UNKNOWN, Checks
from parfem.verdict.confirmation import SecondOpinion
from parfem.verdict.extremes import highest
from parfem.verdict.goals import Assessment, Earlier, Goal, QuantityGoal
from parfem.verdict.numbers import with_error

_FINEST, _ROUGHEST = 1e-4, 0.05  # accuracies of a method's own steps
_LEFT_BY_REFINING = 0.25, 2.0  # the least and the most error that is left, over the change that refining has made
_GAIN = 0.5  # the fraction of its error that a cell on a slip line loses when it is refined


class PlasticGoal(Goal):
    """The energy norm in each step; and the limit load, if that comes first."""

    def assess(self, solution: Solution) -> Assessment:
        if isinstance(solution, LimitSolution):
            return FailureGoal(self.tolerance, limit_load).assess(solution)
        return super().assess(solution)

    def solver_tolerance(self, given: Tolerance, earlier: Earlier) -> Tolerance:
        return replace(given, accuracy=float(np.clip(self.tolerance, _FINEST, _ROUGHEST)))


@dataclass(frozen=True)
class _FirstMesh(Estimate):
    """An estimate that no other mesh has borne out."""


class FailureGoal(QuantityGoal):
    """The load factor at which the part fails."""

    solver_tolerance = PlasticGoal.solver_tolerance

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
    error = estimate.total
    failure = {"factor": solution.factor, "error": error, "state": "converged" if is_met else "unconverged"}
    factor = " ± ".join(with_error(solution.factor, error))
    if solution.is_premature:
        where = f"under {factor} times the loads" if solution.ray.scales else f"at t = {factor}"
        warn(
            "collapse",
            f"the part collapses {where}, and can carry no more; the last results show its mechanism. Lower the "
            "load, or strengthen the part",
        )
    entries = {"failure": failure, "probe_checks": {probe.name: dict(UNKNOWN) for probe in case.probe}}
    return entries | ({} if solution.is_premature else {"first_yield": _first_yield(solution, assessment.goal)})


def _first_yield(limit: LimitSolution, goal: Goal) -> dict[str, Any]:
    """The least factor at which the elastic stress, dead + factor * live, reaches the yield stress at a node."""
    method = Galerkin(problem := elastic(limit.given), limit.space.degree)
    method.keep_space(limit.space)

    def solved(factor: float) -> Solution:
        loaded, t = limit.ray.loaded(problem, factor)
        return method.solve_under([loaded.loads], limit.forest, None, t, Tolerance(1e-5, effort=limit.effort))[0]

    whole, scale = solved(abs(limit.factor) or 1), abs(limit.factor) or 1
    dead = _deviators(solved(0.0)) if _is_loaded(limit, 0.0) else 0.0
    live, strengths = (_deviators(whole) - dead) / scale, _yield_stresses(whole)
    a, b, c = (1.5 * (x * y).sum(axis=1) for x, y in [(live, live), (live, dead), (dead + 0 * live, dead)])
    room = np.maximum(strengths**2 - c, 1e-12 * strengths**2 + 1e-300)
    # As a stress, so that the errors of one apply: the yield stress times the scale over each node's factor.
    strongest = reductions.largest(limit.space.comm, strengths)
    values = strongest * scale * (b + np.sqrt(b**2 + a * room)) / room
    checks = Checks(whole, erm(whole).indicators, Goal(goal.tolerance, None), 0.0)
    entry = highest(checks, HotSpots(checks.zones, values))
    if "spot" in entry or not entry["value"] > 0:
        return {"factor": None, "error": None, "state": "singular", "at": entry["at"], "spot": entry.get("spot")}
    factor = strongest * scale / entry["value"]
    weakest = reductions.smallest(limit.space.comm, strengths[strengths > 0])
    error = factor * entry["error"] / entry["value"] * strongest / weakest
    state = "converged" if error <= goal.tolerance * factor else "unconverged"
    return {"factor": factor, "error": error, "state": state, "at": entry["at"]}


def _is_loaded(limit: LimitSolution, factor: float) -> bool:
    problem, t = limit.ray.loaded(elastic(limit.given), factor)
    boundary = problem.boundary(limit.space, t)
    return bool(reductions.count(limit.space.comm, (problem.load_vector(boundary) != 0) | (boundary.prescribed != 0)))


def _deviators(solution: Solution) -> np.ndarray:
    """At the nodes, as Mandel vectors."""
    return deviator(solution.results["stress"] * np.where(identity(6), 1, np.sqrt(2)))


def _yield_stresses(solution: Solution) -> np.ndarray:
    target = solution.region_space
    strengths = np.zeros(target.size)
    with collective(target.comm):
        for batch in node_batches(solution.space):
            strengths[batch.nodes_in(target)] = solution.material(batch)["yield_stress"]
    return target.sharing.reduce(strengths, np.maximum)
