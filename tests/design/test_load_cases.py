"""Several combinations of loads on one mesh."""

import numpy as np
import pytest

import parfem
from parfem.io.frames import frame_paths, read_frame
from parfem.report.page import write_report
from parfem.verdict.formatting import run_readings, verdict
from tests.design.cases import STEEL, bar, solid
from tests.study import runs
from tests.support.cases import cycles_of, summary_of

COMBINED = {
    "lifting": {"weight": 1.35, "hook": 1.5},
    "gust": {"wind": -2, "hook": 0.1},
    "settling": {"prop": 3, "temperature": 0.5},
    "both": {"weight": 1.35, "hook": 1.6, "wind": -2},
}


def beam(weight=1, hook=1, wind=1, prop=1, temperature=1):
    """With its loads multiplied by hand."""
    boundary = [
        {"on": "xmin", "ux": 0, "name": "wall"},
        {"on": "ymin", "spring": {"normal": 300}, "name": "bed"},
        {"on": "xmax", "name": "prop", "ux": f"{prop}*1e-3"},
        {"on": "ymax", "name": "wind", "pressure": f"{wind}*30*exp(-9*(x - 1)^2)"},
        {"on": "ymax", "name": "hook", "force": [0, -20 * hook], "through": [3, 0.5]},
    ]
    material = STEEL | {"density": 2, "expansion": 1e-5, "yield_stress": 400}
    physics = {"gravity": [0, -3 * weight], "temperature": f"{temperature}*20*y^2"}
    probes = [{"name": "s", "at": [1, 0.5], "field": "stress_xx"}, {"name": "u", "at": [4, 0]}]
    return solid(bar("triangle", 4), boundary, "strain", material, physics, probe=probes, adapt={"tolerance": 0.01})


def with_cases(case, combined):
    return case | {"load_case": [{"name": name, "factors": factors} for name, factors in combined.items()]}


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("setting", ['adapt.goal="s"', 'adapt.goal="peak"', 'physics.method="mixed"'])
def test_each_equals_its_own_run(mpi, ranks, setting):
    last = mpi(ranks, cycles_of, with_cases(beam(), COMBINED), setting)[-1]
    for name, factors in COMBINED.items():
        own = beam(**dict.fromkeys(["weight", "hook", "wind", "prop", "temperature"], 0) | factors)
        alone, together = mpi(1, cycles_of, own, setting, "adapt.tolerance=0.002")[-1], last["load_cases"][name]
        assert together["confirmed_estimate"] <= 0.01 * abs(together.get("goal", together["norm"]))
        assert together["probes"]["u"] == pytest.approx(alone["probes"]["u"], rel=0.01)
        assert together["reactions"]["wall"] == pytest.approx(alone["reactions"]["wall"], rel=0.01)
        assert together.get("goal", together["norm"]) == pytest.approx(alone.get("goal", alone["norm"]), rel=0.01)
    worst = max(COMBINED, key=lambda name: last["load_cases"][name]["peak"]["value"])
    assert last["peak"]["load_case"] == last["safety_factor"]["load_case"] == last["load_case"] == worst


def test_a_combination_of_earlier_ones_needs_next_to_no_iterations(mpi):
    combined = {"a": {"wind": 1}, "b": {"hook": 1}, "c": {"wind": 2, "hook": -1}}
    cases = mpi(2, cycles_of, with_cases(beam(), combined), "mesh.refine=4", "adapt.max_cycles=1")[-1]["load_cases"]
    assert cases["c"]["iterations"] <= 3 and cases["a"]["iterations"] > 8


def tie(**more):
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "name": "pull", "pressure": -100}]
    case = solid(bar("triangle", 2), boundary, "stress", STEEL | {"yield_stress": 300}, {"model": "plasticity"}, **more)
    return with_cases(case, {"light": {"pull": 1}, "heavy": {"pull": -2}})


def test_each_has_its_limit_load_and_the_least_governs(mpi):
    summary = mpi(2, summary_of, tie(adapt={"goal": "failure"}))
    factors = [each["failure"]["factor"] for each in summary["cycles"][-1]["load_cases"].values()]
    assert factors == pytest.approx([3, 1.5], rel=0.01)
    assert (summary["failure"]["load_case"], summary["failure"]["factor"]) == ("heavy", factors[1])


