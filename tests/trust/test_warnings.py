"""Cases that can be solved, but probably say something that was not meant."""

import numpy as np
import pytest

import parfem
from parfem.verdict.formatting import verdict
from tests.support.cases import summary_of, unit_box

SOLID = {
    "mesh": unit_box("quadrilateral", 4),
    "physics": {"model": "elasticity"},
    "material": [{"E": 1, "nu": 0}],
    "boundary": [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "force": [1, 0]}],
}
FLOW = {
    "mesh": unit_box("quadrilateral", 4),
    "physics": {"model": "advection-diffusion", "velocity": [1, 0], "source": 1},
    "material": [{"conductivity": 0.1}],
    "boundary": [{"on": "xmin", "value": 0}],
    "adapt": {"tolerance": 0.5},
}
RUBBER = ["material.nu=0.4999", "adapt.tolerance=0.9"]
CASES = {
    "sound": (SOLID, [], []),
    "locking": (SOLID, RUBBER, ["locking"]),
    "no locking in plane stress": (SOLID, [*RUBBER, "physics.plane=stress"], []),
    "no locking when mixed": (SOLID, [*RUBBER, "physics.method=mixed"], []),
    "unloaded at the end": (SOLID, ["boundary.1.force=['1 - t', 0]", "steps.count=2"], []),
    "bent once": (SOLID, ["boundary.1.force=[0, 1]"], ["no-tolerance"]),
    "two for two percent": (SOLID, ["adapt.tolerance=2"], ["tolerance"]),
    "a load on a held component": (SOLID, ["boundary.1.ux=0"], ["idle-load", "no-load"]),
    "a load on a free component": (SOLID, ["boundary.1.uy=0"], []),
    "an overridden material": (SOLID | {"material": [{"E": 5}, {"E": 1, "nu": 0}]}, [], ["idle-material"]),
    "inflow with a value": (FLOW, [], []),
    "inflow without a value": (FLOW, ["boundary.on=xmax"], ["open-inflow"]),
}


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", CASES)
def test_each_doubt_is_said_once(mpi, name, ranks):
    case, overrides, codes = CASES[name]
    assert [warning["code"] for warning in mpi(ranks, summary_of, case, *overrides)["warnings"]] == codes


def test_without_adapt_the_verdict_claims_no_convergence(mpi):
    summary = mpi(1, summary_of, SOLID, "boundary.1.force=[0, 1]")
    assert verdict(summary).startswith("Solved once, with no tolerance; the estimated error is ")


def test_a_tolerance_may_be_a_percentage():
    assert parfem.Case.from_dict(SOLID | {"adapt": {"tolerance": "2%"}}).adapt.tolerance == 0.02


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_cube_on_a_hinge_with_rounded_coordinates(mpi, tmp_path, ranks):
    from scipy.spatial.transform import Rotation

    corners = [(x, y, z) for z in (0, 0.37, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    points = Rotation.from_rotvec([0.3, 0.5, 0.2]).apply(np.array(corners)).round(5)
    lines = ["*NODE", *(f"{n + 1}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(points))]
    lines += ["*ELEMENT, TYPE=C3D8", "1, 1, 2, 3, 4, 5, 6, 7, 8", "2, 5, 6, 7, 8, 9, 10, 11, 12"]
    (tmp_path / "cube.inp").write_text("\n".join([*lines, "*NSET, NSET=hinge", "1, 5, 9", ""]))
    case = SOLID | {
        "mesh": {"file": str(tmp_path / "cube.inp")},
        "physics": {"model": "elasticity", "body_force": [1, 0, 0]},
        "boundary": [{"on": "hinge", "displacement": [0, 0, 0]}],
    }
    assert mpi(ranks, summary_of, case)["warnings"][0]["code"] == "near-mechanism"


def test_reactions_that_do_not_balance(mpi):
    overrides = "mesh.refine=3", "solver.rtol=0.5", "material.nu=0.3"
    assert "imbalance" in [warning["code"] for warning in mpi(2, summary_of, SOLID, *overrides)["warnings"]]
