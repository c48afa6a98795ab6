import numpy as np
import pytest

from parfem.io.readers import read_mesh
from tests.io.readers.support import CUBE, refusal, write_deck

SQUARE = CUBE[:4, :2].tolist()
QUADRATIC = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.5, 0.5), (0, 0.5)]
BRICK = ("C3D8", [range(1, 9)])


@pytest.mark.parametrize(
    ("points", "blocks", "words"),
    [
        (SQUARE, [("CPS4", [[1, 2, 4, 3]])], "element 1 (quad near (0.5, 0.5)) is tangled"),
        ([(0, 0), (1, 0), (0.2, 0.2), (0, 1)], [("CPS4", [[1, 2, 3, 4]])], "is tangled"),
        ([*QUADRATIC[:3], (0.5, 0.7), *QUADRATIC[4:]], [("CPS6", [range(1, 7)])], "is tangled"),
        ([(0, 0), (0.1, 0.3), (0.3, 0.9)], [("CPS3", [[1, 2, 3]])], "is flat"),
        (CUBE, [("C3D4", [[1, 2, 3, 4]])], "is flat"),
        (SQUARE, [("CPS3", [[1, 2, 3], [3, 2, 1]])], "are duplicates"),
        (SQUARE, [("CPS3", [[1, 2, 3], [2, 1, 4]])], "overlap"),
        (CUBE, [("C3D4", [[1, 2, 4, 5], [2, 1, 4, 7]])], "overlap"),
        (CUBE, [BRICK, ("C3D8", [[5, 6, 7, 8, 1, 2, 3, 4]])], "are duplicates"),
        (CUBE, [("C3D8", [[1, 2, 3, 3, 5, 6, 7, 7]])], "uses a node twice"),
        (CUBE, [("C3D6", [[1, 2, 3, 5, 6, 7]])], "1 wedge cells"),
        (CUBE, [("C3D5", [[1, 2, 3, 4, 5]])], "1 pyramid cells"),
        (CUBE, [BRICK, ("C3D4", [[1, 2, 4, 5]])], "mixes tetrahedra and hexahedra"),
        (CUBE, [("S4R", [[1, 2, 3, 4]])], "S4R is a shell"),
        (CUBE, [("CPS4", [[1, 2, 7, 8]])], "only surface (shell) cells"),
        (CUBE, [("B31", [[1, 2]])], "no 2D or 3D cells"),
        ([(0, 0), (1e200, 0), (0, 1)], [("CPS3", [[1, 2, 3]])], "node 2 is at"),
    ],
)
def test_refusals(tmp_path, points, blocks, words):
    assert words in refusal(write_deck(tmp_path / "a.inp", points, *blocks))


@pytest.mark.parametrize(
    ("points", "blocks", "dim"),
    [
        (SQUARE, [("CPS3", [[1, 2, 3], [1, 4, 3]])], 2),
        (CUBE, [("C3D4", [[1, 2, 4, 5], [7, 2, 4, 5]])], 3),
        (CUBE, [("CPS4", [[5, 6, 7, 8]])], 2),
        (CUBE * [1e-9, 1e-9, 1e-17], [BRICK], 3),
        (CUBE + 1e9, [BRICK], 3),
        ([*QUADRATIC, (1, 1)], [("CPS6", [range(1, 7)]), ("CPS3", [[2, 7, 3]])], 2),
        ([*CUBE, (np.nan, 0, 0)], [BRICK, ("S4", [[1, 2, 3, 4]])], 3),
    ],
    ids=["reversed 2D", "reversed 3D", "constant z", "tiny and thin", "far away", "two orders", "unused NaN"],
)
def test_unusual_but_sound_meshes(tmp_path, points, blocks, dim):
    mesh = read_mesh(write_deck(tmp_path / "a.inp", points, *blocks))
    assert mesh.dim == dim
    assert np.isfinite(mesh.points).all()


def test_paths_that_hold_no_mesh(tmp_path):
    (tmp_path / "empty.msh").touch()
    (tmp_path / "a.stl").write_text("solid")
    assert "no such file" in refusal(tmp_path / "gone.msh")
    assert "not a file" in refusal(tmp_path)
    assert "is empty" in refusal(tmp_path / "empty.msh")
    assert ".msh, .inp" in refusal(tmp_path / "a.stl")
