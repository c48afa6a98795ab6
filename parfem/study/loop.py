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
from parfem.verdict.goals import Assessments
from parfem.verdict.load_cases import for_each, governed, leading

# Between steps, a new mesh pays for its matrices only if it has at most this fraction of the cells.
_WORTH_COARSENING = 0.9


class Loop:
    """`forest`, `state` and `progress` always describe the next solve, so a checkpoint can be taken between any two."""

    def __init__(self, study: Study, recorder: Recorder, progress: Progress, state: State | None) -> None:
        self.study, self.recorder, self.stopwatch = study, recorder, study.method.stopwatch
        self.forest, self.state, self.progress = study.take_forest(), state, progress
        self.adaptivity = Adaptivity(study.case, study.record.marking)
        self.steps = step_controller(study.case.steps, progress, study.method, study.goal.tolerance)
        self.last: Assessments = {}

    def run(self, stops: StopRequests) -> str:
        """Continue until the end or a request to stop, and return the status. Collective."""
        while not self.steps.finished:
            if (must_stop := stops.due()) or self.recorder.checkpoint_due(self.progress):
                self.checkpoint()
            if must_stop:
                return "stopped"
            if not self._cycle():
                break
        if self.last:
            with self.stopwatch("estimate"):
                self._conclude()
        return "limit" if self.progress.hit_limit else "converged"

    def _cycle(self) -> bool:
        """Solve once, and prepare the next solve. Returns whether the run can go on."""
        self.last = {}  # frees its memory
        solution, progress = self._solve(), self.progress
        if (required := self.adaptivity.granted(solution, solution.wishes.required)) is not None:
            if self.adaptivity.ends_at_max_dofs(solution, progress):
                self.checkpoint()
                return False
            self._adapt(solution, solution.state(), required)
            return True
        with self.stopwatch("estimate"):
            self.last = self._estimate(solution)
            marking = self.adaptivity.mark([*self.last.values()], progress.cycle)
        if marking.again is None or self.study.case.steps is None:
            self.recorder.record(progress, self.last)
        progress.most_iterations = max(progress.most_iterations, solution.hardest_solve)
        if marking.again is None:
            self._accept(solution, marking)
        else:
            progress.begin_next_cycle({name: each.goal.remembered(each.estimate) for name, each in self.last.items()})
            self._adapt(solution, solution.state(), marking.again)
        return True

    def _solve(self) -> Solution:
        study, progress = self.study, self.progress
        study.select(self.forest)
        given = Tolerance(study.case.solver.rtol, effort=progress.most_iterations, accuracy=study.goal.accuracy)
        wanted = (study.goal.solver_tolerance(given, progress.earlier(name)) for name in progress.of_load_cases or [""])
        tolerance = min(wanted, key=lambda each: (each.energy or 0, each.accuracy))
        while True:
            try:
                return self.steps.attempt(self.forest, self.state, tolerance)
            except NumericalError as error:
                self.steps.reject(error)

    def _estimate(self, solution: Solution) -> Assessments:
        """Estimates that would end the step need a second opinion."""
        found = {name: self.study.goal.assess(each) for name, each in solution.by_load_case().items()}
        if not all(map(self.adaptivity.is_accurate, found.values())):
            return found
        # Once one fails, the mesh changes anyway. So only those are asked that its like would fail too.
        may_pass = 0.0
        for name, first in sorted(found.items(), key=lambda each: -each[1].relative_error()):
            if not may_pass or first.relative_error() > may_pass:
                found[name] = second = first.with_confirmation(self.progress.earlier(name))
                if not may_pass and not self.adaptivity.is_accurate(second):
                    may_pass = first.goal.tolerance * first.relative_error() / (second.relative_error() or 1)
        return found

    def _accept(self, solution: Solution, marking: Marking) -> None:
        """End a step, and adapt for the next."""
        self.progress.begin_next_step(marking.cap)
        self.steps.accept(self.last[leading(self.last)].solution)
        for_each(self.last, lambda name: self.study.method.warn_of_limits(self.last[name].solution))
        if not self.steps.finished:
            self._adapt(solution, solution.accepted_state(), self.adaptivity.ahead(solution, marking.later))

    def _adapt(self, solution: Solution, state: State, marked: np.ndarray | None) -> None:
        """Refine the `marked` leaves, if any, coarsen where the case asks for it, and carry the state along."""
        with self.stopwatch("adapt"):
            small = self.adaptivity.to_coarsen([*self.last.values()])
            if marked is not None or small is not None:
                refine = np.zeros(len(self.forest), bool) if marked is None else marked
                forest, transfer = adapt(self.forest, refine, small, solution.weights_after(refine))
                if marked is not None or forest.cell_count <= _WORTH_COARSENING * self.forest.cell_count:
                    self.forest, state = forest, state.transferred(transfer)
            self.state = state

    def _conclude(self) -> None:
        study, records = self.study, self.progress.records

        def conclude_one(name: str) -> None:
            own = [record["load_cases"][name] for record in records] if name else records
            conclude(study.case, self.last[name], own, study.yield_stresses)

        for_each(self.last, conclude_one)
        if study.case.load_case:
            records[-1] = governed(records[-1])

    def checkpoint(self) -> None:
        with self.stopwatch("output"):
            self.recorder.checkpoint(self.forest, self.state, self.progress)
