"""What fracture needs to know of each leaf of one mesh. Arrays have a row for each leaf."""

from functools import cached_property

import numpy as np

from parfem.fem.batch import cell_batches
from parfem.fem.cell_means import CellMeans, order_of_means
from parfem.fem.space import Space
from parfem.formulas import Expression
from parfem.mesh.measures import bounding_box, longest_edges
from parfem.methods.problem import Problem
from parfem.models.elasticity import isotropic_stress
from parfem.models.fracture import Fracture
from parfem.parallel.errors import collective

# A box's cell is this many times as wide as the standard deviation of its corners along an axis.
_WIDTH_PER_DEVIATION = {"triangle": 2.12, "quadrilateral": 2.0, "tetrahedron": 2.19, "hexahedron": 2.0}
# An evenly stressed part must break somewhere. So the strength rises by this fraction from a point near its middle.
_IMPERFECTION, _WEAKEST_PLACE = 3e-4, np.array([0.493, 0.489, 0.497])


class Cells(CellMeans):
    """The mean `material`, and the nodes and cells that are `intact`, where no damage may form. Collective."""

    def __init__(self, problem: Problem, space: Space, intact: Expression | None) -> None:
        super().__init__(space, problem.materials.region_space(space))
        assert isinstance(problem.model, Fracture)
        forest, x = space.forest, space.coordinates
        self.material = {wanted.name: np.zeros((len(forest), 1)) for wanted in problem.model.properties}
        with collective(space.comm):
            for batch in cell_batches(space, order_of_means):
                for name, values in problem.materials.at(batch, 0.0).items():
                    self.material[name][batch.cells] = values.mean(axis=1, keepdims=True)
            self.intact_nodes = np.zeros(space.size, bool) if intact is None else intact(x) != 0
        self.intact = self.intact_nodes[space.cell_nodes].all(axis=1)
        self._lame = problem.model.lame(self.material)
        self.modulus = (self._lame[0] + 2 * self._lame[1])[:, 0]
        self.shear_modulus = self._lame[1][:, 0]
        self.fracture_energy = self.material["fracture_energy"][:, 0]
        lower, upper = bounding_box(forest)
        offsets = forest.centres - lower - _WEAKEST_PLACE[: space.dim] * (upper - lower)
        distances = np.linalg.norm(offsets, axis=1) / np.linalg.norm(upper - lower)
        self.strength = self.material["strength"][:, 0] * (1 + 2 * _IMPERFECTION * distances)

    @property
    def characteristic_length(self) -> np.ndarray:
        """M G / f_t^2."""
        return self.modulus * self.fracture_energy / self.strength**2

    @cached_property
    def sizes(self) -> np.ndarray:
        """The edge of a box that is cut into such cells, or of a stretched cell about the longest."""
        forest, dim = self.space.forest, self.space.dim
        sizes = longest_edges(forest)
        for shape, cells in forest.by_shape():
            if shape.simplex:
                boxes = self.volumes[cells] * (2 if dim == 2 else 6)
                sizes[cells] = np.maximum(sizes[cells] / np.sqrt(dim), boxes ** (1 / dim))
        return sizes

    def sound_stress(self, u: np.ndarray) -> np.ndarray:
        """C eps as `(leaves, dim, dim)`, from `u (nodes, dim)`. Not collective."""
        return isotropic_stress(self.gradient(u), *self._lame)[:, 0]

    def stress_of(self, strains: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The same from the `strains` of some leaves. Not collective."""
        return isotropic_stress(strains[:, None], *(each[cells] for each in self._lame))[:, 0]

    def widths_across(self, cells: np.ndarray, stress: np.ndarray, least: np.ndarray) -> np.ndarray:
        """How wide some leaves are along the tension in their `stress`, whose `least` principal value is given.

        A power of the stress, shifted so that it is not negative, points that way without an eigenvector.
        """
        forest, identity = self.space.forest, np.eye(self.space.dim)
        shifted = stress - least[:, None, None] * identity
        shifted = shifted / (np.einsum("cii->c", shifted)[:, None, None] + 1e-300) + 1e-3 * identity
        directions, widths = shifted @ shifted, np.empty(len(cells))
        for kind, shape in enumerate(forest.shapes):
            rows = forest.leaves.kind[cells] == kind
            corners = forest.leaves.geometry[cells[rows], : len(shape.corners)]
            along = (corners - corners.mean(axis=1, keepdims=True)) @ directions[rows]
            variances = (along**2).sum(axis=(1, 2)) / len(shape.corners) / (directions[rows] ** 2).sum(axis=(1, 2))
            widths[rows] = _WIDTH_PER_DEVIATION[shape.name] * np.sqrt(variances)
        return widths
