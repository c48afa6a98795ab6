"""The safety factor against yield, by material."""

import pytest

from parfem.report.page import write_report
from parfem.verdict.formatting import readings
from tests.methods.contact import assemblies
from tests.study import runs
from tests.support.cases import cycles_of, unit_box

STEEL = {"E": 210e3, "nu": 0.3}


@pytest.mark.parametrize("ranks", [3, pytest.param(1, marks=pytest.mark.verify)])
def test_the_weaker_material_governs_though_its_stress_is_lower(mpi, tmp_path, ranks):
    """By Lame, von Mises' stress is 65.62 in the shaft's bore and 79.21 in the hub's."""
    materials = [STEEL | {"yield_stress": 355, "hardening": 2000}, {"region": "shaft", "yield_stress": 235}]
    case = assemblies.shrink_fit(tmp_path, 2) | {"material": materials, "adapt": {"tolerance": 0.002}}
    last = mpi(ranks, runs.run, case, tmp_path / "out")["cycles"][-1]
    safety = last["safety_factor"]
    for name, true in {"material[0]": 355 / 79.21, "material[1]": 235 / 65.62}.items():
        assert abs(safety["materials"][name]["value"] - true) < safety["materials"][name]["error"] < 0.02 * true
    assert safety["value"] == safety["materials"]["material[1]"]["value"]
    assert next(readings(last))[0] == "safety factor against yield of material[1]"
    assert "Safety factor against yield" in write_report(tmp_path / "out").read_text()


def test_a_yield_stress_may_vary(mpi):
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "pressure": 10}]
    case = assemblies.case_of(
        unit_box("triangle"), boundary, "stress", material=[STEEL | {"yield_stress": "50 - 20*x"}]
    )
    safety = mpi(2, cycles_of, case)[-1]["safety_factor"]
    assert (safety["value"], safety["at"][0], safety["state"]) == (pytest.approx(3), 1, "converged")


def test_a_singular_corner_has_none(mpi):
    boundary = [{"on": "xmin", "displacement": [0, 0]}, {"on": "ymax", "pressure": 1}]
    case = assemblies.case_of(
        unit_box("triangle"), boundary, material=[STEEL | {"yield_stress": 50}], adapt={"tolerance": 0.02}
    )
    last = mpi(2, cycles_of, case)[-1]
    assert last["safety_factor"]["state"] == "singular" and next(readings(last))[1].startswith(
        "none; any load yields it"
    )
