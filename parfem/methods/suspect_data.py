"""Warnings about a problem that can be solved, but is probably not what was meant. Every function is collective."""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.fem.batch import by_cell, facet_batches
from parfem.mesh.sets.table import AXIS, EXTERIOR
from parfem.methods.problem import Problem
from parfem.models.advection import AdvectionDiffusion
from parfem.models.elasticity import Elasticity
from parfem.models.inelastic import InelasticSolid
from parfem.parallel import reductions
from parfem.parallel.errors import collective, shown_point, warn

_LOCKS_ABOVE = {1: 0.45, 2: 0.49}  # Poisson's ratio, by degree
_GLANCING = 0.1  # the sine of an angle at which flow only seems to cross a faceted wall


def warn_of_locking(problem: Problem, boundary: AppliedConditions) -> None:
    space, model = boundary.space, problem.model
    if not isinstance(model, Elasticity) or model.plane_stress:
        return
    constants = [region["nu"].constant for region in problem.materials.regions]
    nus = by_cell(space, 1, lambda b: problem.materials.at(b, boundary.t)["nu"].max(1)) if None in constants else 0.0
    nu = max([reductions.largest(space.comm, nus), *filter(None, constants)])
    if nu > _LOCKS_ABOVE[space.degree]:
        warn(
            "locking",
            f"at nu = {nu:g} cells of degree {space.degree} lock: they are too stiff, and their stresses scatter; "
            + ("use a metal's value" if isinstance(model, InelasticSolid) else 'use method = "mixed"'),
        )


def warn_of_idle_loads(boundary: AppliedConditions) -> None:
    """A load that acts only along components which are prescribed on its facets goes straight into the reaction."""
    loads = [term for term in boundary.terms if not term.stiffens]
    held = (boundary.support_of_label >= 0).any(axis=1) | boundary.sliding_labels
    for term in (term for term in loads if (boundary.labels_of([term]) & held).any()):
        sums, batches = np.zeros(2), boundary.batches([term])
        with collective(boundary.space.comm):
            for batch in batches:
                forces = batch.weights[..., None] * term.load(batch, boundary.t)
                sums += abs(boundary.unheld(forces, batch)).sum(), abs(forces).sum()
        acting, whole = reductions.combine(boundary.space.comm, sums)
        if acting < 1e-9 * whole:
            warn(
                "idle-load",
                f"{term.key}: its load has no effect, as it acts only in directions that a support holds there; "
                "remove one of the two",
            )


def warn_of_held_axis(problem: Problem, boundary: AppliedConditions) -> None:
    """A ring's axis is a line inside the body, which can carry no force and no heat."""
    forest, along = boundary.space.forest, boundary.components - 1
    if forest.is_revolved and problem.exact is None:
        held = forest.sets.labels_in([AXIS], [1]) & (boundary.support_of_label[:, along] >= 0)
        if reductions.count(forest.comm, len(forest.facets_labelled(held)[0])):
            warn(
                "held-axis",
                "boundary: a value is prescribed on the axis, which is a line inside the body, so its effect fades as "
                "the mesh is refined; leave the axis out, as it needs no entry",
            )


def warn_of_open_inflow(problem: Problem, boundary: AppliedConditions) -> None:
    space, model = boundary.space, problem.model
    if not isinstance(model, AdvectionDiffusion):
        return
    given = (boundary.support_of_label[:, 0] >= 0) | boundary.labels_of(boundary.elastic)
    bare = space.forest.sets.labels_in([EXTERIOR], [space.dim - 1]) & ~given
    parts = [np.empty((0, space.dim + 1))]
    with collective(space.comm):
        for batch in facet_batches(space, 1, *space.forest.facets_labelled(bare)):
            velocity = model.velocity_at(batch, boundary.t)[:, 0]
            inflow = -(velocity * batch.normals[:, 0]).sum(axis=1)
            parts.append(
                np.column_stack([inflow, batch.x[:, 0]])[inflow > _GLANCING * np.linalg.norm(velocity, axis=1)]
            )
    rows = np.concatenate(parts)
    _, at = reductions.largest_with(space.comm, rows[:, 0], rows[:, 1:])
    if at:
        warn(
            "open-inflow",
            f"the flow enters at {shown_point(at)}, where no value is given, so the solution can be far off; "
            "give that boundary a value, or check the sign of physics.velocity",
        )
