"""The forest's invariants under random sequences of operations, checked against plain geometry."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from parfem import Field, Space, cell_batches
from parfem.fem.batch import facet_batches
from parfem.mesh.coarsen import coarsen
from parfem.mesh.ghosts import Ghosts
from parfem.mesh.partition import imbalance, move, rebalance
from parfem.mesh.refine import refine
from parfem.mesh.sides import Sides
from parfem.parallel import reductions
from tests.support.cases import MESHES, gathered, irregular_forest, random_values, randomly_refined

OPERATIONS = st.lists(
    st.tuples(st.sampled_from(["refine", "refine", "coarsen", "rebalance", "crowd"]), st.integers(0, 999)),
    min_size=2,
    max_size=7,
)


def apply(forest, operation, seed):
    values = random_values(forest, seed)
    if operation == "refine":
        return refine(forest, values < min(0.4, 12 / forest.cell_count))
    if operation == "coarsen":
        return coarsen(forest, values < 0.93)
    if operation == "rebalance":
        return rebalance(forest, 0.01 + values**8)
    # Random cuts split families and, as they often coincide, leave ranks empty.
    cuts = np.sort(np.random.default_rng(seed).choice([0, 1, 2, 3], forest.comm.size - 1) * forest.cell_count // 3)
    numbers = reductions.offsets(forest.comm, len(forest))[forest.comm.rank] + np.arange(len(forest))
    return move(forest, np.searchsorted(cuts, numbers, side="right"))


def measures(forest):
    space, leaves = Space(forest), forest.leaves
    result = {}
    for name, cells in [("all", None), *((n, np.flatnonzero(forest.cells_in([n]))) for n in ("left", "low"))]:
        result[name] = sum(batch.weights.sum() for batch in cell_batches(space, 3, cells))
    for name in ("xmin", "boundary"):
        result[name] = sum(batch.weights.sum() for batch in facet_batches(space, 3, *forest.facets_in([name])))
    result = {name: reductions.total(forest.comm, value) for name, value in result.items()}
    # Edges and points have many cells, so their sets are checked by position.
    on_axis, at_origin = (forest.sets.labels_in([name], [0, 1])[leaves.labels] for name in ("axis", "origin"))
    for shape, cells in forest.by_shape():
        x = shape.tabulate(1, shape.centres)[0] @ leaves.geometry[cells, : len(shape.corners)]
        assert (on_axis[cells, : x.shape[1]] == (x[..., 1:] == 0).all(axis=-1)).all()
        assert (at_origin[cells, : x.shape[1]] == (x == 0).all(axis=-1)).all()
    return result


def touching_pairs(forest):
    """All pairs of leaves that have in common a point of a lattice of quarters, by global number."""
    x, owner = [], []
    start = reductions.offsets(forest.comm, len(forest))[forest.comm.rank]
    for shape, cells in forest.by_shape():
        points = np.array(list(itertools.product(np.arange(5) / 4, repeat=shape.dim)))
        points = points[points.sum(axis=1) <= 1] if shape.simplex else points
        x.append(
            (shape.tabulate(1, points)[0] @ forest.leaves.geometry[cells, : len(shape.corners)]).reshape(-1, shape.dim)
        )
        owner.append(np.repeat(start + cells, len(points)))
    x, owner = (gathered(forest.comm, np.concatenate(parts)) for parts in (x, owner))
    return np.unique(owner[KDTree(x).query_pairs(1e-11, output_type="ndarray")], axis=0)


def polynomial(forest, degree):
    """A complete polynomial, which multilinear cells of that degree hold too."""
    return lambda x: (0.3 + x @ [1, -2, 0.7][: forest.dim]) ** degree + x[..., 0]


def constraints(space):
    """Each hanging node's masters and weights, by key."""
    matrix, keys = space.constraints, space.keys[:, 0].tolist()
    rows = {
        keys[space.free.size + row]: {keys[c]: w for c, w in zip(matrix.columns[a:b], matrix.weights[a:b])}
        for row, (a, b) in enumerate(itertools.pairwise(matrix.starts))
    }
    merged = {}
    for part in space.comm.allgather(rows):
        for key, row in part.items():
            assert merged.setdefault(key, row) == row
    assert not merged.keys() & set(keys[: space.free.size])
    return merged


