"""The load that cracks a part, with its error."""

import signal
from unittest import mock

import numpy as np
import pytest

import parfem
from parfem.io.frames import frame_paths
from parfem.report.page import write_report
from parfem.verdict.formatting import run_readings
from tests.methods.fracture import failure_loads, specimens
from tests.methods.fracture.failure_loads import box, brittle, cohesive_strength
from tests.study import runs
from tests.study.test_refusals import refusal
from tests.support import sources
from tests.support.cases import summary_of
from tests.support.geometry import OCC, model_file

TOPIC, VERIFY = "Failure loads of brittle parts", pytest.mark.verify


def aimed(case, tolerance=0.05):
    return case | {"adapt": {"goal": "failure", "tolerance": tolerance}}


def test_the_reference_tends_to_griffiths_load():
    assert cohesive_strength(1e-3) == pytest.approx((1e-3 / np.pi) ** 0.5, rel=1e-3)


def test_a_cracks_load_is_found_and_resumes_between_lengths(mpi, tmp_path):
    case, true = failure_loads.centre_crack(tmp_path, "triangle", 0.1)
    case = aimed(case, 0.07) | {"output": {"fields": "last"}}
    assert mpi(1, runs.run, case, tmp_path, signal=signal.SIGUSR1, after=20)["status"] == "stopped"
    summary = mpi(2, runs.resume, tmp_path)
    failure, lengths = summary["failure"], sorted({cycle["length"] for cycle in summary["cycles"]})
    assert abs(failure["factor"] - true) < failure["error"] / 3 and failure["error"] < 0.07 * true < 3 * (
        summary["peak_t"] - true
    )
    assert (summary["status"], failure["state"], len(lengths), summary["warnings"]) == ("converged", "converged", 2, [])
    assert "load factor at failure" in dict(run_readings(summary))
    assert "Load factor at failure" in write_report(tmp_path).read_text()


@pytest.mark.parametrize("length", [0.04, pytest.param(0.01, marks=VERIFY)])
def test_a_given_length_states_an_error_that_covers_its_own(mpi, tmp_path, length):
    case, true = failure_loads.centre_crack(tmp_path, "triangle", 0.1)
    case["boundary"][-1]["pressure"] = "-t"
    summary = mpi(1, summary_of, case | {"steps": {"control": "path", "end_below": 0.98}}, f"physics.length={length}")
    failure = summary["failure"]
    assert failure["factor"] == summary["peak_t"] and 0.1 < (failure["factor"] - true) / failure["error"] < 1


def holed_plate(folder, length):
    script = OCC + "Rectangle(1) = {0, 0, 0, 20, 40}; Disk(2) = {0, 0, 0, 1};"
    script += "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
    boundary = [{"at": [10, 0], "uy": 0}, {"at": [0, 20], "ux": 0}, {"at": [10, 40], "traction": [0, "t"]}]
    case = brittle({"file": str(model_file(folder, script))}, boundary, 0.1, length=length)
    return case | {"steps": {"control": "path", "end_below": 0.99}}


@pytest.mark.parametrize("length", [0.007, *(pytest.param(each, marks=VERIFY) for each in (0.01, 0.0044))])
def test_a_hole_breaks_by_one_crack_whatever_the_length(mpi, published, tmp_path, length):
    """Smeared damage would carry up to 0.377, and a first step that leaps would leave the elastic limit, 0.334."""
    ours, name = mpi(1, summary_of, holed_plate(tmp_path, length))["peak_t"], "A hole: far stress over the strength"
    published(TOPIC, name, 0.35, ours, rel=0.012, source=sources.UNSTABLE_LENGTH, case=f"b = {length}")


def sweep_errors(mpi, folder, rows, tolerance):
    """Each true error over the tolerance, and over the printed error."""
    errors = []
    for family, shape, size in rows:
        case, true = family(folder, shape, size)
        failure = mpi(1, summary_of, aimed(case, tolerance), timeout=1500)["failure"]
        assert failure["state"] == "converged"
        errors.append(abs(failure["factor"] - true) / np.array([tolerance * true, failure["error"]]))
    return np.array(errors).T


