"""What the method refuses, before it does any work."""

from collections.abc import Sequence

import numpy as np

from parfem.conditions.condition import Support
from parfem.fem.batch import cell_batches, facet_batches
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.mesh.leaves import deepest_level
from parfem.mesh.limits import BYTES_PER_CELL, require_room
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods.bodies import body_count
from parfem.methods.mhm.traces import Traces
from parfem.methods.problem import Problem
from parfem.models.mhm_elasticity import MhmElasticity
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective

# By local degree, how often a sub-face must be refined before every traction on it does work on some displacement.
_LEVELS_PER_SUBFACE = {1: 2, 2: 1}


def valid_levels(degree: int, levels: int | None, trace_degree: int, subfaces: int) -> int:
    """The given `levels`, or the least for which the skeleton's system has one solution."""
    if trace_degree not in (1, 2):
        why = "constant tractions cannot stop a cell from rotating" if trace_degree == 0 else "it is not supported"
        raise InputError(f"mhm.trace_degree: {trace_degree} is not possible, as {why}; choose 1 or 2")
    least = subfaces + _LEVELS_PER_SUBFACE[degree]
    if levels is not None and levels < least:
        raise InputError(
            f"mhm.levels: {levels} leaves some tractions undetermined at degree {degree} with subfaces = {subfaces}; "
            f"the least valid level is {least}"
        )
    return least if levels is None else levels


def require_room_for(forest: Forest, traces: Sequence[Traces], degree: int, levels: int) -> None:
    """Refuse sub-meshes that are too deep to name, or whose multiscale basis cannot fit in memory. Collective."""
    dim, level = forest.dim, int(reductions.largest(forest.comm, forest.leaves.level))
    if level + levels > deepest_level(dim):
        raise InputError(
            f"mhm.levels: {levels} levels within a cell of level {level} pass the {deepest_level(dim)} that a {dim}D "
            "mesh can have; lower mhm.levels, mhm.subfaces or adapt.max_level"
        )
    numbers = 0
    for of_shape, (shape, cells) in zip(traces, forest.by_shape()):
        nodes = ((degree << levels) + 1) ** dim // (dim * (dim - 1) if shape.simplex else 1)
        tractions = len(shape.facets) * of_shape.size * dim
        numbers += reductions.count(forest.comm, len(cells)) * (nodes * (dim + 1) + 3 * tractions) * tractions
    try:
        require_room(forest.comm, (forest.cell_count << dim * levels) + 8 * numbers // BYTES_PER_CELL)
    except InputError:
        raise InputError(
            f"mhm.levels: {levels} levels on {forest.cell_count:,} cells need over {8 * numbers / 1e9:.3g} GB, more "
            "than the job has; lower mhm.levels, mhm.subfaces or adapt.max_dofs, or run on more nodes"
        ) from None


def require_supports_on_faces(problem: Problem, forest: Forest) -> None:
    """Collective."""
    sets, dim = forest.sets, forest.dim
    for support in (c for c in problem.conditions if isinstance(c, Support)):
        on_facets = sets.labels_in(support.on, [dim - 1])
        stray = (sets.labels_in(support.on, range(dim - 1)) & ~on_facets)[forest.leaves.labels]
        inner = forest.facets_labelled(on_facets & ~sets.labels_in([EXTERIOR], [dim - 1]))[0]
        for found, place in [(stray, "points or edges"), (len(inner), "facets inside the mesh")]:
            if reductions.count(forest.comm, found):
                raise InputError(
                    f"{support.key}: the mhm method cannot prescribe displacements on {place}; "
                    "prescribe them on facets of the boundary"
                )


def require_determined_pressure(problem: Problem, space: Space) -> None:
    """Refuse an incompressible body that no uniform pressure can move. Collective."""
    assert isinstance(problem.model, MhmElasticity)
    comm, body, boundary = space.comm, space.forest.leaves.body, problem.boundary(space, 1.0)
    yields = np.zeros(body_count(space))
    for batch in facet_batches(space, 2, *space.forest.facets_in([EXTERIOR])):
        unheld = abs(batch.normals) * ~boundary.fixed_components(batch)[:, None]
        yields[body[batch.cells[unheld.max(axis=(1, 2)) > 1e-9]]] = 1
    with collective(comm):
        for batch in cell_batches(space, 4):
            compliance, _ = problem.model.split_lambda(problem.materials.at(batch, 1.0))
            yields[body[batch.cells[compliance.any(axis=1)]]] = 1
    if not reductions.combine(comm, yields).all():
        raise InputError(
            "material: at nu = 0.5 a body that is held all round has no unique pressure, which the mhm method needs; "
            'free part of its boundary, use nu = 0.49999, or use method = "mixed"'
        )
