"""First meshes are lean and graded, and parts drawn by chance mesh."""

import math
import subprocess
import sys

import numpy as np
import pytest

from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from parfem.parallel.errors import InputError
from tests.cad import random_parts
from tests.support import sources
from tests.support.cases import summary_of
from tests.support.geometry import OCC, model_file

# A quarter of a large plate, with a size at its hole alone.
SIZED_AT_THE_HOLE = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0, 1}; Point(3) = {120, 0, 0};
Point(4) = {120, 120, 0}; Point(5) = {0, 120, 0}; Point(6) = {0, 1, 0, 1};
Line(1) = {2, 3}; Line(2) = {3, 4}; Line(3) = {4, 5}; Line(4) = {5, 6}; Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
"""


def test_a_goal_is_soon_reached_from_a_scripts_one_size(mpi, published, tmp_path):
    case = {
        "mesh": {"file": str(model_file(tmp_path, SIZED_AT_THE_HOLE))},
        "physics": {"model": "elasticity", "degree": 2, "plane": "stress"},
        "material": [{"E": 7e4, "nu": 0.33}],
        "boundary": [
            {"on": "curve_4", "ux": 0},
            {"on": "curve_1", "uy": 0},
            {"on": "curve_3", "traction": [0, 3]},
            {"on": "curve_2", "traction": [2, 0]},
        ],
        "probe": [{"name": "rim", "at": ["cos(0.2)", "sin(0.2)"], "field": "von_mises"}],
        "adapt": {"goal": "rim", "tolerance": 0.005},
    }
    summary = mpi(2, summary_of, case)
    assert summary["status"] == "converged" and len(summary["cycles"]) <= 7
    name, rim = "Hole in a plate from a script's one size, at 0.5%: stress", summary["cycles"][-1]["probes"]["rim"]
    published("CAD models", name, 5 + 2 * math.cos(0.4), rim, rel=0.005, source=sources.ELEMENTARY)


def test_sizes_grade_from_a_point_of_a_polygon(tmp_path):
    mesh = read_mesh(model_file(tmp_path, OCC + "Rectangle(1) = {0, 0, 0, 100, 100}; MeshSize{1} = 0.1;"))
    distances = np.sort(np.linalg.norm(mesh.points[np.unique(mesh.blocks[0].nodes)], axis=1))
    assert 0.08 < distances[1] < 0.125 and inspect_mesh(mesh)["quality"]["minimum"] > 0.6


def test_small_fillets_get_cells_that_are_valid_and_no_more(tmp_path):
    radius, sides = 0.1, np.array([30, 20, 10])
    rounded = OCC + f"Box(1) = {{0, 0, 0, 30, 20, 10}}; Fillet{{1}}{{1:12}}{{{radius}}}"
    report, core = inspect_mesh(read_mesh(model_file(tmp_path, rounded))), sides - 2 * radius
    # What the fillets take away, by Steiner's formula.
    grown = 2 * radius * (core @ np.roll(core, 1)) + math.pi * radius**2 * core.sum() + 4 / 3 * math.pi * radius**3
    assert sides.prod() - report["measure"] == pytest.approx(sides.prod() - core.prod() - grown, rel=0.05)
    # At 12 cells to the circle, the fillets alone would have more facets than this.
    assert report["cells"] < 2.3 * (math.pi / 2 * radius * 4 * core.sum()) / (math.pi / 6 * radius) ** 2
    assert report["quality"]["poor_cells"] == 0


def test_a_short_edge_makes_no_slivers(tmp_path):
    step = "Box(1) = {0, 0, 0, 100, 60, 40}; Box(2) = {0, 0, 0, 8, 8, 40.1};"
    path = model_file(tmp_path, OCC + step + "BooleanUnion{Volume{1}; Delete;}{Volume{2}; Delete;}")
    assert inspect_mesh(read_mesh(path))["quality"]["minimum"] > 0.15


@pytest.mark.verify
def test_a_hundred_parts_drawn_by_chance(tmp_path):
    seeds, whole = [str(seed) for seed in range(100)], 0
    subprocess.run([sys.executable, random_parts.__file__, tmp_path, *seeds], check=True, capture_output=True)
    for seed in seeds:
        try:
            mesh = read_mesh(tmp_path / f"{seed}.step")
        except InputError as refusal:
            assert " near [" in str(refusal)
        else:
            volume = float((tmp_path / f"{seed}.volume").read_text())
            whole += sum(solid.measure for solid in mesh.solids) == pytest.approx(volume, rel=2e-3)
    assert whole >= 98
