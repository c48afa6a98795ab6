import json

import numpy as np
import pytest

from parfem.io.inspection import describe, inspect_mesh
from parfem.mesh.roots.root_mesh import CellBlock, MeshSet, RootMesh

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], float)


def one_cell(cell_type, points, *sets):
    return RootMesh(np.array(points, float), [CellBlock(cell_type, np.arange(len(points))[None])], list(sets))


def two_bodies():
    """A square and a clockwise triangle that touch along an edge without sharing its nodes, and an unused point."""
    points = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (1, 0), (1, 1 + 1e-13), (3, 0), (9, 9)])
    blocks = [CellBlock("quad", np.array([[0, 1, 2, 3]])), CellBlock("triangle", np.array([[4, 5, 6]]))]
    sets = [MeshSet("left", 0, np.array([[0], [3]]), node_set=True), MeshSet('the "tip"', 2, np.array([1]))]
    return RootMesh(points, blocks, sets)


def test_report():
    report = inspect_mesh(two_bodies())
    assert json.loads(json.dumps(report)) == report
    assert (report["dimension"], report["cells"], report["vertices"], report["coincident_vertices"]) == (2, 2, 7, 2)
    assert report["measure"] == pytest.approx(2)
    assert report["cell_types"] == {"quad": 1, "triangle": 1}
    assert [body["cells"] for body in report["bodies"]] == [1, 1]
    tip, boundary, left = report["sets"]
    np.testing.assert_allclose(tip["bounding_box"], [[1, 0], [3, 1]])
    assert (boundary["name"], boundary["dimension"], boundary["size"], boundary["automatic"]) == (
        "boundary",
        1,
        7,
        True,
    )
    assert (left["size"], left["covers"]) == (2, [{"dimension": 1, "size": 1}])


def test_description():
    text = " ".join(describe(inspect_mesh(two_bodies())).split())
    assert "Bodies: 2" in text
    assert "Coincident vertices: 2" in text
    assert r'"the \"tip\"" 1 cell x 1 to 3, y 0 to 1' in text
    assert '"left" 2 nodes x = 0, y 0 to 1 covers 1 facet' in text


def test_a_file_may_define_boundary():
    (entry,) = inspect_mesh(one_cell("quad", CUBE[:4, :2], MeshSet("boundary", 1, np.array([[0, 1]]))))["sets"]
    assert (entry["size"], "automatic" in entry) == (1, False)


def test_volume_of_a_hexahedron_with_a_warped_face():
    points = CUBE.copy()
    points[6, 2] = 2
    assert inspect_mesh(one_cell("hexahedron", points))["measure"] == pytest.approx(1.25)


def test_measure_ignores_curvature():
    report = inspect_mesh(one_cell("triangle6", [(0, 0), (1, 0), (0, 1), (0.5, -0.1), (0.5, 0.5), (0, 0.5)]))
    assert (report["measure"], report["vertices"]) == (pytest.approx(0.5), 3)


@pytest.mark.parametrize(
    ("cell_type", "points", "quality"),
    [
        ("triangle", [(0, 0), (2, 0), (1, 3**0.5)], 1),
        ("tetra", CUBE[[0, 2, 5, 7]], 1),
        ("hexahedron", CUBE, 1),
        ("quad", CUBE[:4, :2] * [30, 1], 60 / 901),
    ],
)
def test_quality(cell_type, points, quality):
    report = inspect_mesh(one_cell(cell_type, points))["quality"]
    assert (report["minimum"], report["poor_cells"]) == (pytest.approx(quality), int(quality < 0.1))
