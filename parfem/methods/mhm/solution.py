"""The displacement and pressure on the sub-cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.fem.batch import Batch, by_cell, node_batches
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.mesh.refine import balanced
from parfem.mesh.shapes import Shape
from parfem.methods.mhm.submesh import SubMesh
from parfem.methods.solution import Solution
from parfem.methods.state import State
from parfem.methods.true_errors import gradient_error, value_error
from parfem.models.mhm_elasticity import MhmElasticity
from parfem.models.properties import Material
from parfem.models.solid import stress_results
from parfem.parallel.errors import collective
from parfem.parallel.scatter import add_rows

# A local solve costs about this many times all the other work on a cell.
_COST_OF_SOLVING = 2.0


def costs(sizes: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """Of coarse cells with these numbers of nodes, some of whose local problems are `solved` anew."""
    return sizes * (1 + _COST_OF_SOLVING * solved)


@dataclass(kw_only=True)
class MhmSolution(Solution):
    """`u` and the pressure unknown `p` are discontinuous between the coarse cells."""

    p: Field
    mesh: SubMesh
    subfaces: int
    skeleton_dofs: int
    tractions: list[np.ndarray]  # for each shape, sigma n on its cells' facets, ordered as in `Responses`
    sizes: np.ndarray  # the number of nodes in each coarse cell

    @property
    def model(self) -> MhmElasticity:
        assert isinstance(self.problem.model, MhmElasticity)
        return self.problem.model

    @property
    def dofs(self) -> int:
        return self.skeleton_dofs

    @property
    def region_space(self) -> Space:
        return self.space

    @property
    def joined_forest(self) -> Forest:
        return self.mesh.joined

    def weights_after(self, marked: np.ndarray) -> np.ndarray:
        return costs(self.sizes, balanced(self.forest, marked))

    def state(self) -> State:
        """Empty. The multiscale basis is large and can be made again, so it stays with the method."""
        return State()

    def pressure(self, batch: Batch) -> np.ndarray:
        """The discrete -lambda div u, `(cells, points)`."""
        return self._pressure(batch, self.gradient(batch), self.material(batch))

    def _pressure(self, batch: Batch, gradient: np.ndarray, material: Material) -> np.ndarray:
        return self.p.at(batch)[..., 0] - self.model.split_lambda(material)[1] * np.einsum("cqii->cq", gradient)

    def flux(self, batch: Batch) -> np.ndarray:
        gradient, material = self.gradient(batch), self.material(batch)
        stress = self.model.flux(gradient, material)
        np.einsum("cqii->icq", stress)[:] -= self._pressure(batch, gradient, material)
        return stress

    def flux_is_constant(self, shape: Shape) -> bool:
        return False

    def swelling(self, batch: Batch) -> np.ndarray:
        """div u + p / lambda, `(cells, points)`, whose integral over each coarse cell is zero."""
        compliance, _ = self.model.split_lambda(self.material(batch))
        return np.einsum("cqii->cq", self.gradient(batch)) + compliance * self.p.at(batch)[..., 0]

    def energy_of_pair(self, gradient: np.ndarray, pressure: np.ndarray, batch: Batch) -> np.ndarray:
        """2 mu ||eps||^2 + ||p||^2 / lambda on each sub-cell, in a form that holds for every lambda."""
        material = self.material(batch)
        compliance, rest = self.model.split_lambda(material)
        dilation = np.einsum("cqii->cq", gradient)
        volumetric = rest * dilation**2 + compliance * (pressure + rest * dilation) ** 2
        return batch.integrate(gradient * self.model.flux(gradient, material)) + batch.integrate(volumetric)

    def squared_errors(self, batch: Batch) -> dict[str, np.ndarray]:
        gradient = gradient_error(self, batch)
        pressure = self.model.exact_pressure(self.problem, batch, self.t) - self.pressure(batch)
        stress = self.model.flux(gradient, self.material(batch)) - pressure[..., None, None] * np.eye(batch.dim)
        return {
            "energy": self.energy_of_pair(gradient, pressure, batch),
            "u_l2": batch.integrate(value_error(self, batch) ** 2),
            "u_h1": batch.integrate(gradient**2),
            "p_l2": batch.integrate(pressure**2),
            "stress_l2": batch.integrate(stress**2),
        }

    @cached_property
    def results(self) -> dict[str, np.ndarray]:
        """A node takes the mean stress of its sub-cells. Strains are not recovered: they jump with the material."""
        stresses, counts = np.zeros((self.space.size, 3, 3)), np.zeros((self.space.size, 1, 1))
        with collective(self.space.comm):
            for batch in node_batches(self.space):
                stress = np.zeros((*batch.size, 3, 3))
                stress[..., : batch.dim, : batch.dim] = self.flux(batch)
                if batch.dim == 2 and not self.model.plane_stress:
                    stress[..., 2, 2] = -self.pressure(batch)
                add_rows(stresses, batch.nodes, stress)
                add_rows(counts, batch.nodes, np.ones(batch.size))
        return {"displacement": self.u.values, **stress_results(stresses / counts)}

    def cell_results(self) -> dict[str, np.ndarray]:
        """Which coarse cell each sub-cell is in, and the mean stiffness that its local problem saw."""
        order = 2 * self.space.degree
        stiffness = by_cell(self.space, order, lambda b: b.integrate(self.material(b)["E"]) / b.weights.sum(axis=1))
        return {"coarse_cell": self.mesh.first_cell + self.mesh.owners, "E": stiffness}
