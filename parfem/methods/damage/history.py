"""What a damaged body remembers. Every array has a row for each leaf, and children copy their parent's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from parfem.fem.batch import cell_batches
from parfem.fem.cell_means import order_of_means
from parfem.fem.field import Field
from parfem.fem.space import Space
from parfem.methods.damage.smoothed_stress import SmoothedStress
from parfem.methods.mixed.scales import degradation
from parfem.methods.problem import Problem
from parfem.methods.state import State
from parfem.models.damage import weakened
from parfem.models.elasticity import shear_modulus
from parfem.models.solid import packed_deviator
from parfem.parallel import reductions

_NODAL = ("motion", "motion_rate")
_MOST_OVERLOAD = 4.0  # of the most stressed leaf, in one iteration on a path


@dataclass(frozen=True)
class History:
    """The last accepted step, and rates that predict the next solve: in t, or on a path in the dissipation."""

    t: np.ndarray
    r: np.ndarray  # the largest stress so far, over the first strength, and at least 1
    q: np.ndarray  # the fraction of the strength that is left
    dissipated: np.ndarray  # per unit volume
    motion: np.ndarray  # (leaves, nodes, dim + 1): displacement and pressure
    r_rate: np.ndarray
    motion_rate: np.ndarray

    @classmethod
    def of(cls, state: State | None, space: Space) -> History:
        if state is not None:
            return cls(**state.nodal, **state.cellwise)
        zeros, at_rest = np.zeros(len(space.forest)), np.zeros((*space.cell_nodes.shape, space.dim + 1))
        return cls(zeros, zeros + 1, zeros + 1, zeros, at_rest, zeros, at_rest)

    @property
    def integrity(self) -> np.ndarray:
        return self.q / self.r

    @property
    def damage(self) -> np.ndarray:
        return 1 - self.integrity

    def advanced(
        self,
        problem: Problem,
        smoothed: SmoothedStress,
        u: Field,
        p: Field,
        r: np.ndarray,
        t: float,
        length: np.ndarray,
    ) -> History:
        """The history after a step of this `length` to `t` and `r`.

        Per unit volume, the step dissipates (d - d_before) s_before : s / (4 mu).
        """
        q, dissipated = weakened(self.q, smoothed.softening, r - self.r), self.dissipated.copy()
        lost = degradation(self.integrity) - degradation(q / r)
        for batch in cell_batches(u.space, order_of_means, np.flatnonzero(lost > 0)):
            cells, mu = batch.cells, shear_modulus(problem.materials.at(batch, t))
            earlier = packed_deviator(batch.differentiate(self.motion[cells, : batch.nodes.shape[1], :-1]), mu)
            products = earlier * packed_deviator(u.gradient(batch), mu) / (4 * mu[..., None])
            dissipated[cells] += lost[cells] * batch.integrate(products) / smoothed.volumes[cells]
        motion = np.concatenate([u.cell_values, p.cell_values], axis=2)
        # A solve at the accepted load factor itself gives no rate.
        length = np.where(length == 0, np.inf, length)
        rates = (r - self.r) / length, (motion - self.motion) / length[:, None, None]
        return History(np.full(len(r), t), r, q, dissipated, motion, *rates)

    def factor_to_dissipate(self, growth: float, demand: np.ndarray, smoothed: SmoothedStress) -> float:
        """The factor on the `demand` of the leaves at which they dissipate `growth`. Collective.

        From r to its rupture, a leaf would dissipate q (r + 1 / H) times its energy at the strength.
        """
        comm = smoothed.space.comm
        first = 1 / max(reductions.largest(comm, demand / self.r), 1e-300)
        rows = np.flatnonzero(_MOST_OVERLOAD * first * demand > self.r)
        r = self.r[rows]
        q = self.q[rows]
        softening = smoothed.softening[rows]
        energies = smoothed.energy_at_strength[rows]

        def miss(factor: float) -> float:
            risen = np.maximum(r, factor * demand[rows])
            left = weakened(q, softening, risen - r) * (risen + 1 / softening)
            return reductions.total(comm, energies @ (q * (r + 1 / softening) - left)) - growth

        if growth == 0 or miss(first) >= 0:
            return first
        if miss(_MOST_OVERLOAD * first) <= 0:
            return _MOST_OVERLOAD * first
        return float(brentq(miss, first, _MOST_OVERLOAD * first, xtol=1e-12 * first))

    def as_state(self) -> State:
        return State.of_history(self, _NODAL)
