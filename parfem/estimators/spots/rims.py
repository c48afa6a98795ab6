"""The vertices at which the traction on a solid jumps: the rims of loads and springs. All is collective.

On a smooth surface a jump in pressure leaves the stress bounded, and a jump in shear makes it grow as the logarithm of
the distance (Johnson, Contact Mechanics, chapter 2). At an outer edge, two faces' tractions fit one stress if
n1 . t2 = n2 . t1. If they do not, the stress there depends on the direction, but is bounded.
"""

from dataclasses import dataclass

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.estimators.spots.facet_corners import FacetCorners
from parfem.fem.batch import Batch
from parfem.methods.solution import Solution

_SMOOTH = np.cos(np.radians(20))  # between the normals on the two sides of a rim


@dataclass(frozen=True)
class Rims:
    """Arrays over the vertices, which are zero away from the rims."""

    jump: np.ndarray  # of the traction
    shear_jump: np.ndarray  # its part along a smooth surface
    within_a_face: np.ndarray  # flags of the rims that lie on no edge
    spring_lengths: np.ndarray  # E / k. Seen from much further away than this, a spring is a clamp


def rims_of(solution: Solution, outer: FacetCorners) -> Rims:
    boundary, dim = solution.boundary, solution.space.dim
    is_unheld = (boundary.support_of_label[outer.labels] < 0).all(axis=1) & ~boundary.sliding_labels[outer.labels]
    tractions = outer.rows(lambda batch: boundary.applied(batch, solution.u), dim)
    shears = tractions - outer.normals * (tractions * outer.normals).sum(axis=1, keepdims=True)
    pieces = np.where(is_unheld, outer.rows(lambda batch: _pieces(boundary, batch)), -1).astype(int)
    is_last = pieces == outer.largest_at_vertices(pieces)[outer.vertices]
    sides = is_unheld & is_last, is_unheld & ~is_last
    (t1, t2), (s1, s2) = ([outer.means_at_vertices(each, side) for side in sides] for each in (tractions, shears))
    n1, n2 = map(outer.mean_normals, sides)
    is_smooth = (n1 * n2).sum(axis=1) > _SMOOTH
    jump = np.where(is_smooth, np.linalg.norm(t1 - t2, axis=1), abs((n1 * t2 - n2 * t1).sum(axis=1)))
    shear_jump = is_smooth * np.linalg.norm(s1 - s2, axis=1)
    # A rim that runs across a facet belongs to all of its corners.
    is_cut = is_unheld & (outer.rows(lambda batch: np.ptp(_pieces(boundary, batch), axis=1, keepdims=True)) > 0)
    across = outer.rows(lambda batch: _jumps_within(boundary.applied(batch, solution.u), batch), 2)
    jump, shear_jump = np.maximum([jump, shear_jump], outer.means_at_vertices(across, is_cut).T)
    firmness = outer.rows(lambda batch: abs(boundary.stiffness(batch)).max(axis=(2, 3)) / solution.modulus(batch))
    firmness = outer.means_at_vertices(firmness[:, None], firmness > 0)[:, 0]
    lengths = np.divide(1, firmness, out=np.zeros_like(firmness), where=firmness > 0)
    return Rims(jump, shear_jump, is_smooth | outer.any_at_vertices(is_cut), lengths)


def _pieces(boundary: AppliedConditions, batch: Batch) -> np.ndarray:
    """A number `(facets, points)` that two points share if the same smooth formulas load both, and 0 if none does."""
    pieces = np.zeros(batch.size, np.int64)
    for number, term in enumerate(boundary.terms, 1):
        acts = np.broadcast_to(boundary.fractions(batch, term)[..., 0] > 0, batch.size)
        steps = [step for formula in term.formulas for step in formula.steps]
        branches = sum(2**n * step(batch.x[acts], boundary.t) for n, step in enumerate(steps))
        pieces[acts] += number**2 * (1 + 7 * np.abs(branches).astype(np.int64) % 1009)
    return pieces % (1 << 30)


def _jumps_within(tractions: np.ndarray, batch: Batch) -> np.ndarray:
    """How far the tractions on each facet lie apart, and how far their shears do: `(facets, 1, 2)`."""
    shears = tractions - batch.normals * (tractions * batch.normals).sum(axis=2, keepdims=True)
    return np.linalg.norm(np.ptp([tractions, shears], axis=2), axis=2).T[:, None]
