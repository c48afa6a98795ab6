"""Signorini's condition and Coulomb's friction, as an augmented Lagrangian:

    p = max(0, P + k (n . [u] - gap))
    q = the nearest point to Q + k ([u] - [u]_0)_t within the disc of radius mu p

[u] is the jump of the displacement, and [u]_0 that at the increment's start. The multipliers P and Q are the smoothed p
and q of the iteration before, so the penalty k carries only what smoothing misses. The disc's radius lags too, which
makes each iteration the minimum of a convex energy with a symmetric tangent.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parfem.methods.contact.points import ContactPoints

# Of the secant: the stiffness that a slipping point keeps along its slip, so that a body that slips stays in hand.
_ALONG_THE_SLIP = 0.02


@dataclass(frozen=True)
class Touch:
    """The law within one increment. `multipliers` has P and Q, and `slid` the slip so far, both at the vertices.

    Methods that take a `jump (points, dim)` are not collective, unless they give another `Touch` or a number.
    """

    points: ContactPoints
    gaps: np.ndarray
    origin: np.ndarray
    multipliers: np.ndarray
    slid: np.ndarray
    radii: np.ndarray

    @classmethod
    def untouched(cls, points: ContactPoints) -> Touch:
        count, vertices, dim = len(points.x), points.vertices.free.size, points.dim
        at_vertices = np.zeros((vertices, 1 + dim)), np.zeros((vertices, dim))
        return cls(points, np.zeros(count), np.zeros((count, dim)), *at_vertices, np.zeros(count))

    @cached_property
    def _without_motion(self) -> tuple[np.ndarray, np.ndarray]:
        points, multipliers = self.points, self.points.hats @ self.multipliers
        shears = multipliers[:, 1:] - points.penalties[:, None] * self.origin
        return multipliers[:, 0] - points.penalties * self.gaps, shears

    def trial_pressures(self, jump: np.ndarray) -> np.ndarray:
        """Negative where the faces are apart."""
        return self._without_motion[0] + self.points.penalties * self.points.across(jump)

    def pressures(self, jump: np.ndarray) -> np.ndarray:
        return np.maximum(self.trial_pressures(jump), 0)

    def _trial_shears(self, jump: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And the fractions of them that friction can carry."""
        trial = self.points.along(self._without_motion[1] + self.points.penalties[:, None] * jump)
        sizes = np.sqrt(np.einsum("pi,pi->p", trial, trial))
        return trial, self.radii / np.maximum(np.maximum(sizes, self.radii), 1e-300)

    def shears(self, jump: np.ndarray) -> np.ndarray:
        if not self.radii.any():
            return np.zeros_like(jump)
        trial, fractions = self._trial_shears(jump)
        return fractions[:, None] * trial

    def sticks(self, jump: np.ndarray) -> np.ndarray:
        return self._trial_shears(jump)[1] == 1

    def stresses(self, jump: np.ndarray) -> np.ndarray:
        """p n + q, which resist the jump."""
        return self.pressures(jump)[:, None] * self.points.normals + self.shears(jump)

    def tangents(self, jump: np.ndarray, as_if_stuck: bool = False) -> np.ndarray:
        """The slopes `(points, dim, dim)` of the `stresses`. Where faces with friction only just touch, they stick."""
        points, pressures, (trial, fractions) = self.points, self.trial_pressures(jump), self._trial_shears(jump)
        is_stuck = (fractions == 1) | (pressures == 0) & (points.friction > 0) | (pressures >= 0) & as_if_stuck
        across = points.normals[:, :, None] * points.normals[:, None]
        slip = trial * (~is_stuck / np.maximum(np.linalg.norm(trial, axis=1), 1e-300))[:, None]
        along = np.eye(points.dim) - across - (1 - _ALONG_THE_SLIP) * slip[:, :, None] * slip[:, None]
        tangents = (pressures >= 0)[:, None, None] * across + np.maximum(fractions, is_stuck)[:, None, None] * along
        return points.penalties[:, None, None] * tangents

    def bounded(self, jump: np.ndarray, slack: float = 0.0) -> Touch:
        """With the radii of these pressures, unless they would change by less than the fraction `slack`."""
        radii = self.points.friction * self.pressures(jump)
        return self if self._is_within(slack, radii, self.radii) else replace(self, radii=radii)

    def augmented(self, jump: np.ndarray, slack: float = 0.0) -> Touch:
        """The same for the multipliers of these stresses."""
        stresses = self.points.of_both_sides(np.column_stack([self.pressures(jump), self.shears(jump)]))
        multipliers, hats = self.points.smoothed(stresses), self.points.hats
        multipliers[multipliers[:, 0] <= 0] = 0
        is_near = self._is_within(slack, hats @ multipliers, hats @ self.multipliers)
        return self if is_near else replace(self, multipliers=multipliers)

    def _is_within(self, slack: float, new: np.ndarray, old: np.ndarray) -> bool:
        return slack > 0 and self.points.integral((new - old) ** 2) <= slack**2 * self.points.integral(new**2)

    def slips(self, jump: np.ndarray) -> np.ndarray:
        """How far the faces have slid on each other. Without friction that is all their motion along each other."""
        points = self.points
        slides = (self.pressures(jump) > 0) & ~self.sticks(jump)
        with_friction = points.hats @ self.slid + slides[:, None] * (jump - self.origin)
        return points.along(np.where(points.friction[:, None] > 0, with_friction, jump))

    def accepted(self, jump: np.ndarray) -> Touch:
        """For the next increment."""
        slid = self.points.smoothed(self.slips(jump) - self.points.hats @ self.slid) + self.slid
        return replace(self.augmented(jump), origin=jump, slid=slid)
