"""The safety factor against yield: the least ratio of the yield stress to von Mises' stress. Collective."""

from typing import Any

import numpy as np

from parfem.estimators.hot_spots import HotSpots
from parfem.fem.batch import node_batches
from parfem.models.materials import Materials
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.verdict.checks import Checks
from parfem.verdict.extremes import highest


def safety_entries(checks: Checks, strengths: Materials) -> dict[str, Any]:
    """The least of all, with that of each of the `materials` that gives a yield stress."""
    solution, stresses = checks.solution, checks.stresses
    of_cells, regions = np.zeros(stresses.nodes.shape), strengths.region_of(stresses.forest)
    with collective(checks.comm):
        for batch in node_batches(solution.space):
            values = strengths.at(batch, solution.t)["yield_stress"]
            of_cells[batch.cells, : values.shape[1]] = np.divide(1, values, out=0 * values, where=values > 0)
    found = {}
    for number, region in enumerate(strengths.regions):
        weakness = np.zeros(len(stresses.values))
        np.maximum.at(weakness, stresses.nodes[regions == number], of_cells[regions == number])
        weakness = solution.region_space.sharing.reduce(weakness, np.maximum)
        if weakest := max(reductions.largest(checks.comm, weakness), 0):
            # As stresses in its weakest place, so that the stresses' own errors cover theirs.
            spots = HotSpots(checks.zones, stresses.values * weakness / weakest)
            if (peak := highest(checks, spots.within(weakness > 0)))["value"] > 0:
                found[region["yield_stress"].key.partition(".")[0]] = _entry(peak, 1 / weakest)
    if not found:
        return {}
    least = min(found.values(), key=lambda entry: entry["value"])
    return {"safety_factor": least | {"materials": found}}


def _entry(peak: dict[str, Any], strength: float) -> dict[str, Any]:
    """Beside a singular spot it is that of the highest summit elsewhere, if there is one."""
    shown = peak.get("elsewhere", peak)
    value = strength / shown["value"]
    error = shown["error"] and value * shown["error"] / max(shown["value"] - shown["error"], shown["value"] / 2)
    entry = {"value": value, "at": shown["at"], "state": peak["state"], "error": error}
    return entry | {key: peak[key] for key in peak.keys() & {"spot"}}
