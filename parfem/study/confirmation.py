"""The second opinion that a solve needs before it is called converged. Everything is collective."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from parfem.estimators.cut_cells import cut_cell_errors
from parfem.estimators.estimate import Estimate, Estimator
from parfem.estimators.missed_data import missed_heat, missed_loads, missed_values
from parfem.estimators.peak import peak
from parfem.methods.solution import Solution
from parfem.parallel import reductions


class SecondOpinion:
    """On the `first` estimate of a solution. `estimator` is one of the energy norm, from another family."""

    def __init__(self, solution: Solution, first: Estimate, estimator: Estimator | None) -> None:
        self.solution, self.first, self._comm = solution, first, solution.space.comm
        self._estimator = estimator if first.upper_bound is None else None

    @cached_property
    def _second(self) -> Estimate | None:
        if self._estimator is None:
            return None
        missed = missed_values(self.solution) + self._within_cells
        return Estimate.of_squares(self._comm, self._estimator(self.solution).indicators ** 2 + missed)

    @cached_property
    def _within_cells(self) -> np.ndarray:
        return cut_cell_errors(self.solution) + missed_heat(self.solution)

    @property
    def energy_errors(self) -> np.ndarray | None:
        """In each cell, the larger of the opinions on its error in the energy norm."""
        both = [each.indicators for each in (self.first, self._second) if each is not None and each.reference is None]
        return np.max(both, axis=0) if both else None

    def confirmed(self, last_goal: float | None, peak_tolerance: float | None) -> Estimate:
        """The most cautious of the first estimate and of checks without its blind spots, with its indicators.

        For a goal those are the parts of its estimate without their signs, and the best value of the solve before.
        `peak_tolerance` is given if the goal is the peak stress.
        """
        solution, first, opinions = self.solution, self.first, [self.first]
        if first.reference is not None:
            change = 0.0 if last_goal is None else abs(first.extras["goal"] - last_goal)
            opinions.append(replace(first, total=max(first.unsigned or 0.0, change)))
            materials = Estimate.of_squares(self._comm, self._within_cells)
            if unseen := first.reference * (materials.total / (solution.norm or 1)) ** 2:
                opinions.append(replace(materials if unseen > first.total else first, total=first.total + unseen))
            opinions += [peak(solution, self._second, peak_tolerance)] if peak_tolerance is not None else []
        elif self._second is not None:
            opinions.append(self._second)
        share, parts = missed_loads(solution)
        if share and solution.norm <= solution.rounding:
            # All that deforms the body was missed, so no goal or norm gives a scale yet.
            total = 2 * solution.rounding + share
            return Estimate(total * np.sqrt(parts), total)
        missed = share * (solution.norm if first.reference is None else first.reference)
        worst = max(opinions, key=lambda opinion: opinion.total)
        indicators = np.sqrt(parts) if missed > worst.total else worst.indicators
        total = float(np.hypot(worst.total, missed))
        if not reductions.count(self._comm, indicators > 0):
            indicators = np.ones_like(indicators)
        scale = total / np.sqrt(reductions.total(self._comm, indicators**2))
        chosen = None if missed > worst.total else worst.chosen
        return replace(first, indicators=scale * indicators, total=total, chosen=chosen)