def test_each_keeps_its_own_history(mpi):
    case = tie(steps={"count": 2}, probe={"name": "ux", "at": [2, 0], "field": "ux"})
    changes = 'boundary.2.pressure="-400*min(t, 1 - t)"', "material.hardening=1e4"
    cases = mpi(3, cycles_of, case, *changes)[-1]["load_cases"]
    assert [each["probes"]["ux"] for each in cases.values()] == pytest.approx([0, -2 * 100 / 1e4], abs=1e-6)


def test_one_that_collapses_is_named(mpi):
    summary = mpi(2, summary_of, tie(adapt={"tolerance": 0.02}), "boundary.2.pressure=-200")
    (message,) = (each["message"] for each in summary["warnings"] if each["code"] == "collapse")
    assert message.startswith('in load case "heavy"') and summary["status"] == "limit"


def test_contact_is_solved_for_each(mpi):
    boundary = [{"on": "xmin", "spring": 1e3}, {"on": "xmax", "contact": True, "name": "stop"}]
    case = solid(bar("quadrilateral", 2), boundary, "stress", STEEL | {"nu": 0}, {"body_force": [5, 0]})
    cases = mpi(2, cycles_of, with_cases(case, {"on": {"body_force": 1}, "off": {"body_force": -1}}))[-1]["load_cases"]
    assert [each["reactions"]["stop"][0] for each in cases.values()] == pytest.approx([-10 + 0.05 / 1.01, 0], abs=1e-3)


def test_what_a_script_and_a_reader_get(tmp_path):
    with pytest.warns(UserWarning, match='none names the load "temperature"'):
        result = parfem.run(with_cases(beam(), {"a/b": {"wind": 1, "weight": 1}, "heavy": {"hook": 9}}), tmp_path)
    for name, each in result.summary["cycles"][-1]["load_cases"].items():
        assert result.load_cases[name].at([4, 0]) == pytest.approx(each["probes"]["u"])
    assert result.solution is result.load_cases["heavy"].solution
    fields = read_frame(frame_paths(tmp_path)[len(result.summary["cycles"])]).node_fields
    assert np.array_equal(fields["von_mises"], fields["von_mises 2 heavy"]) and "displacement 1 a_b" in fields
    assert 'Load case "heavy" governs.' in verdict(result.summary) and "a/b: probe s" in dict(
        run_readings(result.summary)
    )
    assert "heavy (governs)" in write_report(tmp_path).read_text() and runs.stored_summary(tmp_path) == result.summary


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"load_case.0.factors": {"hok": 1}}, r'load_case\[0\].factors: no load is called "hok"; did you mean "hook"'),
        ({"load_case.0.factors": {"bed": 1}}, 'no load is called "bed"'),
        ({"load_case.0.factors": [1]}, "must be a table of loads"),
        ({"load_case.0.factors.hook": "x"}, "must not depend on x"),
        ({"load_case.1.name": "lifting"}, "is used twice"),
        ({"physics.temperature": None, "physics.model": "fracture", "physics.degree": 1}, "load_case: fracture by"),
        ({"exact.u": [0, 0]}, r"an \[exact\] solution belongs to one set of loads"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(parfem.InputError, match=message):
        parfem.Study(parfem.Case.from_dict(with_cases(beam(), COMBINED)).replace(changes))


def test_a_heated_peak_that_misses_its_tolerance_says_so(mpi):
    """A spring that shears the part beside a plane of symmetry makes the stress grow as a logarithm."""
    changes = "boundary.1.spring=300", 'adapt.goal="peak"', "adapt.tolerance=0.002"
    summary = mpi(1, summary_of, beam(0, 0, 0, 3, 0.5), *changes)
    assert (summary["status"], summary["cycles"][-1]["peak"]["state"]) == ("limit", "unconverged")


def test_an_error_names_its_load_case(mpi):
    with pytest.raises(parfem.InputError, match=r'load case "heavy": adapt.goal: no load acts'):
        mpi(2, summary_of, tie(adapt={"goal": "failure"}), "load_case.1.factors={}")
