"""From a case to the objects that solve it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parfem.case.choosing import method_record, with_defaults
from parfem.case.cracks import check_cracks
from parfem.case.forest import build_forest, cut_selections
from parfem.case.heat import heat_case, with_heat_tables
from parfem.case.method import method_of
from parfem.case.probes import check_probes
from parfem.case.problem import yield_stresses
from parfem.case.section_lines import check_sections
from parfem.case.sections import GIVEN_MESH, Case
from parfem.case.selections import grow
from parfem.case.text import read_toml
from parfem.case.true_shapes import revolved
from parfem.case.written import plain
from parfem.estimators.estimate import Estimator
from parfem.fem.batch import cell_batches
from parfem.formulas import Parameters
from parfem.mesh.forest import Forest
from parfem.methods.method import HistoryMethod
from parfem.methods.path import require_proportional_loads
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.checking import require_linear_and_symmetric
from parfem.models.inelastic import InelasticSolid
from parfem.models.model import Model
from parfem.parallel.errors import InputError, about, collective, warn
from parfem.solvers.linear import Tolerance
from parfem.solvers.options import require_real_petsc
from parfem.study.summary import load_entries
from parfem.verdict.choosing import goal_of

if TYPE_CHECKING:
    import meshio


AnyCase = Case | Mapping[str, Any] | str | Path


def load_case(comm: MPI.Intracomm, case: AnyCase, overrides: Sequence[str] = (), has_mesh: bool = False) -> Case:
    """Checked anew, as a script may have changed it. Rank 0 reads a file. If the script `has_mesh`, that is the case's.

    Collective.
    """
    if isinstance(case, Case | Mapping):
        data, path = (case.as_dict(), case.path) if isinstance(case, Case) else (plain(case), Path("case"))
    else:
        with collective(comm), about(path := Path(case)):
            data = read_toml(path) if comm.rank == 0 else None
        data = comm.bcast(data)
    if has_mesh and isinstance(table := data.get("mesh", {}), dict):
        data["mesh"] = table | dict.fromkeys(["box", "size", "order"]) | {"file": GIVEN_MESH}
    return with_heat_tables(comm, Case.from_dict(data, path, overrides))


class Study:
    """A checked case with its first `forest`, its `method`, its `goal` and that goal's `estimator`. Collective.

    `model` is a subclass of `Model` to use in place of the case's, and `estimator` a function to use in place of the
    case's. A given `forest` replaces the case's mesh, and rank 0's `mesh` replaces its file or box.
    """

    def __init__(
        self,
        case: AnyCase,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        *,
        model: type[Model] | None = None,
        estimator: Estimator | None = None,
        forest: Forest | None = None,
        mesh: meshio.Mesh | None = None,
    ) -> None:
        require_real_petsc()
        self.case = self.given_case = case = load_case(comm, case, has_mesh=comm.bcast(mesh is not None))
        self.comm = comm
        with about(case.path):
            self.parameters = Parameters(case.parameters)
            self.record = method_record(case)
            if case.adapt is not None and (tolerance := case.adapt.tolerance) >= 1:
                warn(
                    "tolerance",
                    f"adapt.tolerance = {tolerance:g} allows an error of {tolerance:.0%}; for {tolerance:g} percent "
                    f'write {tolerance / 100:g} or "{tolerance:g}%"',
                )
            heat = heat_case(case)
            first = build_forest(comm, case, self.record, heat, mesh) if forest is None else forest
            self.forest = revolved(first, case)
            self.case = case = with_defaults(case, self.record, self.forest.dim)
            self.method_name, self.method = self.record.method, method_of(case, heat, self.record, self.forest, model)
            wheres = (cut_selections(each, self.forest).values() for each in filter(None, [case, heat]))
            self._selections = [selection for each in wheres for selection in each]
            if model is not None and not issubclass(model, InelasticSolid):
                problem = self.method.problem
                require_linear_and_symmetric(problem.model, problem.materials, self.method.space_on(self.forest))
            self.method.check(self.forest)
            if case.follows_path:
                self._require_a_path()
            check_probes(case.probe, self.method.problem, self.method.space_on(self.forest), forest is not None)
            check_sections(case, self.method.problem, self.method.space_on(self.forest), forest is not None)
            check_cracks(case, self.method.problem, self.method.space_on(self.forest))
            self.yield_stresses = yield_stresses(case, self.forest, self.parameters)
            self.goal = goal_of(case, self.record, self.method, self.forest, estimator)
            self.estimator = self.goal.estimator

    def solve(self, forest: Forest, start: State | None = None, t: float = 1.0) -> Solution:
        """Solve at load factor `t` on a forest adapted from the first, from an earlier solution's transferred state.

        Collective.
        """
        with about(self.case.path):
            self.select(forest)
            return self.method.solve(forest, start, t, Tolerance(self.case.solver.rtol))

    def select(self, forest: Forest) -> None:
        """Bring the `where` selections up to date on a forest that has been refined."""
        grow(forest, self._selections)

    def check_data(self) -> dict[str, Any]:
        """Evaluate the materials and loads on the first forest, which a run does only as it solves.

        Returns the loads as the summary has them.
        """
        problem, space = self.method.problem, self.method.space_on(self.forest)
        with about(self.case.path):
            with collective(self.comm):
                for batch in cell_batches(space, 2 * space.degree):
                    problem.materials.at(batch, 1.0)
            boundary = problem.boundary(space, 1.0)
            problem.load_vector(boundary)
            return load_entries(problem, boundary)

    def take_forest(self) -> Forest:
        """Hand over the first forest, so that its memory is freed once it has been adapted."""
        return self.__dict__.pop("forest")

    def _require_a_path(self) -> None:
        if not isinstance(self.method, HistoryMethod):
            raise InputError(
                f'steps.control: "path" is for the fracture and damage models, not {self.record.model}; '
                "remove it, and give steps.count"
            )
        require_proportional_loads(self.method.problem, self.method.space_on(self.forest))
