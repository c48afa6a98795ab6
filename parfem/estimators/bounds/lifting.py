"""The part of the error that prescribed values cause, where degree 1 cannot represent them.

That part has the least energy of all fields which equal the gap u_D - u_h on the supports, so the energy of any one
*lifting* bounds it. Ours is a sum over the held corners, edges and faces of each simplex: what the lower dimensions
leave of an entity's gap is carried along rays to the opposite entity, fading linearly.
"""

import numpy as np

from parfem.estimators.bounds.data import CellData
from parfem.estimators.local.conditions import supports_of
from parfem.fem.rules import cell_rule
from parfem.parallel import reductions
from parfem.parallel.errors import collective

_STEP = 1e-4
_CELLS_AT_ONCE = 1024


def lifting_energies(data: CellData) -> tuple[np.ndarray, bool]:
    """The lifting's energy `(leaves,)`, and whether the values are continuous; if not, it is infinite. Collective."""
    solution, comm = data.solution, data.solution.space.comm
    energies, continuous = np.zeros(len(data.volumes)), True
    constants = {support.values[0].constant for support in solution.boundary.supports}
    if len(constants) < 2 and None not in constants:
        return energies, True
    noise = 1e-9 * reductions.largest(comm, abs(solution.u.values))
    held = np.flatnonzero((supports_of(solution.boundary, np.arange(len(energies))) >= 0).any(axis=(1, 2)))
    interfaces, split = solution.space.forest.interfaces, np.zeros((len(energies), len(data.shape.entities)), bool)
    split[interfaces.coarse_leaves, interfaces.coarse_entities] = True
    with collective(comm):
        for first in range(0, len(held), _CELLS_AT_ONCE):
            cells = held[first : first + _CELLS_AT_ONCE]
            lifting = _Lifting(data, cells, split[cells])
            energies[cells], continuous = lifting.energies(), continuous and lifting.is_continuous(noise)
    return energies, not reductions.count(comm, int(not continuous))


class _Lifting:
    """The lifting in some leaves. Points are barycentric, `(points, corners)`, and values are `(cells, points)`."""

    def __init__(self, data: CellData, cells: np.ndarray, split: np.ndarray) -> None:
        self.data, self.cells, self.split, self.shape = data, cells, split, data.shape
        solution = data.solution
        self.supports = supports_of(solution.boundary, cells)[..., 0]
        self.u = solution.u.values[solution.space.cell_nodes[cells], 0]
        self.units = np.eye(data.shape.dim + 1)
        # The gap is zero at free vertices, but not at hanging ones.
        self.at_corners = np.hstack([self._gap(corner, unit[None]) for corner, unit in enumerate(self.units)])

    def _gap(self, entity: int, points: np.ndarray) -> np.ndarray:
        """u_D - u_h by the entity's own support, and zero in the cells where it has none."""
        gap, solution = np.zeros((len(self.cells), len(points))), self.data.solution
        for number, support in enumerate(solution.boundary.supports):
            if len(rows := np.flatnonzero(self.supports[:, entity] == number)):
                x = points @ self.data.corners[self.cells[rows]]
                gap[rows] = support.values[0](x, solution.t) - self.u[rows] @ points.T
        return gap

    def _held(self, dim: int) -> np.ndarray:
        return np.flatnonzero((self.shape.entity_dims == dim) & (self.supports >= 0).any(axis=0))

    def _rest(self, entity: int, points: np.ndarray) -> np.ndarray:
        """What the lower dimensions leave of the gap, at points of an entity."""
        rest = self._gap(entity, points) - self._values(points, self.shape.entity_dims[entity] - 1)
        return rest * (self.supports[:, [entity]] >= 0)

    def _values(self, points: np.ndarray, dim: int) -> np.ndarray:
        """The sum over the entities up to this dimension."""
        if dim == 0:
            return self.at_corners @ points.T
        values = self._values(points, dim - 1)
        for entity in self._held(dim):
            within = points * self.shape.incidence[entity]
            nearness = within.sum(axis=1)
            whole = nearness * self._rest(entity, within / nearness[:, None])
            split = self.split[:, [entity]] & (self.supports[:, [entity]] >= 0)
            values += np.where(split, self._of_halves(entity, points), whole) if dim == 1 and split.any() else whole
        return values

    def _of_halves(self, edge: int, points: np.ndarray) -> np.ndarray:
        """An edge's term as the finer leaves beside it have it: one for its midpoint, and one for each half."""
        ends = self.shape.entities[edge]
        middle = self.units[ends].mean(axis=0)
        at_middle, (first, second) = self._rest(edge, middle[None]), points[:, ends].T
        values = at_middle * 2 * np.maximum(np.min([first, second, first + second - 0.5], axis=0), 0)
        for end, near, far in [(ends[0], first, second), (ends[1], second, first)]:
            nearness = np.where(near > 0.5, 2 * (near + far) - 1, 0)
            fraction = np.divide(2 * far, nearness, out=np.ones(len(points)), where=nearness > 0)
            on_half = self.units[end] + fraction[:, None] * (middle - self.units[end])
            values += nearness * (self._rest(edge, on_half) - at_middle * fraction)
        return values

    def energies(self) -> np.ndarray:
        data, dim = self.data, self.shape.dim
        rule = cell_rule(self.shape, 10 if dim == 2 else 6)
        steps = _STEP * (self.units[1:] - self.units[0])
        points = rule.basis(1)[0][0] + np.array([steps, -steps])[:, :, None]
        values = self._values(points.reshape(-1, dim + 1), dim - 1).reshape(len(self.cells), *points.shape[:-1])
        gradients = (values[:, 0] - values[:, 1]).swapaxes(1, 2) @ data.gradients[self.cells, 1:] / (2 * _STEP)
        means = (gradients**2).sum(axis=2) @ rule.weights / rule.weights.sum()
        return means * data.volumes[self.cells] * data.conductivity[self.cells]

    def is_continuous(self, noise: float) -> bool:
        """Whether the gap's steps along each edge shrink as it is sampled more finely, and faces agree with edges."""
        along = np.linspace(0, 1, 65)[:, None]
        for edge in self._held(1):
            first, second = self.units[self.shape.entities[edge]]
            rest = self._rest(edge, (1 - along) * first + along * second)
            fine, coarse = (abs(np.diff(rest[:, ::stride])).max(axis=1) for stride in (1, 8))
            if (abs(rest[:, [0, -1]]) > noise).any() or (fine > 0.7 * coarse + noise).any():
                return False
        for face in self._held(2) if self.shape.dim == 3 else ():
            rows = self.supports[:, face] >= 0
            for edge in np.flatnonzero(self.shape.closure[face] & (self.shape.entity_dims == 1)):
                middle = self.shape.incidence[[edge]] / 2
                if (abs(self._gap(face, middle) - self._gap(edge, middle))[rows] > noise).any():
                    return False
        return True
