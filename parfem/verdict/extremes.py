"""The largest stresses and the largest displacement of a solid, as the summary has them. Everything is collective."""

from typing import Any

import numpy as np

from parfem.conditions.condition import FacetTerm
from parfem.estimators.hot_spots import HotSpots, Peak
from parfem.estimators.spots.causes import CURES, IN_WORDS
from parfem.estimators.spots.finding import suspects_of
from parfem.estimators.spots.nearest import gathered, nearest
from parfem.models.kinematics import TEMPERATURE
from parfem.parallel import reductions
from parfem.parallel.errors import shown_point, warn
from parfem.verdict.checks import Checks
from parfem.verdict.goals import PeakGoal

Entry = dict[str, Any]


def extremes(checks: Checks) -> dict[str, Entry]:
    is_goal, spots, results = isinstance(checks.goal, PeakGoal), HotSpots(checks.zones), checks.solution.results
    entries = {"peak": highest(checks, spots, is_goal), "largest_displacement": _largest_displacement(checks)}
    if "spot" not in entries["peak"] and (peak := spots.peak()):
        loads = (_spreading(checks, spots, peak, term) for term in checks.solution.boundary.terms if term.is_resultant)
        entries["peak"] |= max(loads, key=lambda entry: entry.get("spreading", {}).get("value", 0), default={})
    if "principal_max" in results:
        entries["largest_principal"] = highest(checks, HotSpots(checks.zones, results["principal_max"][:, 0]))
    return entries


def highest(checks: Checks, spots: HotSpots, is_goal: bool = False) -> Entry:
    peak, zones = spots.peak(), checks.zones
    if peak is not None and not peak.on_a_slope:
        return _entry(checks, spots, peak, is_goal)
    if peak is None:
        value, at = reductions.largest_with(checks.comm, spots.values, checks.stresses.places)
        peak = Peak(value, at, abs(value), True)
    if (spot := zones.singular_near(peak.at)) is None:
        return _entry(checks, spots, peak, is_goal)
    if is_goal:
        warn(
            "singular-peak",
            f"the highest stress is at {IN_WORDS[spot.cause]} near {shown_point(spot.at)}, where it grows without "
            f"limit as the mesh is refined; {CURES[spot.cause]}, or put a probe where the stress matters. A "
            '[[section]] through the wall there is finite, and plasticity with goal = "failure" gives the limit load',
        )
    entry = {"value": peak.value, "at": peak.at, "state": "singular", "error": None, "spot": spot.entry}
    summit = spots.peak(spots.summits & ~zones.layers)
    return entry | ({"elsewhere": _entry(checks, None, summit)} if summit else {})


def _entry(checks: Checks, spots: HotSpots | None, peak: Peak, is_goal: bool = False) -> Entry:
    """Given the `spots`, the error covers what their large cells may hide."""
    hidden = reductions.largest(checks.comm, spots.may_hide(abs(peak.value))) if spots else 0
    return {"value": peak.value, "at": peak.at} | checks.of_stress(
        peak.value, peak.at, max(peak.error, hidden), is_goal
    )


def _spreading(checks: Checks, spots: HotSpots, peak: Peak, term: FacetTerm) -> Entry:
    """If the stress is highest under a load of which the case gives only the total: that, and the highest away."""
    solution, stresses, comm = checks.solution, checks.stresses, checks.comm
    labels, suspects = solution.boundary.labels_of([term]), suspects_of(solution)
    loaded = np.bincount(stresses.forest.facets_labelled(labels)[0], minlength=len(stresses.forest))
    width, corners = suspects.patches[term.key].width, suspects.outer.x[labels[suspects.outer.labels]]
    corners = gathered(comm, corners, solution.space.dim, np.full(len(corners), width / 8))
    is_near = nearest(corners, stresses.places, width)[0] <= width
    under = ((stresses.at_nodes(loaded) > 0) | is_near & checks.zones.at_ends) & ~checks.zones.fringe
    value, at = reductions.largest_with(comm, spots.values[under], stresses.places[under])
    if value < peak.value:
        return {}
    away = peak if value > peak.value else spots.peak(~is_near)
    if away is None or value <= away.value * (1 + checks.tolerance):
        return {}
    if isinstance(checks.goal, PeakGoal):
        warn(
            "spread-load",
            f"the stress of {value:.3g} at {shown_point(at)} comes from how {term.key} is spread over its face, and "
            f"the highest away from it is {away.value:.3g}; if that place matters, give the real traction or a "
            "bearing, or model more of the part",
        )
    return {"spreading": {"load": term.name, "value": value, "at": at, "away": {"value": away.value, "at": away.at}}}


def _largest_displacement(checks: Checks) -> Entry:
    motions = np.linalg.norm(checks.solution.results[checks.solution.problem.model.unknown], axis=1)
    value, at, cells = _largest(checks, motions)
    return {"value": value, "at": at} | checks.of_unknown(value, cells)


def highest_temperature(checks: Checks) -> Entry:
    value, at, cells = _largest(checks, checks.solution.results[TEMPERATURE][:, 0])
    return {"value": value, "at": at} | checks.of_temperature(cells)


def _largest(checks: Checks, values: np.ndarray) -> tuple[float, list[float], np.ndarray]:
    """Of `values` at the nodes, with its place and this rank's cells there."""
    stresses = checks.stresses
    used = np.flatnonzero(np.bincount(stresses.nodes.ravel()))
    value, at = reductions.largest_with(checks.comm, values[used], stresses.places[used])
    return value, at, np.flatnonzero(stresses.in_cells(values >= value))
