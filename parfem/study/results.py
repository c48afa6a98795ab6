"""What a run hands back to a script, and the fields that it writes."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from parfem.case.messages import suggestion
from parfem.case.probes import probe_fields
from parfem.estimators.estimate import Estimate
from parfem.fem.field import Field
from parfem.fem.locating import Points
from parfem.io.xdmf import gathered_mesh
from parfem.methods.solution import Solution
from parfem.parallel.errors import InputError
from parfem.verdict.goals import Assessments

if TYPE_CHECKING:
    import meshio

Fields = dict[str, np.ndarray]


@dataclass
class Result:
    """The contents of summary.json, and this rank's part of the last `solution` and `estimate`, if a solve was made."""

    summary: dict[str, Any]
    solution: Solution | None = None
    estimate: Estimate | None = None
    load_cases: dict[str, Result] = dataclasses.field(default_factory=dict)  # by name. Its own is the one that governs

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The last result fields by name. Collective on first use."""
        solution = self.solution
        return {n: Field(solution.region_space, values) for n, values in solution.results.items()} if solution else {}

    def at(self, points: ArrayLike, field: str | None = None) -> np.ndarray:
        """What probes of this `field` would read at `points (..., dim)`, and NaN outside the part. Collective.

        All ranks give the same points, and get the same array: `(...)`, or `(..., components)` for a vector or tensor.
        """
        solution, points = self._solved(), np.asarray(points, float)
        model, space = solution.problem.model, solution.space
        if (field := field or model.unknown) not in (fields := probe_fields(solution.problem)):
            raise InputError(f'field: this model has no field "{field}"; {suggestion(field, fields)}')
        if points.shape[-1:] != (space.dim,) or not np.isfinite(points).all():
            raise InputError(f"points: give each as {space.dim} finite numbers; their shape is {points.shape}")
        name, component = fields[field]
        read = solution.u if name == model.unknown else self.fields[name]
        values = Points(space, points.reshape(-1, space.dim)).read(read.space, read.values)
        values = values.reshape(*points.shape[:-1], values.shape[1])
        return values if component is None and values.shape[-1] > 1 else values[..., component or 0]

    def to_meshio(self) -> meshio.Mesh | None:
        """The whole mesh with the fields of a frame on rank 0, and None on the others. Collective."""
        return gathered_mesh(self._solved().region_space, *frame_fields(self._solved(), self.estimate))

    def _solved(self) -> Solution:
        if self.solution is None:
            raise InputError(
                "this run has ended without a solve to read; see its frames, with parfem.io.pictures.read_frame"
            )
        return self.solution


def result_of(summary: dict[str, Any], last: Assessments) -> Result:
    each = {name: Result(summary, assessment.solution, assessment.estimate) for name, assessment in last.items()}
    if not each or "" in each:
        return each.get("", Result(summary))
    return dataclasses.replace(each[summary["cycles"][-1]["load_case"]], load_cases=each)


def fields_of_load_cases(solutions: dict[str, Solution]) -> Fields:
    """Named as "von_mises 2 lifting", by each one's number and its name in plain letters. Collective."""
    return {
        f"{field} {number} {re.sub('[^0-9A-Za-z]+', '_', name)}": values
        for number, (name, solution) in enumerate(solutions.items(), 1)
        for field, values in solution.results.items()
        if field in (solution.problem.model.unknown, "von_mises")
    }


def frame_fields(solution: Solution, estimate: Estimate | None) -> tuple[np.ndarray, Fields, Fields]:
    """The places of the nodes of the `region_space`, the fields at those, and the fields on its cells. Collective."""
    space, target, level = solution.space, solution.region_space, solution.forest.leaves.level

    def at_nodes(cell_values: np.ndarray) -> np.ndarray:
        values = np.zeros((target.size, cell_values.shape[2]))
        values[target.cell_nodes] = cell_values
        return values

    nodes = dict(solution.results)
    cells = {
        "level": (level if solution.subdivides is None else level[solution.subdivides[1]]).astype(np.int32),
        "rank": np.full(len(space.forest), space.comm.rank, np.int32),
        "material": solution.problem.materials.region_of(space.forest),
        **solution.cell_results(),
    }
    if estimate is not None:
        nodes |= {name: at_nodes(values) for name, values in estimate.node_fields.items()}
        cells |= {"indicator": estimate.indicators, **estimate.cell_fields}
    return space.coordinates if target is space else at_nodes(space.coordinates[space.cell_nodes]), nodes, cells
