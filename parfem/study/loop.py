"""The adaptive loop: solve, estimate, mark and adapt, within each load step."""

from __future__ import annotations

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.mesh.adapt import adapt
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import NumericalError
from parfem.solvers.linear import Tolerance
from parfem.study.adaptivity import Adaptivity
from parfem.study.progress import Progress
from parfem.study.recorder import Recorder
from parfem.study.shape_checks import warn_of_dents, warn_of_folds
from parfem.study.stepping import EqualSteps, StepController
from parfem.study.stop_requests import StopRequests
from parfem.study.study import Study

# A solve ends when its own error is this share of the last estimate.
_SOLVER_SHARE = 1e-2
# Between steps, a new mesh pays for its matrices only if it has at most this share of the cells.
_WORTH_COARSENING = 0.9


class Loop:
    """`forest`, `state` and `progress` always describe the next solve, so a checkpoint can be taken between any two."""

    def __init__(
        self, study: Study, recorder: Recorder, stops: StopRequests, progress: Progress, state: State | None
    ) -> None:
        self.study, self.recorder, self.stops = study, recorder, stops
        self.forest, self.state, self.progress = study.take_forest(), state, progress
        self.adaptivity, self.stopwatch = Adaptivity(study.case, study.record.marking), study.method.stopwatch
        self.steps = steps = study.case.steps
        # Only a solve that depends on its path can gain from a shorter step.
        most_cuts = steps.max_cuts if steps and study.method.has_history else None
        self.controller: StepController = EqualSteps(progress, steps.count if steps else 1, most_cuts)
        self.solution: Solution | None = None
        self.estimate: Estimate | None = None

    def run(self) -> str:
        """Continue until the end or a request to stop, and return the status. Collective."""
        progress, adaptivity = self.progress, self.adaptivity
        while not self.controller.finished:
            if self.stops.due():
                self.checkpoint()
                return "stopped"
            if self.recorder.checkpoint_due(progress):
                self.checkpoint()

            solution, estimate = self._solve_and_estimate()
            accurate = adaptivity.accurate(solution, estimate)
            with self.stopwatch("estimate"):
                marked = None if accurate else adaptivity.to_refine(solution, estimate, progress.cycle)
            if marked is None or self.steps is None:
                self.recorder.record(progress, solution, estimate)

            if marked is not None:
                progress.cycle += 1
                progress.last_estimate = estimate.total if estimate and estimate.reference is None else None
                self._adapt(solution.state(), marked)
            else:
                progress.hit_limit |= not accurate
                progress.begin_next_step()
                self.controller.accept(solution)
                if not self.controller.finished:
                    self._adapt(solution.accepted_state(), None)
            del solution, estimate
        if self.solution is not None:
            warn_of_dents(self.solution.forest)
            warn_of_folds(self.solution.space)
        return "limit" if progress.hit_limit else "converged"

    def _solve_and_estimate(self) -> tuple[Solution, Estimate | None]:
        self.solution = self.estimate = None
        self.solution = self._solve()
        with self.stopwatch("estimate"):
            self.estimate = self.study.estimator(self.solution) if self.study.estimator else None
        if not np.isfinite([self.solution.energy, self.estimate.total if self.estimate else 0]).all():
            raise NumericalError(
                "the energy or its estimated error overflows; choose units that bring the data nearer to 1"
            )
        return self.solution, self.estimate

    def _solve(self) -> Solution:
        last = self.progress.last_estimate
        tolerance = Tolerance(self.study.case.solver.rtol, last and _SOLVER_SHARE * last)
        while True:
            try:
                return self.controller.attempt(self.study.method, self.forest, self.state, tolerance)
            except NumericalError as error:
                self.controller.reject(error)

    def _adapt(self, state: State, marked: np.ndarray | None) -> None:
        """Refine the `marked` leaves, if any, coarsen where the case asks for it, and carry the state along."""
        assert self.solution is not None
        with self.stopwatch("adapt"):
            small = self.adaptivity.to_coarsen(self.solution, self.estimate)
            if marked is not None or small is not None:
                refine = np.zeros(len(self.forest), bool) if marked is None else marked
                forest, transfer = adapt(self.forest, refine, small, self.solution.weights_after(refine))
                if marked is not None or forest.cell_count <= _WORTH_COARSENING * self.forest.cell_count:
                    self.forest, state = forest, state.transferred(transfer)
            self.state = state

    def checkpoint(self) -> None:
        with self.stopwatch("output"):
            self.recorder.checkpoint(self.forest, self.state, self.progress)
