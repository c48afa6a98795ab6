"""Wedges, pyramids, collapsed cells, and hexahedra beside tetrahedra."""

import functools
from collections import Counter

import basix
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parfem.io.inspection import describe, inspect_mesh
from parfem.io.readers import read_mesh
from parfem.mesh.roots.node_sets import covered_sets
from tests.readers.mixed_meshes import EDGES, picked, random_cells, write_mixed_deck
from tests.readers.support import CUBE, places, refusal, write_deck

# Basix's order of a quadratic simplex's nodes, from VTK's.
BASIX_ORDER = {2: [0, 1, 2, 4, 5, 3], 3: [0, 1, 2, 3, 9, 8, 5, 7, 6, 4]}


def measure(x):
    """Of triangles `(n, 6, 3)` or tetrahedra `(n, 10, 3)`, by Basix's shape functions."""
    dim = 2 if x.shape[1] == 6 else 3
    cell = basix.CellType.triangle if dim == 2 else basix.CellType.tetrahedron
    points, weights = basix.make_quadrature(cell, 14 if dim == 2 else 3)
    element = basix.create_element(basix.ElementFamily.P, cell, 2, basix.LagrangeVariant.equispaced)
    j = np.einsum("kqn,cni->cqik", element.tabulate(1, points)[1:, :, :, 0], x[:, BASIX_ORDER[dim]])
    return float((np.sqrt(np.linalg.det(j.swapaxes(2, 3) @ j)) @ weights).sum())


class Tetrahedra:
    def __init__(self, mesh):
        self.mesh, self.middles = mesh, {}
        self.cells = [row for block in mesh.blocks for row in block.nodes.tolist()]
        for row in self.cells:
            for number, edge in enumerate(picked(row, EDGES[4])):
                place = mesh.points[row[4 + number]] if len(row) > 4 else mesh.points[list(edge)].mean(axis=0)
                assert np.allclose(self.middles.setdefault(frozenset(edge), place), place, rtol=0, atol=1e-12)
        self.uses = Counter(frozenset(face) for row in self.cells for face in picked(row, "012 013 023 123"))

    def measure(self, rows):
        edges = EDGES[4] if len(rows[0]) > 3 else "01 12 20"
        x = [[*self.mesh.points[row[:4]], *(self.middles[frozenset(e)] for e in picked(row, edges))] for row in rows]
        return measure(np.array(x))

    def of_set(self, name):
        (members,) = [each.members.tolist() for each in covered_sets(self.mesh) if each.name == name]
        return self.measure([self.cells[cell] for cell in members] if name == "LEFT" else members)

    def boundary_area(self):
        assert set(self.uses.values()) <= {1, 2}
        return self.measure([list(face) for face, uses in self.uses.items() if uses == 1])


def mapped_measure(place, lower, upper):
    """Of the image of a box or a rectangle under a quadratic map."""
    axes = np.flatnonzero(np.subtract(upper, lower))
    cell = basix.CellType.quadrilateral if len(axes) == 2 else basix.CellType.hexahedron
    points, weights = basix.make_quadrature(cell, 19 if len(axes) == 2 else 3)
    spans = np.diag(np.subtract(upper, lower))[axes]
    j = np.array([[(place(x + h) - place(x - h)) / 2 for h in spans] for x in lower + points @ spans])
    return float(np.sqrt(np.linalg.det(j @ j.swapaxes(1, 2))) @ weights)


def check_random_mesh(folder, seed, counts, kind):
    rng = np.random.default_rng(seed)
    linear, quadratic = np.eye(3) + rng.uniform(-0.2, 0.2, (3, 3)), rng.uniform(-0.012, 0.012, (3, 3, 3))

    def smooth(x):
        return linear @ x + (quadratic @ x @ x) * (kind == "curved")

    @functools.cache
    def shaken(x):
        """Corners stay in the planes of the boundary and of MIDDLE."""
        return smooth(x + rng.uniform(-0.15, 0.15, 3) * (np.mod(x, counts) > 0) * [x[0] != 1, 1, 1])

    def place(x):
        return shaken(x) if kind == "shaken" and x[0] % 1 == 0 else smooth(np.array(x))

    cells = random_cells(rng, counts)
    mesh = read_mesh(write_mixed_deck(folder / "a.inp", rng, cells, place, 1 if kind == "shaken" else 2))
    report = inspect_mesh(mesh)
    assert (report["cells"], len(report["bodies"]), report["warnings"]) == (len(cells), 1, [])
    if mesh.blocks[0].cell_type.startswith("hexahedron"):
        assert mesh.split is None
        return
    split, (x, y, z) = Tetrahedra(mesh), counts
    sides = [(0, 0, 0, 0, y, z), (x, 0, 0, x, y, z), (0, 0, 0, x, 0, z), (0, y, 0, x, y, z), (0, 0, 0, x, y, 0)]
    areas = [mapped_measure(smooth, side[:3], side[3:]) for side in [*sides, (0, 0, z, x, y, z)]]
    # Any facet that found no partner inside would add to the boundary.
    assert split.boundary_area() == pytest.approx(sum(areas), rel=1e-10)
    assert split.measure(split.cells) == pytest.approx(mapped_measure(smooth, (0, 0, 0), counts), rel=1e-10)
    assert split.of_set("LEFT") == pytest.approx(mapped_measure(smooth, (0, 0, 0), (1, y, z)), rel=1e-10)
    assert split.of_set("MIDDLE") == pytest.approx(mapped_measure(smooth, (1, 0, 0), (1, y, z)), rel=1e-10)
    assert (split.of_set("FRONT"), split.of_set("BOTTOM")) == pytest.approx((areas[2], areas[4]), rel=1e-10)


