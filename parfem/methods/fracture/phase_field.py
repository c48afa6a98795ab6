"""The damage that a given driving energy causes. Everything is collective.

The damage d lives at the free nodes. Between its bounds, it minimises

    sum_K drive_K omega(mean of d in K) + D(d)
    D(d) = integral of G_h / pi ((2 d - d^2) / b + b |grad d|^2) = c . d + d . A d / 2
    G_h = G / (1 + h / (pi b))

A broken cell adds its own width h to the band, for which G_h makes up.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import scipy

from parfem.fem.batch import cell_batches
from parfem.methods.fracture.band import Band
from parfem.models.diffusion import laplacian
from parfem.models.fracture import MOST_DAMAGE, Softening
from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError
from parfem.solvers.descent import descent_direction
from parfem.solvers.newton import Linearised, Newton

# Newton's method: its longest move, and the fraction of the step's damage below which a move ends it.
_LONGEST_MOVE, _SETTLED = 0.3, 1e-3
# The search for a load ends when the miss in the dissipation and the change in the drive are below these fractions.
_MISS, _MOST_SEARCHES = 0.02, 40


class Integrals:
    """The parts of D that depend on the mesh alone, over the `cells` that can hold damage."""

    def __init__(self, band: Band) -> None:
        space, b = band.cells.space, band.length
        can_damage = space.expand(~band.held) > 0
        self.band, self.cells = band, np.flatnonzero(band.fine & can_damage[space.cell_nodes].any(axis=1))
        self.nodes, count = space.cell_nodes[self.cells], space.cell_nodes.shape[1]
        self.vectors = 2 / (np.pi * b) * band.cells.weights[self.cells]
        self.matrices = np.zeros((len(self.cells), count, count))
        for batch in cell_batches(space, 2, self.cells):
            n, basis, stiffness = batch.nodes.shape[1], batch.basis[0], laplacian(batch, np.ones(batch.size))[..., 0, 0]
            mass = np.tensordot(batch.weights, basis[:, :, None] * basis[:, None], 1)
            self.matrices[batch.rows, :n, :n] = 2 / np.pi * (b * stiffness - mass / b)
        self.expansion = space.constraints.below_identity().as_matrix()

    def by_cell(self, weights: np.ndarray) -> scipy.sparse.csr_matrix:
        """The matrix `(cells, free nodes)` that sums each cell's values with these `weights (cells, nodes)`."""
        starts = np.arange(len(self.cells) + 1) * self.nodes.shape[1]
        shape = (len(self.cells), self.expansion.shape[0])
        return scipy.sparse.csr_matrix((weights.ravel(), self.nodes.ravel(), starts), shape) @ self.expansion

    def summed(self, factors: np.ndarray) -> scipy.sparse.csr_matrix:
        """This rank's share `(free nodes, free nodes)` of the cells' matrices, each times its factor."""
        count, size = self.nodes.shape[1], self.expansion.shape[0]
        places = np.repeat(self.nodes, count, axis=1).ravel(), np.tile(self.nodes, count).ravel()
        matrix = scipy.sparse.csr_matrix(((self.matrices * factors[:, None, None]).ravel(), places), (size, size))
        return (self.expansion.T @ matrix @ self.expansion).tocsr()


