"""Where a stress is highest outside the rough spots, and how well it is known there. Everything is collective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parfem.estimators.spots.zones import Zones
from parfem.parallel import reductions


@dataclass(frozen=True)
class Peak:
    value: float
    at: list[float]
    error: float  # from the cells around it, and from those that could be higher
    on_a_slope: bool  # whether it is no summit, but only the highest value at some distance from a singular spot


class HotSpots:
    """Of the von Mises stress, or of other `values` at the nodes. Only `counted` nodes may be the peak."""

    def __init__(self, zones: Zones, values: np.ndarray | None = None) -> None:
        self.zones, self.stresses, self.comm = zones, (stresses := zones.stresses), zones.comm
        self.values = stresses.values if values is None else values
        self.highest = stresses.in_cells(self.values)
        self._beside = stresses.at_nodes(self.highest)
        # Mid-edge nodes see only some of their cells, so a summit must also top the cells around its own.
        around = stresses.at_nodes(stresses.in_cells(self._beside))
        is_used = np.bincount(stresses.nodes.ravel(), minlength=len(self.values)) > 0
        is_used[stresses.solution.region_space.free.size :] = False  # a hanging node has no value of its own
        is_spoilt = zones.left_out & zones.layers | zones.at_ends
        self.summits = is_used & (self.values >= around * (1 - 1e-9)) & ~is_spoilt
        self.counted = is_used & ~zones.left_out | self.summits

    def within(self, nodes: np.ndarray) -> HotSpots:
        """Leave out all but the flagged `nodes`."""
        self.summits, self.counted = self.summits & nodes, self.counted & nodes
        return self

    def peak(self, among: np.ndarray | bool = True) -> Peak | None:
        """The largest value that counts; None if the zones cover the whole mesh."""
        zones, errors, counted = self.zones, self.stresses.node_errors, self.counted & among
        # The highest node outside a zone is on a slope if it has a higher neighbour, which must lie within.
        rises = zones.singular_layers & (self._beside > self.values * (1 + 1e-9))
        on_a_slope = ~self.summits & (rises | zones.fringe)
        rows = np.column_stack([errors, on_a_slope, self.stresses.places])[counted]
        value, row = reductions.largest_with(self.comm, self.values[counted], rows)
        if not row:
            return None
        reach = reductions.largest(self.comm, (self.values + errors)[counted]) - value
        return Peak(value, row[2:], max(row[0], reach), bool(row[1]))

    def contenders(self, least: float, errors: float) -> np.ndarray:
        """Flags of the cells at counted nodes whose value, with that many `errors`, reaches `least`."""
        return self.stresses.in_cells(self.counted & (self.values + errors * self.stresses.node_errors >= least)) > 0

    def may_hide(self, value: float) -> np.ndarray:
        """By how much each cell around a rough spot could top a `value`, if it is too large to tell why it does."""
        zones, stresses = self.zones, self.stresses
        is_large = stresses.sizes * stresses.in_cells(1 / zones.radii) > 1
        is_spoilt = zones.layers & ~zones.cores & ~self.counted
        reach = np.maximum(is_large * self.highest, stresses.in_cells(is_spoilt * (self.values + stresses.node_errors)))
        return np.clip(reach - value, 0, value)

    def bar(self, peak: Peak) -> float:
        """What a summit must top to matter beside a `peak` on a slope: that, and half of what the spots show by now."""
        return max([peak.value, *(spot.value / 2 for spot in self.zones.highest_singular(1))])

    def rivals(self, peak: Peak, tolerance: float, pollution: float) -> np.ndarray:
        """Flags of the cells with a stress that is no singular spot's, and could top a `peak` on the slope of one."""
        reach, bar = self.values + self.stresses.node_errors, self.bar(peak)
        least = bar if bar > peak.value else peak.value - peak.error
        others = self.counted & ~self.zones.layers & (reach > bar * (1 + tolerance))
        return self.stresses.in_cells(others | self.summits & (reach + pollution >= least)) > 0
