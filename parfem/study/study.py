"""From a case to the objects that solve it."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parfem.case import catalogue
from parfem.case.cracks import check_cracks
from parfem.case.forest import build_forest
from parfem.case.goals import find_goal
from parfem.case.probes import check_probes
from parfem.case.problem import state_problem, vector
from parfem.case.sections import Adapt, Case
from parfem.estimators.estimate import Estimator
from parfem.fem.batch import cell_batches
from parfem.formulas import Parameters, parse
from parfem.mesh.forest import Forest
from parfem.methods.conforming import Closed
from parfem.methods.method import Method
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.model import Model
from parfem.models.solid import Solid
from parfem.parallel.errors import InputError, about, collective
from parfem.solvers.linear import Tolerance


def load_case(comm: MPI.Intracomm, case: Case | str | Path, overrides: tuple[str, ...] = ()) -> Case:
    """The case itself, or the one that rank 0 reads from a file. Collective."""
    if isinstance(case, Case):
        return Case.from_dict(case.as_dict(), case.path, overrides) if overrides else case
    data = None
    with collective(comm):
        if comm.rank == 0:
            data = Case.load(case, overrides).as_dict()
    return Case.from_dict(comm.bcast(data), case)


class Study:
    """A checked case with its first `forest`, its `method` and its `estimator`. Collective.

    `model` is a subclass of `Model` to use in place of the case's, and `estimator` a function to use in place of the
    case's. A given `forest` replaces the case's mesh.
    """

    def __init__(
        self,
        case: Case | str | Path,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        *,
        model: type[Model] | None = None,
        estimator: Estimator | None = None,
        forest: Forest | None = None,
    ) -> None:
        self.case = case = load_case(comm, case)
        self.comm = comm
        with about(case.path):
            self.parameters = Parameters(case.parameters)
            self.forest = build_forest(comm, case, self.parameters) if forest is None else forest
            self.method_name = case.physics.method or self._default_method()
            shapes = [shape.name for shape in self.forest.shapes]
            estimators = catalogue.allowed_estimators(case.physics.model, self.method_name, case.physics.degree, shapes)
            closed = case.adapt is not None and case.adapt.closure
            if closed:
                self._require_closable(shapes)
            self.method = Closed(self._method(model)) if closed else self._method(model)
            self.method.check(self.forest)
            check_probes(case.probe, self.method.problem.model, self.method.space_on(self.forest), forest is not None)
            check_cracks(case, self.method.problem, self.method.space_on(self.forest))
            self.estimator = estimator or self._estimator(estimators)

    def solve(self, forest: Forest, start: State | None = None, t: float = 1.0) -> Solution:
        """Solve at load factor `t` on a forest adapted from the first, from an earlier solution's transferred state."""
        with about(self.case.path):
            return self.method.solve(forest, start, t, Tolerance(self.case.solver.rtol))

    def check_data(self) -> None:
        """Evaluate the materials and loads on the first forest, which a run does only as it solves."""
        problem, space = self.method.problem, self.method.space_on(self.forest)
        with about(self.case.path):
            batches = cell_batches(space, 2 * space.degree)
            with collective(self.comm):
                for batch in batches:
                    problem.materials.at(batch, 1.0)
            problem.load_vector(problem.boundary(space, 1.0))

    def take_forest(self) -> Forest:
        """Hand over the first forest, so that its memory is freed once it has been adapted."""
        return self.__dict__.pop("forest")

    def _default_method(self) -> str:
        physics = self.case.physics
        ratios = [(entry.model_extra or {}).get("nu") for entry in self.case.material]
        with suppress(InputError):  # a bad value is reported with its key later
            constants = [parse(nu, "nu", self.parameters).constant for nu in ratios if isinstance(nu, float | str)]
            if physics.model == "elasticity" and physics.plane != "stress" and 0.5 in constants:
                return "mixed"
        return "mixed" if physics.model == "damage" else "galerkin"

    def _method(self, own_model: type[Model] | None) -> Method:
        physics = self.case.physics
        if own_model is not None and self.method_name != "galerkin":
            raise InputError(f'physics.method: a model of your own needs "galerkin", not "{self.method_name}"')
        model_name, method = catalogue.IMPLEMENTATIONS[physics.model, self.method_name]
        others = [other for _, other in catalogue.IMPLEMENTATIONS.values()]
        options = catalogue.options(self.case, method, others, f"{physics.model} by the {self.method_name} method")
        model_class: Any = own_model or catalogue.load(model_name)
        model = model_class(self.forest.dim, *self._model_arguments(model_class))
        problem = state_problem(self.case, self.forest, model, self.parameters)
        return catalogue.load(method.name)(problem, physics.degree, **options)

    def _require_closable(self, shapes: list[str]) -> None:
        if shapes != ["triangle"]:
            raise InputError(f"adapt.closure: it is for triangles alone, not {' and '.join(shapes)} cells; remove it")
        if self.case.physics.model == "damage":
            raise InputError(
                "adapt.closure: the damage model keeps a history in cells that it would replace; remove it"
            )
        if self.method_name == "mhm":
            raise InputError("adapt.closure: the mhm method makes its own local meshes; remove it")

    def _model_arguments(self, model_class: type[Model]) -> list[Any]:
        physics = self.case.physics
        if (physics.model == "advection-diffusion") != (physics.velocity is not None):
            cure = "remove it" if physics.velocity is not None else "add it"
            raise InputError(f'physics.velocity: it goes with model = "advection-diffusion"; {cure}')
        if physics.velocity is not None:
            return [vector(physics.velocity, self.forest.dim, "physics.velocity", self.parameters)]
        return [physics.plane or "strain"] if issubclass(model_class, Solid) else []

    def _estimator(self, allowed: list[str]) -> Estimator | None:
        adapt = self.case.adapt or Adapt()
        name = adapt.estimator or (allowed[0] if adapt.goal is None else "goal")
        if name == "none":
            if self.case.adapt and adapt.max_cycles > 1 and adapt.marking != "uniform":
                raise InputError(
                    'adapt.estimator: "none" leaves nothing to mark by; set marking = "uniform" or max_cycles = 1'
                )
            return None
        if name not in allowed:
            physics = self.case.physics
            choice = f"{physics.model} by the {self.method_name} method at degree {physics.degree}"
            shapes = " and ".join(shape.name for shape in self.forest.shapes)
            raise InputError(
                f'adapt.estimator: "{name}" does not support {choice} on {shapes} cells; '
                f"choose from {', '.join(allowed)}"
            )
        chosen = catalogue.ESTIMATORS[name]
        options = catalogue.options(self.case, chosen, catalogue.ESTIMATORS.values(), f'the estimator "{name}"')
        if name == "goal":
            options["goal"] = find_goal(adapt.goal, self.case.probe, self.method.problem)
        return partial(catalogue.load(chosen.name), **options)
