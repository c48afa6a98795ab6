"""Lower bounds: R(v) / ||v|| <= ||e|| for any continuous v that vanishes where values are prescribed."""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.methods.galerkin import stiffness_matrix
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.parallel import reductions

_DESCENTS = 8


def mesh_is_exact(solution: Solution) -> bool:
    """Whether the cells fill the stated domain, and no wall is slanted. Collective.

    Straight cells do not fill a curved one, so nothing is a bound there.
    """
    forest = solution.space.forest
    # The local problems only resist a motion into a slanted wall, so their sum need not be admissible.
    slanted = reductions.count(forest.comm, len(solution.boundary.constraints.oblique))
    return forest.geometry_degree == 1 and not forest.follows_curves and not slanted


class Residual:
    """R(v) = L(v) - B(u, v) on the space of `u`, which is richer than the one it was solved in. Collective.

    Arrays are `(free nodes, components)`.
    """

    def __init__(self, problem: Problem, boundary: AppliedConditions, u: Field) -> None:
        self._nodes, self._free_part = u.space.free, boundary.constraints.unheld_part
        self._matrix = stiffness_matrix(problem, boundary)
        self._values = self._free_part(problem.load_vector(boundary)) - self._times(u.values[: self._nodes.size])

    def _times(self, values: np.ndarray) -> np.ndarray:
        return self._free_part(self._nodes.sharing.reduce(self._matrix @ values))

    def bound(self, test: np.ndarray) -> float:
        """The bound from the field `test`, which is first made zero where values are prescribed."""
        test = self._free_part(test)
        energy = self._nodes.dot(test, self._times(test))
        return abs(self._nodes.dot(test, self._values)) / energy**0.5 if energy > 0 else 0.0

    def descend(self) -> np.ndarray:
        """A good test field, from a few steps of conjugate gradients. The residual is rough, so they suffice."""
        nodes, rest = self._nodes, self._values
        diagonal = nodes.sharing.reduce(np.einsum("nii->ni", self._matrix.diagonal()).copy())
        test, direction, first, last = np.zeros_like(rest), np.zeros_like(rest), None, np.inf
        for _ in range(_DESCENTS):
            size = nodes.dot(rest, rest / diagonal)
            first = first or size
            if not size > 1e-20 * first:
                break
            direction, last = rest / diagonal + size / last * direction, size
            image = self._times(direction)
            step = size / nodes.dot(direction, image)
            test, rest = test + step * direction, rest - step * image
        return test


def quadratic_bound(problem: Problem, u: Field, t: float) -> float:
    """A lower bound on the error of a field of degree 1 on simplices, from a test field of degree 2. Collective."""
    (shape,), space = u.space.forest.shapes, Space(u.space.forest, 2)
    values = np.tensordot(u.cell_values, shape.tabulate(1, shape.nodes(2))[0], (1, 1)).swapaxes(1, 2)
    residual = Residual(problem, problem.boundary(space, t), Field(space, space.from_cells(values)))
    return residual.bound(residual.descend())
