"""The method for load steps of a solid with a history. Everything is collective."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from parfem.mesh.forest import Forest
from parfem.methods.contact.assembly import assembly_of
from parfem.methods.contact.checking import require_sound_assembly
from parfem.methods.method import Method
from parfem.methods.plastic.body import Body
from parfem.methods.plastic.checking import require_plastic_body
from parfem.methods.plastic.increments import Collapse, PlasticPath
from parfem.methods.plastic.limit import LimitSolution, NoMechanism, Ray, limit_of, ray_in
from parfem.methods.plastic.solution import PlasticSolution
from parfem.methods.plastic.stability import warn_of_buckling, warn_of_large_motion
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.hardening import hardens
from parfem.models.plasticity import Plasticity
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError
from parfem.solvers.linear import Tolerance

_LEFT_BY_STEPS = 0.4  # of the accuracy. It is calibrated on NAFEMS NL1, the thick sphere and Stein's plate


class Incremental(Method):
    _has_buckled = False

    def check(self, forest: Forest) -> None:
        require_plastic_body(self.problem, self.space_on(forest))
        super().check(forest)
        self.shanks = require_sound_assembly(self.problem, self.space_on(forest))

    def solve(
        self, forest: Forest, start: State | None = None, t: float = 1.0, tolerance: Tolerance | None = None
    ) -> PlasticSolution:
        start, tolerance = start or State(), tolerance or Tolerance()

        def limit_along(ray: Ray) -> LimitSolution | None:
            if type(self.problem.model) is Plasticity:
                with suppress(NoMechanism, NumericalError):
                    return limit_of(self, forest, start, ray, tolerance, self.shanks, hardened=True)
            return None

        # If a coarser mesh has collapsed in this step, this one still may not.
        limit = limit_along(ray_in(start, forest)) if "ray" in start.cellwise else None
        if limit and limit.factor < limit.ray.last:
            return limit
        boundary, u = self._opening(forest, start, t)
        try:
            assembly = assembly_of(self.problem, boundary, self.shanks, start)
            with Body(self.problem, boundary, self.stopwatch, tolerance, assembly) as body:
                path = PlasticPath(body, start, u, tolerance.accuracy, limit_along)
                path.go_to(t)
        except Collapse as collapse:
            return collapse.solution
        return _solution(path, start)

    def warn_of_limits(self, solution: Solution) -> None:
        if not isinstance(solution, LimitSolution):
            warn_of_large_motion(solution)
            if solution.pressing:
                solution.pressing.warn_of_sliding()
        self._has_buckled = self._has_buckled or warn_of_buckling(solution, f"the load at t = {solution.t:.4g}")


def _solution(path: PlasticPath, start: State) -> PlasticSolution:
    body, stage, cells = path.body, path.stage, len(path.body.space.forest)
    nodal = {"u": body.space.expand(stage.u)[body.space.cell_nodes], "history": body.points.on_leaves(stage.history)}
    own = body.assembly.state()
    after = State(nodal | own.nodal, {"t": np.full(cells, path.t), "work": np.full(cells, path.work), **own.cellwise})
    again = State(start.nodal, start.cellwise | own.cellwise)
    solution = PlasticSolution.of(body, stage, path.loading.forces, again=again, after=after, work=path.work)
    has_yielded = reductions.count(body.comm, stage.history != 0) > 0
    solution.step_error = _LEFT_BY_STEPS * path.accuracy * (has_yielded or path.has_step_error)
    solution.has_bounded_stress = has_yielded and type(body.law) is Plasticity and not hardens(body.problem.materials)
    solution.extras |= {"increments": path.increments, "work": path.work}
    scalars = dict(zip(body.law.scalars, stage.history.T))
    if "plastic_work" in scalars:
        solution.extras["dissipation"] = body.integral(scalars["plastic_work"])
    if "plastic_strain" in scalars:
        solution.extras["max_plastic_strain"] = reductions.largest(body.comm, scalars["plastic_strain"])
    return solution
