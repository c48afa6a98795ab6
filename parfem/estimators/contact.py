"""The errors on faces in contact, as each cell's square in the energy norm. Both functions are collective."""

import numpy as np

from parfem.methods.bonded import smooth_tractions
from parfem.methods.solution import Solution
from parfem.parallel.errors import collective


def unmet_pressures(solution: Solution) -> np.ndarray:
    """The recovered stress must match what the contact exerts, which recovery alone does not ask.

    At degree p the misfit on a facet is about p waves, whose energy is its square over the modulus and the wave number.
    """
    boundary, squares = solution.boundary, np.zeros(len(solution.space.forest))
    if not boundary.contacts:
        return squares
    on_contacts = smooth_tractions(solution, boundary.labels_of(boundary.contacts))
    with collective(solution.space.comm):
        for batch, tractions in on_contacts:
            misfit = boundary.unheld(boundary.applied(batch, solution.u) - tractions, batch)
            energies = batch.integrate((misfit**2).sum(axis=2) / solution.modulus(batch))
            np.add.at(squares, batch.cells, energies * batch.facet_diameters / (2 * np.pi * solution.space.degree))
    return squares


def missed_overlaps(solution: Solution) -> np.ndarray:
    """Faces that are apart at all points of a facet may still overlap between them, by as much as their gap bulges."""
    cells = len(solution.space.forest)
    if solution.pressing is None:
        return np.zeros(cells)
    points, touch = solution.pressing.points, solution.pressing.touch
    gaps, x, apart = (
        each.reshape(-1, points.on_a_side, *each.shape[1:])
        for each in (touch.gaps, points.x, touch.gaps - points.across(solution.pressing.jump))
    )
    offsets, bulges = x - x.mean(axis=1, keepdims=True), gaps - gaps.mean(axis=1, keepdims=True)
    rows = np.flatnonzero(np.ptp(gaps, axis=1) > 0)
    bulges[rows] -= (offsets[rows] @ (np.linalg.pinv(offsets[rows], 0.1) @ bulges[rows, :, None]))[..., 0]
    is_open = ~solution.pressing.is_closed.reshape(gaps.shape).any(axis=1)
    overlaps = np.repeat(is_open * np.maximum(2 * np.ptp(bulges, axis=1) - apart.min(axis=1), 0), points.on_a_side)
    return np.bincount(points.cells, points.weights * points.stiffnesses * overlaps**2 / 2, cells)
