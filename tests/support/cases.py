"""Small meshes and cases."""

import numpy as np

import parfem
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh
from parfem.mesh.roots.scatter import scatter
from parfem.parallel import reductions
from tests.support import EXAMPLES

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
MESHES = [*SHAPES, "mixed"]


def dim_of(shape):
    return 3 if shape in ("tetrahedron", "hexahedron") else 2


def example(name):
    return EXAMPLES / name / f"{name}.toml"


def unit_box(shape, cells=2, **more):
    """The [mesh] section of a unit square or cube."""
    dim = dim_of(shape)
    return {"box": {"lower": [0] * dim, "upper": [1] * dim, "cells": [cells] * dim, "shape": shape}, **more}


def summary_of(comm, case, *overrides, output=None):
    """Run a case, given as a dictionary or a path."""
    case = parfem.Case.from_dict(case) if isinstance(case, dict) else case
    return parfem.run(case, output, overrides=overrides, comm=comm).summary


def cycles_of(comm, case, *overrides):
    return summary_of(comm, case, *overrides)["cycles"]


def rate(cycles, key="error", last=3):
    """The slope of log(key) against log(unknowns) over the last cycles. A key such as "errors.u_l2" reaches inside."""
    first, _, second = key.partition(".")
    values = [cycle[first][second] if second else cycle[first] for cycle in cycles[-last:]]
    return np.polyfit(np.log([cycle["dofs"] for cycle in cycles[-last:]]), np.log(values), 1)[0]


def irregular_mesh(shape, cells=2, seed=0):
    """A unit square or cube with moved inner vertices, cells turned at random, and sets of every dimension."""
    from mpi4py import MPI

    from parfem.io.xdmf import _vtk_nodes

    random, dim = np.random.default_rng(seed), dim_of(shape)
    grid = parfem.box(
        MPI.COMM_SELF, [0] * dim, [1] * dim, [cells] * dim, "quadrilateral" if shape == "mixed" else shape
    )
    space = parfem.Space(grid)
    points = space.coordinates.copy()
    nodes = _vtk_nodes(space, points, grid.shapes[0], np.arange(len(grid)))
    facets = np.array([space.cell_nodes[c, grid.shapes[0].entities[f]] for c, f in zip(*grid.facets_in(["xmin"]))])
    edge = np.flatnonzero((points[:, 1:] == 0).all(axis=1))
    edge = edge[np.argsort(points[edge, 0])]
    points += random.uniform(-0.15, 0.15, points.shape) / cells * ((points > 0) & (points < 1))
    for row in nodes:
        turns = random.integers(4)
        if grid.shapes[0].simplex:
            row[:] = random.permutation(row)
        else:
            row[:] = np.roll(row.reshape(-1, 4), turns, axis=1)[:, :: random.choice([1, -1])].ravel()
    names = {"triangle": "triangle", "tetrahedron": "tetra", "hexahedron": "hexahedron"}
    blocks = [CellBlock(names.get(shape, "quad"), nodes)]
    if shape == "mixed":
        cut = nodes[::2]
        blocks = [CellBlock("quad", nodes[1::2]), CellBlock("triangle", np.vstack([cut[:, :3], cut[:, [0, 2, 3]]]))]
    centres = np.concatenate([points[block.nodes].mean(axis=1) for block in blocks])
    sets = [
        MeshSet("left", dim, np.flatnonzero(centres[:, 0] < 0.5)),
        MeshSet("low", dim, np.flatnonzero(centres[:, 1] < 0.5)),
        MeshSet("xmin", dim - 1, facets),
        MeshSet("axis", 1, np.column_stack([edge[:-1], edge[1:]])),
        MeshSet("origin", 0, edge[:1, None]),
    ]
    return RootMesh(points, blocks, sets)


def irregular_forest(comm, shape, cells=2, seed=0):
    return scatter(comm, irregular_mesh(shape, cells, seed) if comm.rank == 0 else None)


def random_values(forest, seed):
    """A number in [0, 1) for each leaf, which depends on the leaf and the seed but not on the partition."""
    from parfem.mesh.keys import PRIME, scramble

    leaves = forest.leaves
    return scramble(scramble(leaves.root * 64 + leaves.level + (seed << 32))[:, 0] ^ leaves.path)[:, 1] / PRIME


def randomly_refined(forest, times=2, seed=0, fraction=0.3):
    """Refine about this fraction of the leaves each time. Short of all, that always leaves hanging nodes."""
    comm, partial = forest.comm, fraction < 1 and forest.cell_count > 1
    for step in range(times):
        values, level = random_values(forest, seed + step), forest.leaves.level
        marked = values < fraction
        if partial:
            marked &= values != reductions.largest(comm, values[level == reductions.smallest(comm, level)])
            marked |= values == reductions.smallest(comm, values[level == reductions.largest(comm, level)])
        forest, _ = parfem.adapt(forest, marked)
    assert not (times and partial) or reductions.count(comm, len(forest.interfaces))
    return forest


def gathered(comm, array):
    """All ranks' rows, in the forest's order, on every rank."""
    return np.concatenate(comm.allgather(array))