@VERIFY
def test_known_failure_loads(mpi, published, tmp_path):
    of_tolerance, of_printed = sweep_errors(mpi, tmp_path, failure_loads.SWEEP, 0.05)
    name, source = f"{len(failure_loads.SWEEP)} known loads at 5%", sources.BRITTLE_SWEEP
    published(
        TOPIC, f"{name}: worst error over the tolerance", "at most 2", of_tolerance.max(), within=(0, 2), source=source
    )
    published(
        TOPIC,
        f"{name}: fraction within the printed error",
        "at least 0.9",
        (of_printed < 1).mean(),
        within=(0.9, 1),
        source=source,
    )


@pytest.mark.parametrize(
    ("ranks", "clearance", "friction"),
    [(1, 0.1, 0), *(pytest.param(3, *each, marks=VERIFY) for each in [(0.1, 0), (0, 0.2)])],
)
def test_a_lug_cracks_on_its_pin(mpi, tmp_path, ranks, clearance, friction):
    """The first damage comes where the elastic assembly has the strength, though that is not linear."""
    case = specimens.lug_on_its_pin(tmp_path, clearance, friction=friction)
    summary = mpi(ranks, summary_of, aimed(case, 0.1))
    first, last = summary["first_damage"], summary["cycles"][-1]
    assert last["joints"]["bore"]["force"][0] == pytest.approx(1000 * last["t"], rel=1e-5)
    assert summary["failure"]["state"] == "converged" and summary["failure"]["factor"] > 1.1 * first
    case |= {"material": [{"E": 100e3, "nu": 0.26}, {"region": "pin", "E": 210e3}], "adapt": {"tolerance": 0.02}}
    case["boundary"][-1]["force"][0] *= first
    case["physics"] |= {"model": "elasticity", "degree": 2}
    assert mpi(1, largest_tension_in_the_lug, case) == pytest.approx(200, rel=0.12)


def largest_tension_in_the_lug(comm, case):
    angles = np.linspace(0, np.pi, 200)
    rims = np.concatenate([radius * np.column_stack([np.cos(angles), np.sin(angles)]) for radius in (12.52, 24.99)])
    return parfem.run(case, comm=comm).at(rims, "principal_max").max()


def test_a_part_that_is_too_large_gets_advice_that_holds_and_the_load_at_its_strength(mpi):
    boundary = [
        {"on": "xmin", "ux": 0},
        {"on": "ymin", "uy": 0},
        {"on": "zmin", "uz": 0},
        {"on": "xmax", "pressure": "-t/4"},
    ]
    case = brittle(box("hexahedron", [4, 1, 1], [4, 1, 1]), boundary, 1e-5, plane="") | {"steps": {"control": "path"}}
    message = mpi(2, refusal, case)
    assert "far larger than the material's characteristic length" in message and "try length" not in message
    summary = mpi(2, summary_of, aimed(case), "adapt.max_dofs=3000")
    assert summary["status"] == "limit" and "first reached at about t = 4." in summary["warnings"][0]["message"]


@pytest.mark.verify
def test_a_tolerance_out_of_reach_ends_the_search(mpi, tmp_path):
    case = aimed(failure_loads.edge_crack(tmp_path, "triangle", 0.5)[0], 0.02)
    summary = mpi(1, summary_of, case, "physics.cells_per_length=1")
    assert (summary["status"], summary["failure"]["state"]) == ("limit", "unconverged")
    assert [each["code"] for each in summary["warnings"]] == ["failure-accuracy"]


def frames_of_a_long_run(comm, folder, *overrides):
    with mock.patch("parfem.study.recorder._UNASKED_BYTES", 1):
        steps = len(runs.run(comm, specimens.bar(length=50), folder, "steps.max_steps=12", *overrides)["cycles"])
    return steps, list(frame_paths(folder))


def test_a_long_runs_frames_thin_out_unless_all_are_asked_for(mpi, tmp_path):
    assert mpi(2, frames_of_a_long_run, tmp_path / "thin") == (12, [1, 2, 3, 5, 8, 12])
    assert mpi(1, frames_of_a_long_run, tmp_path / "all", "output.fields=all")[1] == [*range(1, 13)]
