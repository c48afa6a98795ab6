"""The load at which a part begins to yield. Everything is collective."""

from __future__ import annotations

from typing import Any

import numpy as np

from parfem.estimators.erm import erm
from parfem.estimators.hot_spots import HotSpots
from parfem.fem.batch import node_batches
from parfem.methods.galerkin import Galerkin
from parfem.methods.plastic.limit import LimitSolution
from parfem.methods.plastic.stability import elastic
from parfem.methods.solution import Solution
from parfem.models.inelastic import deviator, identity
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.solvers.linear import Tolerance
from parfem.verdict.checks import Checks
from parfem.verdict.extremes import highest
from parfem.verdict.goals import Goal


def first_yield(limit: LimitSolution, goal: Goal) -> dict[str, Any]:
    """The least factor at which the elastic stress, dead + factor * live, reaches the yield stress at a node."""
    whole, scale = elastic_solution(limit, limit.factor), limit.factor
    dead = _deviators(elastic_solution(limit, 0.0)) if _is_loaded(limit, 0.0) else 0.0
    live, strengths = (_deviators(whole) - dead) / scale, _yield_stresses(whole)
    a, b, c = (1.5 * (x * y).sum(axis=1) for x, y in [(live, live), (live, dead), (dead + 0 * live, dead)])
    room = np.maximum(strengths**2 - c, 1e-12 * strengths**2 + 1e-300)
    # As a stress, so that the errors of one apply: the yield stress times the scale over each node's factor.
    strongest = reductions.largest(limit.space.comm, strengths)
    values = strongest * scale * (b + np.sqrt(b**2 + a * room)) / room
    checks = elastic_checks(whole, goal)
    entry = highest(checks, HotSpots(checks.zones, values))
    if "spot" in entry or not entry["value"] > 0:
        return {"factor": None, "error": None, "state": "singular", "at": entry["at"], "spot": entry.get("spot")}
    factor = strongest * scale / entry["value"]
    weakest = reductions.smallest(limit.space.comm, strengths[strengths > 0])
    error = factor * entry["error"] / entry["value"] * strongest / weakest
    state = "converged" if error <= goal.tolerance * factor else "unconverged"
    return {"factor": factor, "error": error, "state": state, "at": entry["at"]}


def elastic_solution(limit: LimitSolution, factor: float) -> Solution:
    """Under that load factor, if the part did not yield."""
    problem, t = limit.ray.loaded(elastic(limit.given), factor)
    method = Galerkin(problem, limit.space.degree)
    method.keep_space(limit.space)
    solution = method.solve(limit.forest, None, t, Tolerance(1e-5, effort=limit.effort))
    solution.heat = limit.heat
    return solution


def elastic_checks(solution: Solution, goal: Goal) -> Checks:
    return Checks(solution, erm(solution).indicators, Goal(goal.tolerance, None), 0.0)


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
