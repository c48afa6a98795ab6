"""What the tests of plasticity share."""

import numpy as np
import pytest

from tests.support.geometry import OCC, model_file

ranks = pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.verify), 3])
slow_ranks = pytest.mark.parametrize("ranks", [pytest.param(n, marks=pytest.mark.verify) for n in (1, 3)])


def polyline(*values):
    """A formula that runs straight from each value to the next, in equal legs of t."""
    legs = len(values) - 1
    return " + ".join(
        [str(values[0]), *(f"({rise})*min(max({legs}*t - {n}, 0), 1)" for n, rise in enumerate(np.diff(values)))]
    )


def steins_plate(folder, load):
    script = "Rectangle(1) = {0, 0, 0, 100, 100}; Disk(2) = {0, 0, 0, 10};"
    script += "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;} Mesh.MeshSizeFromCurvature = 12;"
    return {
        "mesh": {"file": str(model_file(folder, OCC + script))},
        "physics": {"model": "plasticity"},
        "material": [{"E": 206900, "nu": 0.29, "yield_stress": 450}],
        "boundary": [{"at": [0, 50], "ux": 0}, {"at": [50, 0], "uy": 0}, {"at": [50, 100], "traction": [0, load]}],
        "probe": [{"name": "uy", "at": [0, 100], "field": "uy"}, {"name": "ux", "at": [100, 100], "field": "ux"}],
        "adapt": {"tolerance": 0.005},
    }
