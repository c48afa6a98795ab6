import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parfem.io.readers import read_mesh
from parfem.mesh.roots.root_mesh import CELL_TYPES
from parfem.readers.jacobians import determinants, jacobians, sample_points
from parfem.readers.straightening import straight_places
from tests.readers.mixed_meshes import EDGES, picked, random_cells, write_mixed_deck
from tests.readers.support import CUBE, refusal, warnings_of, write_deck


def quadratic(corners):
    return np.vstack([corners, *(np.mean(edge, axis=0) for edge in picked(corners, EDGES[len(corners)]))])


TETRAHEDRON = quadratic(CUBE[[0, 1, 3, 4]])


@pytest.mark.parametrize("corners", [CUBE[[0, 1, 3, 4]], CUBE[[0, 1, 3, 4]] * [1, 1, -1], CUBE])
@pytest.mark.parametrize("share", [0.1, 0.24, 0.25])
def test_only_the_node_at_fault_moves_and_only_just_enough(tmp_path, corners, share):
    """det J at the corner is 4 x - 1 for a mid-side node at x."""
    points, node = quadratic(corners), len(corners)
    points[node, 0] = share
    points[node + 1, 1] += 0.02
    mesh = read_mesh(write_deck(tmp_path / "a.inp", points, (f"C3D{len(points)}", [np.arange(len(points)) + 1])))
    assert np.flatnonzero((mesh.points != points).any(axis=1)).tolist() == [node]
    assert 0.25 < mesh.points[node, 0] < 0.28
    assert (
        "element 1 " in warnings_of(mesh)["straightened"]
        and "moving 1 mid-side node" in warnings_of(mesh)["straightened"]
    )


def test_a_valid_cell_stays_as_it_is(tmp_path):
    points = TETRAHEDRON.copy()
    points[4, 0] = 0.251
    mesh = read_mesh(write_deck(tmp_path / "a.inp", points, ("C3D10", [range(1, 11)])))
    assert (mesh.points == points).all() and not mesh.warnings


def test_a_plane_cell(tmp_path):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0.7), (0.5, 0.5), (0, 0.5)]
    mesh = read_mesh(write_deck(tmp_path / "a.inp", points, ("CPS6", [range(1, 7)])))
    assert 0.2 < mesh.points[3, 1] < 0.25
    before, after = (1 / 2 - 2 / 3 * bulge for bulge in (0.7, mesh.points[3, 1]))
    assert f"changes the area by {after / before - 1:.3%}" in warnings_of(mesh)["straightened"]


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_random_tangles_are_undone_without_moving_a_corner(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pushed = {
        (1, 1, 0.5): rng.normal(size=3),
        (0.5, 1, 1): 0.5 * rng.normal(size=3),
        (0.5, 0, 0): np.array([0.4, 0, 0]),
    }
    mesh = read_mesh(
        write_mixed_deck(
            tmp_path / "a.inp", rng, random_cells(rng, (2, 2, 2)), lambda x: np.add(x, pushed.get(x, 0)), 2
        )
    )
    assert list(warnings_of(mesh)) == ["straightened"]
    for block in mesh.blocks:
        shape, corners = CELL_TYPES[block.cell_type]
        found = np.concatenate(
            [determinants(j) for j in jacobians(mesh.points, shape, block.nodes, sample_points(block))]
        )
        assert (found * found[:, :1] > 0).all()
    vertices = (
        np.concatenate([block.nodes[:, :4].ravel() for block in mesh.split.cells])
        if mesh.split
        else block.nodes[:, :corners]
    )
    assert (mesh.points[vertices] % 0.5 == 0).all()


def test_many_tangled_cells_need_order_1(tmp_path):
    points = np.vstack([TETRAHEDRON + np.array([2 * i, 0, 0]) for i in range(40)])
    points[4::10, 0] -= 0.3
    path = write_deck(tmp_path / "a.inp", points, ("C3D10", np.arange(400).reshape(40, 10) + 1))
    assert "and 39 more are tangled" in refusal(path) and "mesh.order = 1" in refusal(path)
    mesh = read_mesh(path, order=1)
    np.testing.assert_allclose(mesh.points, straight_places(mesh), atol=1e-12)
    assert mesh.points[4, 0] == pytest.approx(0.5)
