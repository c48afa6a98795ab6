"""The equilibrium of linear bodies in contact, by a semi-smooth Newton method. Collective."""

import math

import numpy as np

from parfem.fem.block_matrix import BlockMatrix
from parfem.methods.contact.assembly import Assembly
from parfem.methods.linearised import Linearised
from parfem.solvers.linear import DEFAULT_RTOL, Tolerance
from parfem.solvers.newton import exact_line_search

_MOST_STEPS, _FORCING = 200, 0.01
_CONTRACTION = 1 / 3  # what a step leaves of the error, at most, while going on to rounding is cheap
_OF_THE_ACCURACY = 0.01
_PATIENCE, _WARY = 5, 0.1  # steps that must halve the error; and else what is left of it before the law is renewed


def equilibrium(
    body: Linearised, assembly: Assembly, matrix: BlockMatrix, load: np.ndarray, u: np.ndarray, wanted: Tolerance
) -> np.ndarray | None:
    """K u + the contacts' forces = `load`, from a `u` with the prescribed values. None if that is not found.

    Each step also renews the multipliers and the bounds of friction, until that stalls. Then each such law is solved
    before the next. The size of a law's first step, in the energy norm, is taken for the error before it.
    """
    sizes, points, times = list[float](), assembly.points, lambda x: body.space.free.sharing.reduce(matrix @ x)
    firsts, renewed, is_wary = list[float](), 0, False
    for _ in range(_MOST_STEPS):
        is_wary |= len(sizes) > _PATIENCE and min(sizes[-_PATIENCE:]) > min(sizes[:-_PATIENCE]) / 2
        renews = not is_wary or renewed == len(sizes) or sizes[-1] <= _WARY * max(sizes[renewed:])
        renewed = len(sizes) if renews else renewed
        with body.stopwatch("assemble"):
            inner = times(u)
            if (settled := assembly.settled(u, load, inner, 0 if renews else math.inf)) is not u:
                u, inner = settled, times(settled)
            jump = points.jump @ u
            norm = math.sqrt(
                abs(body.dot(u, inner)) + points.integral(assembly.touch.pressures(jump) ** 2 / points.penalties)
            )
            if sizes and not assembly.is_in_doubt and renews and _is_met(firsts, norm, wanted):
                return u
            if sizes and renews:
                assembly.augment(u)
            residual = body.boundary.constraints.unheld_part(load - inner - assembly.forces(u))
            tangent = assembly.added_to(matrix, u)
        body.take(tangent)
        step = body.response(residual, _FORCING)
        with body.stopwatch("assemble"):
            sizes.append(math.sqrt(max(body.dot(residual, step), 0)))
            firsts += sizes[-1:] * renews
            u = u + _distance(assembly, jump, step, body.dot(step, inner - load), body.dot(step, times(step))) * step
    return None


def _distance(assembly: Assembly, jump: np.ndarray, step: np.ndarray, first_slope: float, curvature: float) -> float:
    """Along a `step`, to the least energy. The slope and curvature are those of the bodies and their loads."""
    points, change = assembly.points, assembly.points.jump @ step

    def slope(distance: float) -> float:
        return (
            first_slope + distance * curvature + points.integral(assembly.stresses(jump + distance * change) * change)
        )

    return 1.0 if assembly.is_in_doubt else min(exact_line_search(slope, 2.0), 2.0)


def _is_met(sizes: list[float], norm: float, wanted: Tolerance) -> bool:
    allowed = max(
        wanted.energy or 0, wanted.reduction * sizes[0], (wanted.rtol or DEFAULT_RTOL) * max(norm, sizes[0] / 100)
    )
    is_slow = len(sizes) > 1 and sizes[-1] > _CONTRACTION * sizes[-2] and wanted.rtol is None
    return _CONTRACTION * sizes[-1] <= allowed or (is_slow and sizes[-1] <= _OF_THE_ACCURACY * wanted.accuracy * norm)
