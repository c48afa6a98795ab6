from itertools import permutations, product

import numpy as np
import pytest

from parfem.mesh.roots.node_sets import EDGES, covered_sets, entity_keys
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock, MeshSet, RootMesh

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def grid(cell_type, *counts):
    """Unit boxes, each a cell or split into simplices. Every half-integer point is a node, used or not."""
    shape, corners = CELL_TYPES[cell_type]
    dim = len(counts)
    if shape in ("triangle", "tetrahedron"):
        cells = [np.cumsum([[0] * dim, *steps], axis=0) for steps in permutations(np.eye(dim, dtype=int))]
    else:
        cells = [np.array(SQUARE if dim == 2 else [(x, y, z) for z in (0, 1) for x, y in SQUARE])]
    edges = np.array(EDGES[shape])
    cells = np.array([np.vstack([2 * cell, cell[edges].sum(axis=1)]) for cell in cells])
    cells = cells if cell_type[-1].isdigit() else cells[:, :corners]
    places = np.concatenate([cells + 2 * np.array(box) for box in product(*map(range, counts))])
    lattice = [2 * count + 1 for count in counts]
    nodes = np.ravel_multi_index(tuple(np.moveaxis(places, 2, 0)), lattice)
    return RootMesh(np.array(list(product(*map(range, lattice)))) / 2, [CellBlock(cell_type, nodes)])


def cover(mesh, where, *other_sets):
    """The size in each dimension of what the nodes in use that satisfy `where` cover."""
    nodes = np.intersect1d(np.flatnonzero(where(*mesh.points.T)), mesh.blocks[0].nodes)
    sets = covered_sets(RootMesh(mesh.points, mesh.blocks, [*other_sets, MeshSet("a", 0, nodes[:, None], True)]))
    assert all(each.name == "a" and not each.node_set for each in sets)
    return {each.dimension: len(each.members) for each in sets}


def test_without_node_sets_the_cells_are_not_looked_at():
    plain = MeshSet("a", 1, np.array([[0, 1]]))
    (same,) = covered_sets(RootMesh(np.zeros((2, 2)), None, [plain]))
    assert same is plain


@pytest.mark.parametrize(
    ("cell_type", "per_box"), [("tetra", 2), ("tetra10", 2), ("hexahedron", 1), ("hexahedron20", 1)]
)
class TestSolids:
    def test_a_face_an_edge_and_a_point(self, cell_type, per_box):
        def where(x, y, z):
            return (x == 0) | ((y == 0) & (z == 0)) | (x + y + z == 9)

        assert cover(grid(cell_type, 3, 3, 3), where) == {2: 9 * per_box, 1: 3, 0: 1}

    @pytest.mark.parametrize("far", [0, 3])
    def test_two_faces_do_not_spill_onto_a_third(self, cell_type, per_box, far):
        assert cover(grid(cell_type, 3, 3, 3), lambda x, y, z: (x == 0) | (y == far)) == {2: 18 * per_box}

    def test_the_rim_of_a_face_is_edges_only(self, cell_type, per_box):
        assert cover(grid(cell_type, 3, 3, 3), lambda x, y, z: (z == 0) & ((x % 3 == 0) | (y % 3 == 0))) == {1: 12}

    def test_part_of_the_side_of_one_layer(self, cell_type, per_box):
        assert cover(grid(cell_type, 4, 2, 1), lambda x, y, z: (y == 0) & (x >= 1) & (x <= 3)) == {2: 2 * per_box}


@pytest.mark.parametrize("cell_type", ["triangle", "triangle6", "quad", "quad8"])
class TestPlanes:
    def test_no_chord_cuts_a_corner(self, cell_type):
        assert cover(grid(cell_type, 3, 3), lambda x, y: (x == 0) | (y == 3)) == {1: 6}

    def test_an_interior_line(self, cell_type):
        assert cover(grid(cell_type, 3, 3), lambda x, y: x == 1) == {1: 3}

    def test_points_on_opposite_sides_stay_points(self, cell_type):
        assert cover(grid(cell_type, 2, 1), lambda x, y: (x == 1) & (y % 1 == 0)) == {0: 2}


def test_mid_side_nodes_tell_which_sides_of_one_layer_are_listed():
    assert cover(grid("hexahedron20", 2, 2, 1), lambda x, y, z: z % 1 == 0) == {2: 8}


def test_merges_with_a_set_of_the_same_name():
    existing = MeshSet("a", 1, np.array([[2, 0], [0, 10]]))
    assert cover(grid("quad", 2, 2), lambda x, y: x == 0, existing) == {1: 3}


def test_keys_do_not_overflow():
    big = 2**32 - 1
    keys = entity_keys(np.array([[0, 5, 6, big], [1, 5, 6, big], [big, 6, 5, 0]]))
    assert keys[0] == keys[2] != keys[1]
