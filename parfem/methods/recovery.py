"""A solution's result fields, by Zienkiewicz and Zhu's patch recovery of its gradient. Every function is collective."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from parfem.fem.batch import node_batches, single_node_batches
from parfem.fem.recovery import patch_recovery
from parfem.models.kinematics import TEMPERATURE
from parfem.parallel import reductions
from parfem.parallel.errors import collective
from parfem.parallel.kept import kept

if TYPE_CHECKING:
    from parfem.methods.solution import Solution


@kept
def recovered_gradient(solution: Solution) -> np.ndarray:
    space, target, kinematics = solution.space, solution.region_space, solution.problem.kinematics
    shape = kinematics.gradient_shape(solution.problem.model.components, space.dim)
    size = math.prod(shape)
    values = patch_recovery(space, target, lambda batch: solution.gradient(batch).reshape(*batch.size, size), size)
    return kinematics.with_symmetry(values.reshape(-1, *shape), target)


def nodal_results(solution: Solution) -> dict[str, np.ndarray]:
    recovered, space, target = solution.recovered_gradient(), solution.space, solution.region_space
    # One cell of each node is enough, but only whole cells show whether a material's jump touches them.
    in_all_cells = solution.problem.materials.jump or len(space.forest.shapes) > 1
    fields: dict[str, np.ndarray] = {}
    others = solution.pressing.fields() if solution.pressing and solution.boundary.contacts else {}
    others |= {TEMPERATURE: solution.heat.u} if solution.heat else {}
    with collective(space.comm):
        for batch in node_batches(space) if in_all_cells else single_node_batches(space, *target.one_use()):
            nodes = target.cell_nodes[batch.cells[:, None], batch.views[:, None] + np.arange(batch.size[1])]
            more = {name: field.at(batch) for name, field in others.items()}
            for name, values in (solution.results_at(batch, recovered[nodes]) | more).items():
                if name not in fields:
                    fields[name] = np.zeros((target.size, values.shape[2]))
                fields[name][nodes] = values
    empty = reductions.first_given(space.comm, {name: values[:0] for name, values in fields.items()})
    # A master of a hanging node may lie on other ranks' cells only.
    return {name: target.sharing.copy_from(target.owners, values) for name, values in (fields or empty).items()}
