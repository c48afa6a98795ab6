"""Where a crack has left its model's range. Everything is collective."""

import numpy as np

from parfem.fem.batch import facet_batches
from parfem.methods.fracture.solution import FractureSolution
from parfem.parallel import reductions
from parfem.parallel.errors import warn

_BROKEN, _IMBALANCE = 0.8, 1.3
_PARALLEL = 0.75  # the square of the cosine between a crack and a face


def warn_of_limits(solution: FractureSolution) -> None:
    extras = solution.extras
    if solution.pressing is not None:
        solution.pressing.warn_of_sliding()
    if extras["max_damage"] <= _BROKEN:
        return
    if (
        not extras["dissipation"] / _IMBALANCE
        < extras["work"] - solution.energy / 2
        < extras["dissipation"] * _IMBALANCE
    ):
        warn(
            "energy-balance",
            f"the work that is not stored differs from the crack's energy by over {_IMBALANCE - 1:.0%}, as after a "
            "jump, or where a crack slides more than it opens; the curve past the peak is uncertain",
        )
    is_broken = solution.space.free_from_cells(solution.after.damage)[:, 0] > _BROKEN
    if reductions.count(solution.space.comm, is_broken & solution.boundary.constraints.is_fixed.all(axis=1)):
        warn(
            "crack-at-support",
            "a crack has reached a clamped place. Along one it costs only half the fracture energy, and a clamp "
            "raises the stress more than a real grip; if the part should not break there, add physics.intact",
        )
    elif _lies_along_a_pulled_face(solution):
        warn(
            "crack-at-support",
            "a crack lies along a face that is pulled, where it costs only half the fracture energy; if the part "
            "should not break there, add physics.intact",
        )


def _lies_along_a_pulled_face(solution: FractureSolution) -> bool:
    """A face that is held at zero may be a plane of symmetry, along which half is right."""
    space, boundary, faces = solution.space, solution.boundary, solution.faces
    is_moved = space.expand(1.0 * (boundary.prescribed != 0).any(axis=1)) > 0
    is_loaded, count = boundary.labels_of([*solution.problem.loads.on_facets, *boundary.elastic]), 0
    cells, facets = space.forest.facets_labelled(is_loaded | boundary.labels_of(solution.problem.supports))
    is_broken = np.isin(cells, faces.rows) & (solution.cell_damage[cells] > _BROKEN)
    for batch in facet_batches(space, 1, cells[is_broken], facets[is_broken]):
        cosines = (batch.normals[:, 0] * faces.normals[np.searchsorted(faces.rows, batch.cells)]).sum(axis=1)
        is_pulled = (
            is_loaded[boundary.labels(batch)] | (batch.interpolate(1.0 * is_moved[batch.nodes, None]) > 0.999)[:, 0, 0]
        )
        count += (is_pulled & (cosines**2 > _PARALLEL)).sum()
    return reductions.count(space.comm, count) > 0
