"""Rules of the forest that random meshes rarely put to the test."""

import numpy as np
import pytest
from mpi4py import MPI

import parfem
from parfem.mesh.adapt import refine_uniformly
from parfem.mesh.sets.facet_sets import with_boundary_set
from tests.support.cases import irregular_forest


def square(shape):
    return parfem.box(MPI.COMM_SELF, [0, 0], [1, 1], [1, 1], shape)


def test_a_leaf_that_touches_the_middle_of_an_edge_splits_its_neighbour():
    forest, _ = parfem.adapt(square("triangle"), np.array([True, False]))
    forest, _ = parfem.adapt(forest, forest.leaves.child == 3)
    assert np.bincount(forest.leaves.level).tolist() == [0, 7, 4]


def test_a_family_stays_split_if_a_set_ends_inside_its_parent():
    forest = with_boundary_set(refine_uniformly(square("quadrilateral")), "half", lambda x: x.sum(axis=-1) < 0.6)
    merged, _ = parfem.adapt(forest, np.zeros(4, bool), np.ones(4, bool))
    assert len(merged) == 4 and len(merged.facets_in(["half"])[0]) == 2


def test_a_merged_family_takes_the_mean_of_numbers_and_the_largest_of_counts():
    _, transfer = parfem.adapt(refine_uniformly(square("quadrilateral")), np.zeros(4, bool), np.ones(4, bool))
    assert transfer.cell_values(np.array([1.0, 2, 3, 10])) == [4] and transfer.cell_values(np.arange(4)) == [3]


def test_a_tetrahedron_is_split_along_its_shortest_inner_diagonal():
    a, b, c, d = irregular_forest(MPI.COMM_SELF, "tetrahedron").leaves.geometry.swapaxes(0, 1)
    used, *others = (np.linalg.norm(diagonal, axis=1) for diagonal in (a + c - b - d, a + b - c - d, a + d - b - c))
    assert used == pytest.approx(np.min([used, *others], axis=0), rel=1e-4)