RANDOM_MESHES = given(
    seed=st.integers(0, 2**32),
    counts=st.tuples(*[st.integers(1, 3)] * 3),
    kind=st.sampled_from(["shaken", "straight", "curved"]),
)


@settings(max_examples=40)
@RANDOM_MESHES
def test_random_meshes_conform_and_keep_their_measures(tmp_path, seed, counts, kind):
    check_random_mesh(tmp_path, seed, counts, kind)


@pytest.mark.verify
@settings(max_examples=1500)
@RANDOM_MESHES
def test_many_random_meshes(tmp_path, seed, counts, kind):
    check_random_mesh(tmp_path, seed, counts, kind)


def brick_and_wedge(folder, points=CUBE, more=""):
    path = write_deck(
        folder / "a.inp", [*points, (2, 0, 0), (2, 0, 1)], ("C3D8", [range(1, 9)]), ("C3D6", [[2, 9, 3, 6, 10, 7]])
    )
    path.write_text(path.read_text() + more)
    return path


def test_inspect_counts_the_files_own_cells(tmp_path):
    path = brick_and_wedge(
        tmp_path, more="\n*ELSET,ELSET=ALL\n1,101\n*SURFACE,NAME=TOP\n1,S2\n101,S2\n*SURFACE,NAME=SKIN\nALL"
    )
    report = inspect_mesh(read_mesh(path))
    assert (report["cells"], report["cell_types"]) == (2, {"hexahedron": 1, "wedge": 1})
    assert (report["vertices"], report["measure"], report["bodies"][0]["cells"]) == (10, pytest.approx(1.5), 2)
    assert {each["name"]: each["size"] for each in report["sets"]} == {"ALL": 2, "TOP": 2, "SKIN": 9, "boundary": 9}
    assert "Split: 1 hexahedron, 1 wedge into 9 tetrahedra. Use degree 2" in describe(report)


def test_a_warped_face_keeps_its_shape(tmp_path):
    points = CUBE.copy()
    points[7, 2] = 1.4
    mesh = read_mesh(brick_and_wedge(tmp_path, points))
    split = Tetrahedra(mesh)
    assert split.measure(split.cells) == pytest.approx(1.6) == inspect_mesh(mesh)["measure"]
    assert [block.cell_type for block in read_mesh(brick_and_wedge(tmp_path, points), order=1).blocks] == ["tetra"]


def test_a_warped_inner_face_is_kept_between_regions_and_in_a_set(tmp_path):
    points = np.vstack([CUBE, CUBE[4:] + np.array([0, 0, 1]), [(0.5, 0.5, -1)]])
    points[7, 2] = 1.4
    path = write_deck(tmp_path / "a.inp", points, ("C3D8", [range(1, 9), range(5, 13)]), ("C3D5", [[1, 2, 3, 4, 13]]))
    assert [block.cell_type for block in read_mesh(path).blocks] == ["tetra"]
    deck = path.read_text()
    path.write_text(deck + "\n*ELSET,ELSET=LEFT\n2")
    assert Tetrahedra(read_mesh(path)).of_set("LEFT") == pytest.approx(0.9)
    path.write_text(deck + "\n*SURFACE,NAME=JOINT\n1,S2")
    area = mapped_measure(lambda x: np.array([x[0], x[1], 0.4 * (1 - x[0]) * x[1]]), (0, 0, 0), (1, 1, 0))
    assert Tetrahedra(read_mesh(path)).of_set("JOINT") == pytest.approx(area)


def test_a_distorted_cell_is_cut_another_way_rather_than_straightened(tmp_path):
    points = [(-2, 3, -2), (8, -1, -2), (11, 7, 3), (3, 7, 0), (-3, -2, 9), (10, 0, 13), (8, 8, 11), (3, 13, 13)]
    blocks = ("C3D8", [range(1, 9)]), ("C3D4", [range(9, 13)])
    mesh = read_mesh(write_deck(tmp_path / "a.inp", [*points, *(CUBE[[0, 1, 3, 4]] + 50)], *blocks))
    split = Tetrahedra(mesh)
    assert split.measure(split.cells) == pytest.approx(inspect_mesh(mesh)["measure"]) and not mesh.warnings


