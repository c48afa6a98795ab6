"""Materials that jump within a region, as formulas with conditions and arrays of voxels do."""

from dataclasses import replace

import numpy as np

from parfem.fem.batch import Batch, cell_batches, stiffness_order
from parfem.fem.rules import cell_rule
from parfem.fem.space import Space
from parfem.mesh.keys import scramble
from parfem.mesh.separation import separated
from parfem.models.materials import Materials
from parfem.models.properties import Material
from parfem.parallel import reductions
from parfem.parallel.errors import collective


def recovery_space(materials: Materials, space: Space, t: float) -> Space:
    """The space cut apart wherever the material jumps. A cell that a jump runs through stands alone. Collective."""
    if not materials.jump:
        return materials.region_space(space)
    forest, groups = space.forest, np.zeros(len(space.forest), np.int64)
    with collective(space.comm):
        for batch in cell_batches(space, stiffness_order(space, variable=True)):
            pieces = smooth_pieces(materials, batch, t)
            alone = forest.entity_keys(batch.cells, forest.tables.interior[forest.leaves.kind[batch.cells]])[:, 0]
            groups[batch.cells] = np.where((pieces == pieces[:, :1]).all(axis=1), pieces[:, 0], alone)
    # Siblings may part, which a tree cannot hold. So each leaf becomes a root, and no node hangs.
    roots = reductions.offsets(space.comm, len(forest))[space.comm.rank] + np.arange(len(forest))
    leaves = replace(forest.leaves, root=roots, level=0 * forest.leaves.level, path=0 * forest.leaves.path)
    return Space(separated(forest.unguided().with_leaves(leaves), groups), space.degree)


def as_solved(materials: Materials, batch: Batch, t: float) -> Material:
    """The material at a batch's points, but its mean in cells that a jump runs through or touches. Not collective.

    A cell has one strain for both sides of such a jump, and only its mean material turns that into a true stress.
    """
    material = materials.at(batch, t)
    if not materials.jump:
        return material
    inside = Batch(batch.space, cell_rule(batch.shape, stiffness_order(batch.space, True)(batch.shape)), batch.cells)
    pieces = np.hstack([smooth_pieces(materials, inside, t), smooth_pieces(materials, batch, t)])
    smooth = (pieces == pieces[:, :1]).all(axis=1, keepdims=True)
    fractions = inside.weights / inside.weights.sum(axis=1, keepdims=True)
    values, names = materials.at(inside, t), [wanted.name for wanted in materials.properties]
    means = {name: (fractions * values[name]).sum(axis=1, keepdims=True) for name in names}
    return {**material, **{name: np.where(smooth, material[name], means[name]) for name in names}}


def smooth_pieces(materials: Materials, batch: Batch, t: float) -> np.ndarray:
    """A number `(cells, points)` that two points share if the material is smooth between them."""
    region = materials.region_of(batch.space.forest, batch.cells)
    pieces = np.repeat(region[:, None].astype(np.int64), batch.size[1], axis=1)
    for number, values in enumerate(materials.regions):
        rows = region == number
        for step in (step for value in values.values() for step in value.steps):
            bits = np.ascontiguousarray(step(batch.x_inside[rows], t) + 0.0).view(np.int64)
            pieces[rows] = scramble(scramble(pieces[rows])[..., 0] ^ (bits >> 8))[..., 0]
    return pieces
