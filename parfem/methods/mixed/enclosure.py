"""Incompressible bodies that are held all round, whose pressure is known only up to a constant."""

import numpy as np

from parfem.fem.batch import by_cell, cell_batches
from parfem.fem.constraints import Constraints
from parfem.methods.bodies import body_count, body_of_free_nodes
from parfem.methods.mixed.system import MixedSystem
from parfem.models.mixed_elasticity import compressibility
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective
from parfem.parallel.scatter import add_rows

# Interpolating the supports' motion may change a volume by this fraction of all that flows in and out.
_TOLERATED_SWELLING = 0.2


class Enclosures:
    """`enclosed (bodies,)` flags such bodies. Every method is collective."""

    def __init__(self, system: MixedSystem, constraints: Constraints) -> None:
        space, regions, comm = system.space, system.pressure_space, system.space.comm
        self.system, body = system, space.forest.leaves.body
        self._count = body_count(space)
        soft, volumes = np.zeros(self._count), np.zeros((regions.size, 1))
        with collective(comm):
            for batch in cell_batches(space, 2 * space.degree):
                material = system.problem.materials.at(batch, system.t)
                soft += np.bincount(body[batch.cells], compressibility(material).max(axis=1), self._count)
                add_rows(volumes, batch.nodes_in(regions), batch.moments(np.ones((*batch.size, 1))))
        self.enclosed = reductions.combine(comm, soft) == 0
        if not self.enclosed.any():
            return
        self._volumes = regions.accumulate(volumes)
        self._body, moving = body_of_free_nodes(regions), body_of_free_nodes(space)
        # A uniform pressure pushes on the boundary's nodes only, and moves the body unless all of those are held.
        pushes = system.gradient(np.ones((regions.free.size, 1)))
        unheld, total = (
            reductions.combine(comm, np.bincount(moving, part.sum(axis=1), self._count).astype(float))
            for part in (constraints.unheld_part(pushes) ** 2, pushes**2)
        )
        self.enclosed &= unheld <= 1e-12 * total

    def _sums(self, values: np.ndarray) -> np.ndarray:
        owned = self.system.pressure_space.free.owned
        sums = np.bincount(self._body[:owned], values[:owned, 0], self._count).astype(float)
        return reductions.combine(self.system.space.comm, sums) * self.enclosed

    def _uniform(self, totals: np.ndarray) -> np.ndarray:
        """The field that is constant in each enclosed body and has these integrals."""
        return (totals / np.where(self.enclosed, self._sums(self._volumes), 1))[self._body, None]

    def require_kept_volume(self, prescribed: np.ndarray) -> None:
        if self.enclosed.any():
            flows = self.system.divergence(prescribed)
            area = abs(self.system.gradient(np.ones_like(flows)))
            # Motion along the boundary carries nothing in or out, and must not count as a change of volume.
            rounding = 1e-9 * self.system.space.free.dot(
                area, abs(prescribed).sum(axis=1, keepdims=True) * np.ones_like(area)
            )
            if (abs(self._sums(flows)) > _TOLERATED_SWELLING * self._sums(abs(flows)) + rounding).any():
                raise InputError(
                    "boundary: the supports change the volume of a body with nu = 0.5 that they hold all round; "
                    "free part of its boundary, or lower nu"
                )

    def require_no_swelling(self, t: float) -> None:
        if self.enclosed.any() and self.system.problem.kinematics.thermal and self.system.problem.exact is None:
            swelling = self.system.pressure_load(t)
            if (abs(self._sums(swelling)) > 1e-3 * self._sums(abs(swelling))).any():
                raise InputError(
                    "physics.temperature: it changes the volume of a body with nu = 0.5 that is held all round; "
                    "free part of its boundary, or lower nu"
                )

    def solvable(self, residual: np.ndarray) -> np.ndarray:
        """The pressure equation's residual, less the uniform swelling that no solution could remove."""
        return residual - self._volumes * self._uniform(self._sums(residual)) if self.enclosed.any() else residual

    def levelled(self, p: np.ndarray, t: float) -> np.ndarray:
        """The pressure with a mean of zero, or of the exact solution's, in each enclosed body."""
        if not self.enclosed.any():
            return p
        space, exact, wanted = self.system.space, self.system.problem.exact, np.zeros(self._count)
        if exact is not None and (pressure := exact.p) is not None:
            integrals = by_cell(space, 2 * space.degree + 3, lambda batch: batch.integrate(pressure(batch.x, t)))
            wanted += np.bincount(space.forest.leaves.body, integrals, self._count)
        return p + self._uniform(reductions.combine(space.comm, wanted) * self.enclosed - self._sums(self._volumes * p))
