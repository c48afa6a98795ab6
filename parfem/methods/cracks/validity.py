"""Refusing a tip whose domain integral would give a wrong number."""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.rules import view_corner_weights
from parfem.fem.space import Space
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.cracks.disc import disc_facet_batches
from parfem.methods.cracks.intensity import elastic_constants
from parfem.methods.cracks.tip import Tip
from parfem.methods.problem import Problem
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective

# A face may open by this slope, and a length may be off by this fraction of the radius.
_WEDGE, _ROUNDING = 0.02, 1e-3


def require_valid_disc(problem: Problem, space: Space, tip: Tip) -> None:
    """The disc holds one material and meets no boundary but the faces and, if symmetric, the mirror. Collective."""
    boundary = problem.boundary(space, 1.0)
    behind, ahead, others = _boundary_in_disc(boundary, tip)
    if behind < _ROUNDING:
        raise InputError(
            f"{tip.key}: no free face runs back from the tip {tip.at.tolist()}; "
            "check tip, and direction, which points the way that the crack would grow"
        )
    if others:
        raise InputError(
            f"{tip.key}.radius: the disc meets a boundary that is neither a free face behind the tip nor a line of "
            "symmetry ahead of it; reduce it, or check tip and direction"
        )
    if (ahead > _ROUNDING) != tip.symmetric:
        found, cure = ("both sides", "false") if tip.symmetric else ("one side", "true")
        raise InputError(f"{tip.key}.symmetric: the mesh holds {found} of this crack; set symmetric = {cure}")
    expected = (1, 1) if tip.symmetric else (2, 0)
    if not np.allclose((behind, ahead), expected, rtol=0, atol=2 * _ROUNDING):
        raise InputError(
            f"{tip.key}.radius: the crack does not run from the tip to the disc's rim; reduce it, or check tip"
        )

    z = tip.local(space.coordinates[: space.free.size][boundary.constraints.held_nodes]) / tip.radius
    on_mirror = tip.symmetric & (abs(z.imag) < _ROUNDING) & (z.real > -_ROUNDING)
    if reductions.count(space.comm, (abs(z) < 1 - _ROUNDING) & ~on_mirror):
        raise InputError(f"{tip.key}.radius: the disc holds a support; reduce it")
    elastic_constants(problem, space, tip, 1.0)


def _boundary_in_disc(boundary: AppliedConditions, tip: Tip) -> np.ndarray:
    """In radii, the lengths of the free faces behind the tip and of the mirror ahead; then a count of other facets."""
    sums, facets = np.zeros(3), disc_facet_batches(boundary.space, tip, [EXTERIOR])
    with collective(boundary.space.comm):
        for batch in facets:
            corners = view_corner_weights(batch.shape)[batch.views] @ batch.geometry[:, : len(batch.shape.corners)]
            ends = tip.local(corners) / tip.radius
            start, span = ends[:, 0], ends[:, 1] - ends[:, 0]
            inside = abs(start + span * np.clip(-(start / span).real, 0, 1)) < 1 - _ROUNDING
            in_line = inside & (abs(ends.imag) <= _WEDGE * abs(ends.real) + _ROUNDING).all(axis=1)
            fixed = boundary.fixed_components(batch)
            mirror = in_line & (fixed == (abs(tip.axes[1]) > 1 - _ROUNDING)).all(axis=1) & fixed.any(axis=1)
            sliding = boundary.sliding_labels[boundary.labels(batch)] & ~fixed.any(axis=1)
            mirror, free = mirror | in_line & sliding, in_line & ~fixed.any(axis=1) & ~sliding
            behind, ahead = (np.ptp(np.clip(ends.real, *limits), axis=1) for limits in ((-1, 0), (0, 1)))
            stray = inside & ~(free & (ahead < _ROUNDING) | mirror & (behind < _ROUNDING))
            sums += behind[free].sum(), ahead[mirror].sum(), stray.sum()
    return reductions.combine(boundary.space.comm, sums)