@pytest.mark.parametrize("listed", ["1,8", "4,5"])
def test_opposite_corners_of_a_face_are_points_and_not_the_cut(tmp_path, listed):
    (points,) = covered_sets(read_mesh(brick_and_wedge(tmp_path, more=f"\n*NSET,NSET=L\n{listed}")))
    assert (points.dimension, len(points.members)) == (0, 2)


def test_a_thin_twisted_cell_is_valid_only_with_its_curves(tmp_path):
    points = CUBE * [1, 1, 0.01]
    points[[2, 6], 2] += 0.3
    points[4:] = points[[5, 6, 7, 4]]
    path = write_deck(
        tmp_path / "a.inp", [*points, (0.5, -1, 0)], ("C3D8", [[1, 2, 3, 4, 8, 5, 6, 7]]), ("C3D5", [[1, 2, 5, 8, 9]])
    )
    mesh = read_mesh(path)
    split = Tetrahedra(mesh)
    assert split.measure(split.cells) == pytest.approx(0.01 + 0.01 / 3)
    assert mesh.split.needs_curves and not mesh.warnings


@pytest.mark.parametrize("missing", range(4))
def test_three_corners_of_a_face_cover_neither_half_nor_the_cut(tmp_path, missing):
    listed = [node for corner, node in enumerate([1, 4, 8, 5]) if corner != missing]
    mesh = read_mesh(brick_and_wedge(tmp_path, more="\n*NSET,NSET=L\n" + ",".join(map(str, listed))))
    (edges,) = covered_sets(mesh)
    assert np.linalg.norm(np.diff(mesh.points[edges.members], axis=1), axis=2).tolist() == [[1], [1]]


@pytest.mark.parametrize(
    ("nodes", "volume"),
    [
        ([1, 2, 3, 3, 5, 6, 7, 7], 1 / 2),
        ([1, 2, 3, 4, 5, 5, 8, 8], 1 / 2),
        ([1, 2, 3, 4, 5, 5, 5, 5], 1 / 3),
        ([1, 2, 4, 4, 5, 5, 5, 5], 1 / 6),
        ([1, 2, 4, 5, 5, 5, 5, 5], 1 / 6),
        ([1, 2, 3, 4, 5, 6, 7, 7], 3 / 4),
    ],
)
def test_collapsed_hexahedra(tmp_path, nodes, volume):
    mesh = read_mesh(write_deck(tmp_path / "a.inp", CUBE, ("C3D8", [nodes])))
    split = Tetrahedra(mesh)
    assert split.measure(split.cells) == pytest.approx(volume) == inspect_mesh(mesh)["measure"]


@pytest.mark.parametrize("nodes", [[2, 5, 3, 3], [2, 2, 5, 3], [2, 5, 3, 2], [2, 5, 5, 3, 6, 5, 7, 8]])
def test_collapsed_quadrilaterals(tmp_path, nodes):
    points = [*CUBE[:4, :2], (2, 0), (1.5, -0.1), (1.5, 0.5), (1, 0.5)]
    path = write_deck(tmp_path / "a.inp", points, (f"CPS{len(nodes)}", [nodes]), ("CPS4", [[1, 2, 3, 4]]))
    path.write_text(path.read_text() + "\n*ELSET,ELSET=TIP\n1\n*SURFACE,NAME=RIM\nTIP")
    mesh = read_mesh(path)
    report = inspect_mesh(mesh)
    assert mesh.blocks[-1].nodes.tolist() == [[1, 4, 2, 5, 6, 7][: 3 * len(nodes) // 4]]
    assert (report["cells"], report["measure"], len(report["bodies"])) == (2, pytest.approx(1.5), 1)
    assert places(mesh, "RIM", 1) == [(1.5, 0), (1.5, 0.5)]
    assert places(mesh, "TIP", 2)[0][0] == pytest.approx(1.333)


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (("C3D8", [[1, 2, 1, 4, 5, 6, 7, 8]]), "uses a node twice"),
        (("C3D8", [[1, 2, 3, 4, 1, 2, 3, 4]]), "is flat"),
        (("C3D6", [[1, 2, 3, 6, 5, 7]]), "element 1 (wedge near (0.666667, 0.333333, 0.5)) is"),
        (("C3D6", [[1, 2, 3, 5, 6, 7], [5, 6, 7, 1, 2, 3]]), "are duplicates"),
        (("C3D4", [[1, 2, 4, 4]]), "uses a node twice"),
        (("CPS4", [[1, 2, 2, 1]]), "uses a node twice"),
    ],
)
def test_refusals(tmp_path, block, words):
    assert words in refusal(write_deck(tmp_path / "a.inp", CUBE, block))
