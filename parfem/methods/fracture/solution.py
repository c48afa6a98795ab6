"""A load step's solution, with the history after it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.methods.fracture.band import Band
from parfem.methods.fracture.faces import Faces
from parfem.methods.fracture.history import History
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.models.fracture import TOKEN_STIFFNESS, Fracture
from parfem.models.solid import stress_results


@dataclass(kw_only=True)
class FractureSolution(Solution):
    extensive_extras = ("crack_area", "dissipation", "step_dissipation", "work")

    band: Band
    cell_damage: np.ndarray
    omega: np.ndarray  # the degradation of each leaf
    faces: Faces
    closing: np.ndarray  # the stress `(leaves, dim, dim)` that those add where they are shut
    dual: Callable[[], Field]  # whose work with a residual is its relative effect on the crack's drive. Collective
    again: History  # to do the step again on another mesh
    after: History

    @property
    def region_space(self) -> Space:
        return self.band.cells.regions

    @cached_property
    def norm(self) -> float:
        """Of the work so far, since the stored energy falls to zero as the part breaks."""
        return math.sqrt(max(2 * self.extras["work"], self.energy, 0))

    def state(self) -> State:
        return self.again.as_state()

    def accepted_state(self) -> State:
        return self.after.as_state()

    def _stiffness(self, cells: np.ndarray | slice) -> np.ndarray:
        return (TOKEN_STIFFNESS + (1 - TOKEN_STIFFNESS) * self.omega[cells])[:, None, None, None]

    def flux(self, batch: Batch) -> np.ndarray:
        return self._stiffness(batch.cells) * super().flux(batch) + self.closing[batch.cells, None]

    @cached_property
    def results(self) -> dict[str, np.ndarray]:
        """The stress is by lumped projection: patch recovery would overshoot at the crack."""
        cells, regions, model = self.band.cells, self.region_space, self.problem.model
        assert isinstance(model, Fracture)
        stress = self._stiffness(slice(None)) * model.full_stress(cells.gradient(self.u.values), cells.material)
        stress[:, 0, : cells.space.dim, : cells.space.dim] += self.closing
        smooth = stress_results(cells.at_nodes(stress.reshape(-1, 9)).reshape(-1, 3, 3))
        of_contacts = self.pressing.fields() if self.pressing else {}
        nodal = {"displacement": self.u.cell_values, "damage": self.after.damage}
        nodal |= {name: field.cell_values for name, field in of_contacts.items()}
        return {name: regions.from_cells(values) for name, values in nodal.items()} | smooth

    def cell_results(self) -> dict[str, np.ndarray]:
        return {"cell_damage": self.cell_damage}