class PhaseField:
    """One step's problem, from the accepted damage `lower`. `widths` h and each `drive` have a row for every leaf."""

    def __init__(self, integrals: Integrals, softening: Softening, widths: np.ndarray, lower: np.ndarray) -> None:
        band, self._cells, self._integrals = integrals.band, integrals.cells, integrals
        cells, rows = band.cells, integrals.cells
        self._softening, self._free = softening, cells.space.free
        self.lower, self.upper = lower, np.where(band.held, lower, MOST_DAMAGE)
        self._newton = Newton(self._free.comm, lower, _SETTLED, _LONGEST_MOVE, lower, self.upper)
        self._correction = 1 / (1 + widths[rows] / (np.pi * band.length))
        toughness = cells.fracture_energy[rows] * self._correction
        self._a1 = 4 * cells.characteristic_length[rows] * self._correction / (np.pi * band.length)
        self._means = integrals.by_cell(cells.weights[rows] / cells.volumes[rows, None])
        self._spreading = self._means.T.tocsr()
        self._c = integrals.by_cell(integrals.vectors).T @ toughness
        self._a = integrals.summed(toughness)

    def _total(self, share: float) -> float:
        return reductions.total(self._free.comm, share)

    def dissipation(self, d: np.ndarray) -> float:
        return self._total(d @ (self._c + self._a @ d / 2))

    def _drive_slopes(self, drive: np.ndarray, d: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradients of the driven term and of D, and the second derivative of the first in each cell."""
        _, slope, curvature = self._softening.degradation(self._means @ d, self._a1)
        gradients = np.column_stack([self._spreading @ (drive * slope), self._c + self._a @ d])
        driven, resisting = self._free.sharing.reduce(gradients).T
        return driven, resisting, np.maximum(drive * curvature, 0)

    def _energy(self, drive: np.ndarray, d: np.ndarray) -> float:
        omega = self._softening.degradation(self._means @ d, self._a1)[0]
        return self._total(drive @ omega + d @ (self._c + self._a @ d / 2))

    def _response(self, curvature: np.ndarray, moving: np.ndarray, force: np.ndarray) -> np.ndarray:
        """H^-1 force on the `moving` nodes."""
        spreading = self._spreading[moving]
        weighted = scipy.sparse.csr_matrix(
            (spreading.data * curvature[spreading.indices], spreading.indices, spreading.indptr), spreading.shape
        )
        result = np.zeros_like(force)
        hessian = self._a[moving][:, moving] + weighted @ spreading.T
        result[moving] = descent_direction(self._free.restricted(moving), hessian, force[moving])
        return result

    def minimum(self, drive: np.ndarray, d: np.ndarray) -> np.ndarray:
        """By Newton's method from `d`."""
        drive = drive[self._cells]

        def linearised(d: np.ndarray) -> Linearised:
            driven, resisting, curvature = self._drive_slopes(drive, d)
            return driven + resisting, partial(self._response, curvature)

        return self._newton.minimum(partial(self._energy, drive), linearised, d)

    def grown(self, drive: np.ndarray, d: np.ndarray, factor: float, growth: float) -> tuple[np.ndarray, float]:
        """The damage that dissipates `growth`, and the factor m on the drive that causes it, from guesses of both.

        D rises with m, so Newton's method on m keeps a bracket, and halves that when it would leave it.
        """
        target, low, high = self.dissipation(self.lower) + growth, 0.0, math.inf
        for _ in range(_MOST_SEARCHES):
            d = self.minimum(factor * drive, d)
            miss = target - self.dissipation(d)
            low, high = (factor, high) if miss > 0 else (low, factor)
            driven, resisting, curvature = self._drive_slopes(factor * drive[self._cells], d)
            moving = self._newton.inactive(d, driven + resisting)
            if not reductions.count(self._free.comm, moving):
                factor = low = self._first_to_move(factor, driven, resisting, d)
                driven, resisting, curvature = self._drive_slopes(factor * drive[self._cells], d)
                moving = self._newton.inactive(d, (1 + 1e-9) * driven + resisting)
            rate = self._response(curvature, moving, -driven / factor)
            slope = self._free.dot(resisting, rate)
            change = miss / slope if slope > 0 else math.copysign(math.inf, miss)
            if abs(miss) <= _MISS * growth and abs(change) <= _MISS * factor:
                return np.clip(d + change * rate, self.lower, self.upper), factor + change
            if high - low <= 1e-12 * factor:
                return d, factor
            wanted = float(np.clip(factor + change, factor / 2, 2 * factor))
            if not low < wanted < high:
                wanted = (low + high) / 2
            d, factor = np.clip(d + (wanted - factor) * rate, self.lower, self.upper), wanted
        raise NumericalError("no load was found that makes the crack grow as far as the step asks")

    def _first_to_move(self, factor: float, driven: np.ndarray, resisting: np.ndarray, d: np.ndarray) -> float:
        """The factor at which the first node's damage rises."""
        candidates = (d < self.upper) & (resisting > 0)
        fraction = reductions.largest(self._free.comm, -driven[candidates] / resisting[candidates])
        if not fraction > 1e-12:
            raise NumericalError("no part that may crack is in tension")
        return factor / fraction

    def degradations(self, d: np.ndarray) -> np.ndarray:
        """omega in every leaf. Not collective."""
        omega = np.ones(len(self._integrals.band.fine))
        omega[self._cells] = self._softening.degradation(self._means @ d, self._a1)[0]
        return omega

    def areas(self, d: np.ndarray) -> np.ndarray:
        """The crack's area in every leaf. Not collective."""
        integrals, areas = self._integrals, np.zeros(len(self._integrals.band.fine))
        values = (integrals.expansion @ d)[integrals.nodes]
        halves = np.einsum("cab,cb->ca", integrals.matrices, values) / 2
        areas[self._cells] = self._correction * np.einsum("ca,ca->c", values, integrals.vectors + halves)
        return areas