def check_continuity(space):
    """A field of random free values must agree on the two sides of every facet."""
    from parfem.fem.batch import view_batches

    field = Field(space, space.expand(space.keys[: space.free.size, :1] / 2.0**61))
    sides = Sides(space.forest)
    low, high = np.full((2, sides.sharing.size, 4), np.inf)
    for batch in view_batches(space, 2, sides.cells, sides.views):
        values = np.resize(field.at(batch)[..., 0].T, (4, len(batch))).T
        np.minimum.at(low, sides.pieces[batch.rows], values)
        np.minimum.at(high, sides.pieces[batch.rows], -values)
    assert abs(sides.sharing.reduce(low, np.minimum) + sides.sharing.reduce(high, np.minimum)).max(initial=0) < 1e-12
    counts = sides.sharing.reduce(np.bincount(sides.pieces, minlength=sides.sharing.size))[sides.pieces]
    outer = space.forest.sets.labels_in(["boundary"], [space.dim - 1])[
        space.forest.leaves.labels[sides.cells, sides.facets]
    ]
    assert (counts == 2 - outer).all()


def follow(comm, shape, degree, operations):
    forest = irregular_forest(comm, shape)
    first, function = measures(forest), polynomial(forest, degree)
    field, roots = Field.interpolating(Space(forest, degree), function), forest.leaves.root
    for operation, seed in operations:
        forest, transfer = apply(forest, operation, seed)
        field, roots = field.transferred(transfer, Space(forest, degree)), transfer.cell_values(roots)

    assert first["all"] == pytest.approx(1)
    assert measures(forest) == pytest.approx(first, rel=1e-12)
    assert (roots == forest.leaves.root).all()
    order = gathered(comm, np.column_stack([forest.leaves.root, forest.leaves.path]))
    assert list(map(tuple, order)) == sorted(set(map(tuple, order)))
    level, pairs = gathered(comm, forest.leaves.level), touching_pairs(forest)
    assert abs(np.diff(level[pairs])).max() <= 1

    start = reductions.offsets(comm, len(forest))[comm.rank]
    mine = (pairs >= start) & (pairs < start + len(forest))
    assert set(pairs[~mine & mine[:, ::-1]]) <= set(Ghosts(forest).values(start + np.arange(len(forest))))

    for reproduced in (field, Field.interpolating(field.space, function)):
        for batch in cell_batches(field.space, 4):
            assert abs(reproduced.at(batch)[..., 0] - function(batch.x)).max() < 1e-11
    check_continuity(field.space)
    return order.tolist(), field.space.free.total, constraints(field.space)


@pytest.mark.parametrize("shape", MESHES)
@settings(max_examples=14)
@given(ranks=st.sampled_from([5, 2, 3, 4]), degree=st.sampled_from([2, 1]), operations=OPERATIONS)
def test_invariants_hold_and_nothing_depends_on_the_partition(mpi, shape, ranks, degree, operations):
    assert mpi(ranks, follow, shape, degree, operations) == mpi(1, follow, shape, degree, operations)


def refine_and_undo(comm, shape, seed):
    before = randomly_refined(irregular_forest(comm, shape), 2, seed, 0.2)
    forest, transfer = refine(before, random_values(before, seed + 9) < 0.15)
    new = forest.leaves.level > transfer.cell_values(before.leaves.level)
    forest, transfer = apply(forest, "crowd", seed)
    after, _ = coarsen(forest, transfer.cell_values(new))
    for name, array in before.leaves.arrays().items():
        assert np.array_equal(gathered(comm, array), gathered(comm, after.leaves.arrays()[name])), name


@pytest.mark.parametrize("shape", MESHES)
@settings(max_examples=8)
@given(ranks=st.sampled_from([5, 1, 2, 3, 4]), seed=st.integers(0, 999))
def test_coarsening_undoes_refining(mpi, shape, ranks, seed):
    mpi(ranks, refine_and_undo, shape, seed)


def weighted_imbalance(comm):
    forest = randomly_refined(irregular_forest(comm, "tetrahedron", 4), 3)
    weights = 1 + 9 * (forest.centres[:, 0] < 0.3)
    forest, transfer = rebalance(forest, weights)
    return forest.cell_count / comm.size, imbalance(forest, transfer.cell_values(weights)), imbalance(forest)


def test_rebalancing_evens_out_weights(mpi):
    cells, weighted, by_count = mpi(5, weighted_imbalance)
    assert cells > 1000 and weighted < 1.005 and by_count > 1.2
