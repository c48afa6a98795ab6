"""J2 damage under path control, on the quarter plate with a hole."""

import numpy as np
import pytest

from tests.methods.damage.bands import ONE_BAND, plate
from tests.support import sources
from tests.support.cases import summary_of
from tests.support.geometry import OCC, model_file

TOPIC = "Damage"


def brittle_plate(folder, size, fracture_energy):
    case = plate(folder, "triangle", size, levels=1)
    case["material"] = [case["material"][0] | {"fracture_energy": fracture_energy}]
    case["boundary"][2]["uy"] = "0.04*t"
    return case | {"steps": {"count": 40}, "adapt": {"tolerance": 0.015, "max_level": 1}}


@pytest.mark.parametrize(
    ("size", "energy", "ranks"),
    [
        (1.5, 40, 1),
        *(pytest.param(*row, marks=pytest.mark.verify) for row in [(0.7, 40, 1), (0.7, 40, 3), (0.85, 20, 2)]),
    ],
)
def test_a_snap_back_dissipates_the_fracture_energy(mpi, published, tmp_path, size, energy, ranks):
    summary = mpi(
        ranks, summary_of, brittle_plate(tmp_path, size, energy), "steps.control=path", "steps.end_below=0.03"
    )
    ratio = summary["cycles"][-1]["dissipation"] / (ONE_BAND * energy / 200)
    name = "Brittle plate on its path: dissipation over G L"
    published(TOPIC, name, 1, ratio, within=(0.9, 1.3), source=sources.WIDEST_BAND, case=f"G = {energy}")
    assert [each["code"] for each in summary["warnings"]] == ["past-the-cap"] and "fracture" in summary["note"]
    travel = np.array([cycle["t"] for cycle in summary["cycles"]])
    assert (np.maximum.accumulate(travel) - travel).max() > 0.2 * travel.max()


@pytest.mark.verify
def test_another_brittle_plate_dissipates_the_fracture_energy(mpi, published, tmp_path):
    """The widest band was not fitted on these proportions, cells or material. Keep it so."""
    case = brittle_plate(tmp_path, 0.8, 60)
    script = OCC + (
        "Rectangle(1) = {0, 0, 0, 7, 16}; Disk(2) = {0, 0, 0, 1.5};"
        "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
        "Recombine Surface{3}; Mesh.RecombinationAlgorithm = 3;"
    )
    case["mesh"] = {"file": str(model_file(tmp_path, script)), "size": 0.8}
    case["material"][0]["nu"] = 0.2
    case["boundary"] = [{"at": [0, 8], "ux": 0}, {"at": [4, 0], "uy": 0}, {"at": [4, 16], "uy": "0.04*t"}]
    summary = mpi(1, summary_of, case, "steps.control=path", "steps.end_below=0.03")
    # As in ONE_BAND, the band is the diagonal from the hole to the free side.
    ratio = summary["cycles"][-1]["dissipation"] / (60 * (7 * 2**0.5 - 1.5))
    name = "Unfitted: narrower brittle plate with a larger hole, on quadrilaterals: dissipation over G L"
    published(TOPIC, name, 1, ratio, within=(0.9, 1.3), source=sources.FRACTURE_ENERGY)
    assert [each["code"] for each in summary["warnings"]] == ["past-the-cap"]


def test_equal_steps_warn_of_the_jump_and_of_coarse_cells(mpi, tmp_path):
    summary = mpi(1, summary_of, brittle_plate(tmp_path, 1.5, 40), "steps.count=12", "adapt.max_level=0")
    assert {each["code"] for each in summary["warnings"]} == {"jump", "coarse-band"}


@pytest.mark.verify
@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.verify)])
def test_a_force_goes_over_its_peak(mpi, published, tmp_path, ranks):
    case = plate(tmp_path, "triangle", 1, levels=1)
    case["boundary"][2] = {"on": "top", "force": [0, "120e3*t"]}
    summary = mpi(ranks, summary_of, case, "steps.control=path", "steps.end_below=0.1")
    name = "Plate under a force: peak, N/m"
    published(TOPIC, name, 102.2e3, 120e3 * summary["peak_t"], rel=0.02, source=sources.PROTOTYPE)
    last = summary["cycles"][-1]
    assert last["t"] < 0.1 * summary["peak_t"] == 0.1 * summary["cycles"][summary["peak_step"] - 1]["t"]
    assert last["reactions"]["bottom"][1] == pytest.approx(-120e3 * last["t"], rel=0.02)
