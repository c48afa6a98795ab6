"""The second opinion that a solve needs before it is called converged. Everything is collective."""

from dataclasses import replace

import numpy as np

from parfem.estimators.contact import missed_overlaps
from parfem.estimators.cut_cells import cut_cell_errors
from parfem.estimators.estimate import Estimate, Estimator
from parfem.estimators.heat import heat_pollution, held_back_squares
from parfem.estimators.missed_data import missed_heat, missed_loads, missed_values
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.kept import kept


class SecondOpinion:
    """On the `first` estimate of a solution. `estimator` is one of the energy norm, from another family."""

    def __init__(self, solution: Solution, first: Estimate, estimator: Estimator | None) -> None:
        self.solution, self.first, self._comm = solution, first, solution.space.comm
        self._estimator = estimator if first.upper_bound is None else None

    @kept
    def second_estimate(self) -> Estimate | None:
        if self._estimator is None:
            return None
        missed = missed_values(self.solution) + self.within_cells()
        return Estimate.of_squares(self._comm, self._estimator(self.solution).indicators ** 2 + missed)

    @kept
    def within_cells(self) -> np.ndarray:
        """The squared errors from materials, temperatures and gaps that vary between the cells' points."""
        kinds = cut_cell_errors, missed_heat, held_back_squares, missed_overlaps
        return np.asarray(sum(kind(self.solution) for kind in kinds))

    def energy_errors(self) -> np.ndarray | None:
        """In each cell, the larger of the opinions on its error in the energy norm."""
        both = [each.indicators for each in (self.first, self.second_estimate()) if each and each.reference is None]
        return np.max(both, axis=0) if both else None

    def most_cautious(self, checks: list[Estimate], scale: float) -> Estimate:
        """The worst of the first estimate and the `checks`, plus the `scale` times what loads and heat have missed."""
        solution, first, opinions = self.solution, self.first, [self.first, *checks]
        fraction, parts = missed_loads(solution)
        if solution.pressing and solution.norm <= rounding(solution).norm:
            unseen = Estimate.of_squares(self._comm, self.within_cells())
            if unseen.total > rounding(solution).norm:
                return unseen
        if fraction and solution.norm <= rounding(solution).norm:
            # All that deforms the body was missed, so no goal or norm gives a scale yet.
            total = 2 * rounding(solution).norm + fraction
            return Estimate(total * np.sqrt(parts), total)
        if of_heat := reductions.total(self._comm, polluting := heat_pollution(solution)):
            fraction, parts = fraction + of_heat, (fraction * parts + polluting) / (fraction + of_heat)
        missed = fraction * scale
        worst = max(opinions, key=lambda opinion: opinion.total)
        indicators = np.sqrt(parts) if missed > worst.total else worst.indicators
        total = float(np.hypot(worst.total, missed))
        if not reductions.count(self._comm, indicators > 0):
            indicators = np.ones_like(indicators)
        indicators = total / np.sqrt(reductions.total(self._comm, indicators**2)) * indicators
        chosen = None if missed > worst.total else worst.chosen
        return replace(first, indicators=indicators, total=total, chosen=chosen)
