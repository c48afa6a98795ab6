"""A load step's solution, with the history before and after it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parfem.fem.space import Space
from parfem.methods.damage.history import History
from parfem.methods.damage.smoothed_stress import SmoothedStress
from parfem.methods.mixed.solution import MixedSolution
from parfem.methods.state import State
from parfem.models.solid import stress_results, unpacked


@dataclass(kw_only=True)
class DamageSolution(MixedSolution):
    extensive_extras = ("dissipation", "step_dissipation")

    smoothed: SmoothedStress
    before: History
    after: History

    @property
    def region_space(self) -> Space:
        return self.p.space

    def state(self) -> State:
        """The step is done again from the accepted history; only the prediction comes from this solution."""
        return replace(self.before, r_rate=self.after.r_rate, motion_rate=self.after.motion_rate).as_state()

    def accepted_state(self) -> State:
        return self.after.as_state()

    @cached_property
    def results(self) -> dict[str, np.ndarray]:
        """Stress and damage by lumped projection: patch recovery would overshoot at the band."""
        regions, damage = self.region_space, self.after.damage[:, None]
        deviator = self.smoothed.at_nodes((1 - damage) * self.smoothed.effective_deviator(self.u.values))
        displacement = regions.from_cells(self.u.cell_values)
        stress = unpacked(deviator) - self.p.values[..., None] * np.eye(3)
        return {"displacement": displacement, **stress_results(stress), "damage": self.smoothed.at_nodes(damage)}

    def cell_results(self) -> dict[str, np.ndarray]:
        return {"cell_damage": self.after.damage, "dissipation_density": self.after.dissipated}
