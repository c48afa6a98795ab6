"""The adaptive loop: solve, estimate, mark and adapt, within each load step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.hot_spots import HotSpots
from parfem.mesh.adapt import adapt
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError, warn
from parfem.solvers.linear import Tolerance
from parfem.study.adaptivity import Adaptivity
from parfem.study.confirmation import SecondOpinion
from parfem.study.findings import Findings, warn_of_imbalance
from parfem.study.progress import Progress
from parfem.study.recorder import Recorder
from parfem.study.shape_checks import warn_of_dents, warn_of_folds
from parfem.study.stepping import step_controller
from parfem.study.stop_requests import StopRequests
from parfem.study.study import Study

# A solve ends when its own error is this share of the last estimate.
_SOLVER_SHARE, _ITERATIONS_OF_A_GOOD_SOLVE = 1e-2, 40
_OF_THE_CHANGE, _NO_ENERGY = 2e-3, 1e-300
_WORTH_A_WARNING = 0.05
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
        self.steps = study.case.steps
        self.controller = step_controller(self.steps, progress, study.method.has_history)
        self.solution: Solution | None = None
        self.estimate: Estimate | None = None
        self.confirmed: Estimate | None = None
        self.opinion: SecondOpinion | None = None

    def run(self) -> str:
        """Continue until the end or a request to stop, and return the status. Collective."""
        progress, adaptivity = self.progress, self.adaptivity
        while not self.controller.finished:
            if self.stops.due():
                self.checkpoint()
                return "stopped"
            if self.recorder.checkpoint_due(progress):
                self.checkpoint()

            solution = self._solve()
            if (too_coarse := adaptivity.required(solution, solution.too_coarse)) is not None:
                if solution.dofs >= adaptivity.settings.max_dofs:
                    self._stop_at_max_dofs()
                    break
                self._adapt(solution.state(), too_coarse)
            else:
                self._judge(solution)
            del solution
        if self.solution is not None:
            with self.stopwatch("estimate"):
                self._conclude(self.solution, self.confirmed or self.estimate)
        return "limit" if progress.hit_limit else "converged"

    def _judge(self, solution: Solution) -> None:
        """Refine for another solve of this step, or accept it."""
        progress, adaptivity, estimate = self.progress, self.adaptivity, self._estimate(solution)
        with self.stopwatch("estimate"):
            self.confirmed = self._confirm(solution, estimate)
            accurate = adaptivity.accurate(solution, self.confirmed or estimate)
            marked = None if accurate else adaptivity.to_refine(solution, self.confirmed or estimate, progress.cycle)
            ahead, has_history = None, self.study.method.has_history
            if marked is not None and self.steps and has_history and adaptivity.can_wait(solution, estimate, marked):
                ahead, marked = adaptivity.worth_a_new_mesh(solution.forest, marked), None
        if marked is None or self.steps is None:
            self.recorder.record(progress, solution, estimate, self.confirmed)

        if not has_history:
            progress.most_iterations = max(progress.most_iterations, solution.iterations, solution.effort)
        if marked is None:
            if not accurate:
                progress.hit_limit, progress.cap = True, adaptivity.cap(solution, progress.cycle)
            self._accept(solution, ahead)
            return
        progress.cycle += 1
        progress.last_estimate = estimate.total if estimate and estimate.reference is None else None
        progress.last_goal = estimate.extras.get("goal_corrected", estimate.extras.get("goal")) if estimate else None
        self._adapt(solution.state(), marked)

    def _accept(self, solution: Solution, ahead: np.ndarray | None) -> None:
        """End a step, and refine for the next: the leaves `ahead`, if any, and those that the method wants."""
        self.progress.begin_next_step()
        self.controller.accept(solution)
        solution.warn_of_doubts()
        if self.controller.finished:
            return
        if solution.dofs < self.adaptivity.settings.max_dofs:
            wanted = self.adaptivity.required(solution, solution.to_refine_ahead)
            ahead = wanted if ahead is None else ahead if wanted is None else ahead | wanted
        self._adapt(solution.accepted_state(), ahead)

    def _stop_at_max_dofs(self) -> None:
        warn(
            "path-unfinished",
            f"the run ends before step {self.progress.step}, as the damage needs more than adapt.max_dofs = "
            f"{self.adaptivity.settings.max_dofs:,} unknowns; resume with more",
        )
        self.progress.hit_limit, self.progress.cap, self.solution = True, "max_dofs", None
        self.checkpoint()

    def _confirm(self, solution: Solution, estimate: Estimate | None) -> Estimate | None:
        """The second opinion on an estimate that would end the step."""
        if self.opinion is None or self.study.method.has_history or not self.adaptivity.accurate(solution, estimate):
            return None
        peak_tolerance = self.adaptivity.settings.tolerance if self.study.aims_at_peak else None
        return self.opinion.confirmed(self.progress.last_goal, peak_tolerance)

    def _conclude(self, solution: Solution, estimate: Estimate | None) -> None:
        """Add what is known of the last solve's numbers to its record, and warn of what spoils them."""
        study, record = self.study, self.progress.records[-1]
        warn_of_dents(solution.forest)
        warn_of_folds(solution.space)
        if not study.method.has_history:
            warn_of_imbalance(solution, record["loads"])
        is_zero = not reductions.count(study.comm, solution.u.values != 0)
        if is_zero and not any(each["energy"] for each in self.progress.records):
            warn("no-load", "the solution is zero: nothing loads the body, or a load is too small for the mesh to see")
        if estimate is None or self.opinion is None or not HotSpots.apply_to(solution):
            return
        of_energy, size = estimate.reference is None, max(solution.norm, solution.rounding)
        relative = estimate.total / size if of_energy and size > 0 and estimate.total > solution.rounding else None
        if study.case.adapt is None and (relative or 0) > _WORTH_A_WARNING and not study.method.has_history:
            warn(
                "no-tolerance",
                f"no tolerance was asked for, and the error in the energy norm is about {relative:.0%}; "
                "add adapt.tolerance",
            )
        goal = None if of_energy or study.goal_name is None else (study.goal_name, estimate.total)
        tolerance = self.adaptivity.settings.tolerance or float(np.finfo(float).eps)
        record |= Findings(solution, tolerance, self.opinion.energy_errors, goal).entries(study.case.probe)

    def _estimate(self, solution: Solution) -> Estimate | None:
        with self.stopwatch("estimate"):
            self.estimate = self.study.estimator(solution) if self.study.estimator else None
        if not np.isfinite([solution.energy, self.estimate.total if self.estimate else 0]).all():
            raise NumericalError(
                "the energy or its estimated error overflows; choose units that bring the data nearer to 1"
            )
        if self.estimate is not None:
            self.opinion = SecondOpinion(solution, self.estimate, self.study.confirmer)
        return self.estimate

    def _solve(self) -> Solution:
        self.solution = self.estimate = self.confirmed = self.opinion = None
        self.study.select(self.forest)
        last = self.progress.last_estimate
        # A solver that needs n iterations understates its own error about in proportion to n.
        share = _SOLVER_SHARE / max(1, self.progress.most_iterations / _ITERATIONS_OF_A_GOOD_SOLVE)
        tolerance = Tolerance(self.study.case.solver.rtol, last and share * last, effort=self.progress.most_iterations)
        if self.study.aims_at_peak and self.progress.last_goal is not None:
            # A hot spot holds next to no energy, so the solve is measured against what the new mesh changes.
            tolerance = replace(tolerance, energy=_NO_ENERGY, reduction=_OF_THE_CHANGE * share / _SOLVER_SHARE)
        while True:
            try:
                self.solution = self.controller.attempt(self.study.method, self.forest, self.state, tolerance)
                return self.solution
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
