"""The adaptive loop: solve, estimate, mark and adapt, within each load step."""

from __future__ import annotations

import numpy as np

from parfem.mesh.adapt import adapt
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel.errors import NumericalError
from parfem.solvers.linear import Tolerance
from parfem.study.adaptivity import Adaptivity, Marking
from parfem.study.progress import Progress
from parfem.study.recorder import Recorder
from parfem.study.stepping import step_controller
from parfem.study.stop_requests import StopRequests
from parfem.study.study import Study
from parfem.verdict.findings import conclude
from parfem.verdict.goals import Assessment

# Between steps, a new mesh pays for its matrices only if it has at most this fraction of the cells.
_WORTH_COARSENING = 0.9


class Loop:
    """`forest`, `state` and `progress` always describe the next solve, so a checkpoint can be taken between any two."""

    def __init__(self, study: Study, recorder: Recorder, progress: Progress, state: State | None) -> None:
        self.study, self.recorder, self.stopwatch = study, recorder, study.method.stopwatch
        self.forest, self.state, self.progress = study.take_forest(), state, progress
        self.adaptivity = Adaptivity(study.case, study.record.marking)
        self.steps = step_controller(study.case.steps, progress, study.method, study.goal.tolerance)
        self.last: Assessment | None = None

    def run(self, stops: StopRequests) -> str:
        """Continue until the end or a request to stop, and return the status. Collective."""
        while not self.steps.finished:
            if (must_stop := stops.due()) or self.recorder.checkpoint_due(self.progress):
                self.checkpoint()
            if must_stop:
                return "stopped"
            if not self._cycle():
                break
        if self.last is not None:
            with self.stopwatch("estimate"):
                conclude(self.study.case, self.last, self.progress.records, self.study.yield_stresses)
        return "limit" if self.progress.hit_limit else "converged"

    def _cycle(self) -> bool:
        """Solve once, and prepare the next solve. Returns whether the run can go on."""
        self.last = None  # frees its memory
        solution, progress = self._solve(), self.progress
        if (required := self.adaptivity.granted(solution, solution.wishes.required)) is not None:
            if self.adaptivity.ends_at_max_dofs(solution, progress):
                self.checkpoint()
                return False
            self._adapt(Assessment(self.study.goal, solution), solution.state(), required)
            return True

        with self.stopwatch("estimate"):
            self.last = assessment = self._estimate(solution)
            marking = self.adaptivity.mark(assessment, progress.cycle)
        if marking.again is None or self.study.case.steps is None:
            self.recorder.record(progress, assessment)
        progress.most_iterations = max(progress.most_iterations, solution.hardest_solve)
        if marking.again is None:
            self._accept(assessment, marking)
        else:
            progress.begin_next_cycle(*assessment.goal.remembered(assessment.estimate))
            self._adapt(assessment, solution.state(), marking.again)
        return True

    def _solve(self) -> Solution:
        study, progress = self.study, self.progress
        study.select(self.forest)
        given = Tolerance(study.case.solver.rtol, effort=progress.most_iterations, accuracy=study.goal.accuracy)
        tolerance = study.goal.solver_tolerance(given, progress.earlier)
        while True:
            try:
                return self.steps.attempt(self.forest, self.state, tolerance)
            except NumericalError as error:
                self.steps.reject(error)

    def _estimate(self, solution: Solution) -> Assessment:
        """An estimate that would end the step needs a second opinion."""
        first = self.study.goal.assess(solution)
        return first.with_confirmation(self.progress.earlier) if self.adaptivity.is_accurate(first) else first

    def _accept(self, assessment: Assessment, marking: Marking) -> None:
        """End a step, and adapt for the next."""
        solution = assessment.solution
        self.progress.begin_next_step(marking.cap)
        self.steps.accept(solution)
        self.study.method.warn_of_limits(solution)
        if not self.steps.finished:
            self._adapt(assessment, solution.accepted_state(), self.adaptivity.ahead(solution, marking.later))

    def _adapt(self, assessment: Assessment, state: State, marked: np.ndarray | None) -> None:
        """Refine the `marked` leaves, if any, coarsen where the case asks for it, and carry the state along."""
        with self.stopwatch("adapt"):
            small = self.adaptivity.to_coarsen(assessment.solution, assessment.estimate)
            if marked is not None or small is not None:
                refine = np.zeros(len(self.forest), bool) if marked is None else marked
                forest, transfer = adapt(self.forest, refine, small, assessment.solution.weights_after(refine))
                if marked is not None or forest.cell_count <= _WORTH_COARSENING * self.forest.cell_count:
                    self.forest, state = forest, state.transferred(transfer)
            self.state = state

    def checkpoint(self) -> None:
        with self.stopwatch("output"):
            self.recorder.checkpoint(self.forest, self.state, self.progress)
