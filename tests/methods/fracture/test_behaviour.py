"""What fracture promises whatever the part: no healing, honest warnings, and refusals by name."""

import itertools
import signal
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem
from parfem.io.frames import frame_paths, read_frame
from parfem.io.pictures.cracks import level_surface
from parfem.methods.fracture.body import WeakenedBody
from parfem.methods.state import State
from parfem.models.fracture import SOFTENINGS
from parfem.report.page import write_report
from parfem.solvers.linear import Tolerance
from parfem.verdict.formatting import run_readings, verdict
from tests.methods.fracture import specimens
from tests.methods.fracture.specimens import column
from tests.study import runs
from tests.study.test_refusals import refusal
from tests.support import sources
from tests.support.cases import cycles_of, summary_of
from tests.support.geometry import OCC, model_file

STRIP = parfem.Case.load(runs.FRACTURE).as_dict()


def pulled(motion, count, **more):
    boundary = [STRIP["boundary"][0], {"on": "xmax", "ux": motion}]
    return STRIP | {"boundary": boundary, "steps": {"count": count}} | more


def codes(summary):
    return [each["code"] for each in summary["warnings"]]


@settings(max_examples=30)
@given(st.sampled_from(list(SOFTENINGS)), st.floats(1e-3, 0.99), st.floats(2, 2000))
def test_the_law_s_derivatives(name, d, a1):
    step = 1e-6 * min(d, 1 - d)
    behind, here, ahead = SOFTENINGS[name].degradation(d + step * np.arange(-1.0, 2), np.full(3, a1)).T
    assert 0 < here[0] < 1 and here[1] < 0
    assert here[1:] == pytest.approx((ahead - behind)[:2] / (2 * step), rel=1e-4, abs=1e-6 * abs(here[1]))


def damage_by_point(path):
    frame = read_frame(path)
    return dict(zip(map(bytes, frame.points.round(9) + 0.0), frame.node_fields["damage"].ravel()))


def test_damage_never_heals(mpi, tmp_path):
    """The strip is pulled, let go and pulled further. It refines, coarsens, and resumes on other ranks."""
    case = pulled("where(t < 0.4, 0.015*t, where(t < 0.6, 0.006 - 0.025*(t - 0.4), 0.001 + 0.04*(t - 0.6)))", 25)
    case["adapt"] = {"coarsen": True, "coarsen_below": 0.5}
    assert mpi(2, runs.run, case, tmp_path, signal=signal.SIGUSR1, after=12)["status"] == "stopped"
    cycles = mpi(1, runs.resume, tmp_path)["cycles"]
    frames = [damage_by_point(path) for path in frame_paths(tmp_path).values()]
    for before, after in itertools.pairwise(frames):
        assert all(after.get(point, 0) >= d - 1e-14 for point, d in before.items() if d > 0)
    assert len({cycle["cells"] for cycle in cycles}) > 3 and cycles[-1]["max_damage"] > 0.9
    # Unloading follows the secant, and dissipates nothing.
    force, released = column(cycles, "reactions", "xmax", 0), cycles[9:15]
    assert force[15] / force[10] == pytest.approx(1 / 6, rel=0.01)
    assert [cycle["dissipation"] for cycle in released] == pytest.approx([cycles[9]["dissipation"]] * 6, rel=1e-9)
    assert cycles[9]["dissipation"] > 0 and np.diff(column(cycles, "crack_area")).min() > -1e-12


@pytest.mark.verify
def test_equal_steps_give_the_path_s_curve(mpi):
    case = pulled("0.03*t", 60)
    stepped, followed = mpi(2, summary_of, case), mpi(1, summary_of, case, "steps.control=path", "steps.end_below=0.1")
    curves = [
        (column(run["cycles"], "t"), column(run["cycles"], "reactions", "xmax", 0)) for run in (stepped, followed)
    ]
    assert np.interp(curves[1][0][:-1], *curves[0]) == pytest.approx(curves[1][1][:-1], abs=0.03 * curves[0][1].max())
    assert codes(stepped) == codes(followed) == [] and "peak_t" not in stepped
    assert "reaction of xmax" in dict(run_readings(stepped))["peak load"]


def damage_at_two_flaws(comm, difference, count):
    flaws = f"3 - 0.3*exp(-(x - 30)^2/20) - (0.3 - {difference})*exp(-(x - 70)^2/20)"
    case = pulled("0.1*t", count) | {
        "mesh": {"box": {"lower": [0, 0], "upper": [100, 2], "cells": [100, 1], "shape": "quadrilateral"}},
        "physics": {"model": "fracture", "length": 4},
        "material": {"E": 30000, "nu": 0, "strength": flaws, "fracture_energy": 0.12},
    }
    return parfem.run(case, comm=comm).at([[30, 1], [70, 1]], "damage")


@pytest.mark.parametrize(("difference", "count"), [(1e-3, 20), (1e-4, 30)])
def test_of_two_flaws_that_are_nearly_alike_the_weaker_breaks(mpi, difference, count):
    """Both growing together is a saddle, to which Anderson's mixing is drawn, and past which it can carry a step."""
    weaker, stronger = mpi(1, damage_at_two_flaws, difference, count)
    assert weaker > 0.9 and stronger < 0.2


def peak_after_a_leap(comm, first_growth):
    with mock.patch.multiple("parfem.study.path_following", _FIRST_GROWTH=first_growth, _OF_A_BAND=1e9):
        return summary_of(comm, STRIP, "steps.end_below=0.9")["peak_t"]


def test_a_step_that_would_leap_over_the_peak_is_cut(mpi):
    assert mpi(1, peak_after_a_leap, 0.5) == pytest.approx(mpi(1, peak_after_a_leap, 1e-4), rel=2e-3)


def test_a_jump_is_warned_of_with_its_cure(mpi):
    case = specimens.bar(length=2000, side=4, pulled_by="displacement")
    case["physics"]["intact"], case["boundary"][-1]["ux"] = "abs(x - 1000) > 40", "0.25*t"
    warnings = {
        each["code"]: each["message"] for each in mpi(1, summary_of, case | {"steps": {"count": 11}})["warnings"]
    }
    assert 'steps.control = "path"' in warnings["jump"] and "energy-balance" in warnings


@pytest.mark.verify
def test_a_force_past_the_peak_fails_and_can_resume_on_the_path(mpi, tmp_path):
    """The mesh is fine all over, since a mesh that follows the steps moves the peak by 1%."""
    fine = STRIP | {"mesh": STRIP["mesh"] | {"refine": 2}}
    case = fine | {"steps": {"count": 8, "max_cuts": 1}}
    case["boundary"] = [STRIP["boundary"][0], {"on": "xmax", "force": ["40*t", 0]}]
    with pytest.raises(parfem.NumericalError, match=r'steps\.control = "path"'):
        mpi(1, runs.run, case, tmp_path)
    summary = mpi(2, runs.resume, tmp_path, "steps.control=path", "steps.end_below=0.9")
    assert summary["status"] == "converged"
    assert 40 * summary["peak_t"] == pytest.approx(mpi(1, summary_of, fine, "steps.end_below=0.9")["peak_t"], rel=0.01)
    with pytest.raises(parfem.InputError, match="cannot go on in equal steps"):
        mpi(1, runs.resume, tmp_path, "steps={count = 8}")


def test_compression_cracks_nothing(mpi):
    squeezed = specimens.bar(pulled_by="displacement") | {"steps": {"count": 2}}
    assert mpi(1, cycles_of, squeezed, "boundary.2.ux=-0.2*t")[-1]["max_damage"] == 0
    assert "does not fail in compression" in mpi(2, refusal, specimens.bar(), "boundary.2.force=['-t', 0]")


def stiffness_when_shut(comm, case, support, axis):
    """In the last step, and in the one before, when the crack is open. Both are over the sound one on the same mesh."""
    result = parfem.run(case, comm=comm)
    study = parfem.Study(case | {"material": [case["material"][0] | {"strength": 1e6, "fracture_energy": 1e12}]}, comm)
    sound = study.solve(result.solution.forest)
    secants = [cycle["reactions"][support][axis] / cycle["probes"]["motion"] for cycle in result.summary["cycles"]]
    shut = result.solution.reactions[support][axis] / sound.reactions[support][axis]
    return shut, shut * secants[-2] / secants[-1]


def test_a_broken_strip_is_whole_again_under_compression(mpi):
    case = pulled(
        "where(t < 0.99, 0.03*t^2, -0.002)",
        30,
        probe=[{"name": "motion", "at": STRIP["mesh"]["box"]["upper"], "field": "ux"}],
    )
    shut, opened = mpi(2, stiffness_when_shut, case, "xmax", 0)
    assert opened < 0.01 and 0.94 < shut <= 1  # the wide band's stiffness along the crack stays lost


@pytest.mark.verify
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_cracked_panel_is_pushed_shut(mpi, published, ranks):
    """Its crack ends short of the neutral axis. A longer one is pulled open at its tip, and the panel regains 90%."""
    case = specimens.panel() | {"steps": {"count": 20}, "probe": [{"name": "motion", "at": [470, 250], "field": "uy"}]}
    case["boundary"][1] = {"name": "jack", "where": case["boundary"][1]["where"], "uy": "where(t < 0.99, 0.3*t, -0.05)"}
    shut, opened = mpi(ranks, stiffness_when_shut, case, "jack", 1)
    name = "L-panel, cracked and pushed shut: stiffness over the sound one"
    published("Fracture", name, "at least 0.95", shut, within=(0.95, 1.01), source=sources.TARGET)
    assert opened < 0.5


def test_a_crack_along_a_pulled_face_is_warned_of(mpi):
    case = specimens.bar(length=50, pulled_by="displacement", strength="3 - 0.002*x") | {"steps": {"count": 12}}
    case["boundary"][:2] = [{"on": "xmin", "displacement": [0, 0]}]
    (warning,) = (each for each in mpi(2, summary_of, case)["warnings"] if each["code"] == "crack-at-support")
    assert "along a face that is pulled" in warning["message"]


@pytest.mark.verify
def test_a_crack_at_a_clamp_is_warned_of(mpi):
    case = specimens.bar(length=50, side=25, nu=0.3)
    case["boundary"] = [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "force": [0, "t"]}]
    assert "crack-at-support" in codes(mpi(2, summary_of, case, "physics.length=5", "steps.end_below=0.3"))


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.verify)])
def test_the_weaker_of_two_materials_breaks(mpi, tmp_path, ranks):
    script = OCC + (
        "Rectangle(1) = {0, 0, 0, 100, 5}; Rectangle(2) = {100, 0, 0, 100, 5}; Coherence;"
        'Physical Surface("strong") = {1}; Physical Surface("weak") = {2};'
    )
    case = specimens.bar(side=5) | {"mesh": {"file": str(model_file(tmp_path, script)), "size": 20}}
    case["material"].append(
        {"region": "weak", "E": 20000, "strength": "2 + 1e-4*abs(x - 150)", "fracture_energy": 0.05}
    )
    case["boundary"] = [{"at": [[0, 2], [50, 0], [150, 0]], "sliding": True}, {"at": [200, 2], "force": ["5*t", 0]}]
    summary, cells = mpi(ranks, specimens.broken, case)
    assert (summary["peak_t"], summary["cycles"][-1]["work"]) == pytest.approx((2, 0.05 * 5), rel=0.03)
    assert abs(cells[:, 0] - 150).max() < 12


@pytest.mark.parametrize(("override", "cap"), [("steps.max_steps=4", None), ("adapt.max_dofs=300", "max_dofs")])
def test_an_unfinished_path_says_so(mpi, override, cap):
    summary = mpi(2, summary_of, STRIP, override)
    assert (summary["status"], summary.get("cap"), codes(summary)) == ("limit", cap, ["path-unfinished"])
    assert verdict(summary).startswith("A cap in [adapt]" if cap else "The path ended early")


@pytest.mark.verify
def test_one_cell_on_many_ranks(mpi):
    summary = mpi(5, summary_of, specimens.bar(length=40, side=5), "steps.end_below=0.97")
    assert summary["peak_t"] == pytest.approx(3, rel=0.005) and summary["status"] == "converged"


def test_the_report_shows_the_curve_the_balance_and_the_crack(mpi, tmp_path):
    case = specimens.bar("hexahedron", 50, side=6) | {"output": {"fields": "last"}}
    mpi(2, runs.run, case, tmp_path, "mesh.box.cells=[6, 1, 1]")
    page, frame = write_report(tmp_path).read_text(), read_frame(tmp_path)
    assert all(text in page for text in ("Force against displacement", "Energy balance", "s surface", "Peak load"))
    sheets = level_surface(frame, frame.node_fields["damage"].ravel(), 0.75)
    areas = np.linalg.norm(np.cross(sheets[:, 1] - sheets[:, 0], sheets[:, 2] - sheets[:, 0]), axis=1) / 2
    assert areas.sum() == pytest.approx(2 * 36, rel=0.01)


def iterations_sound_and_broken(comm, case):
    """From zero to a residual of 1e-8, on the last mesh, by multigrid."""
    solution, counts = parfem.run(parfem.Case.from_dict(case), comm=comm).solution, []
    problem, boundary = solution.problem, solution.boundary
    for shares in (np.ones_like(solution.omega), solution.omega):
        body = WeakenedBody(problem, boundary, solution.band.cells)
        body.begin(boundary, State())
        body.weaken(shares, body.shut)
        body.motion(0 * body.load, 1, Tolerance())
        counts.append(body.iterations)
        assert body._solver.kind == "single precision"
        body.destroy()
    return counts


@pytest.mark.verify
def test_multigrid_copes_with_the_broken_prism(mpi, published, tmp_path):
    case = specimens.prism(tmp_path) | {"steps": {"control": "path", "end_below": 0.02}, "adapt": {"tolerance": 0.5}}
    sound, broken = mpi(2, iterations_sound_and_broken, case, timeout=1500)
    name = "Twisted prism: linear iterations, broken over sound"
    published("Fracture", name, "at most 3", broken / sound, within=(1, 3), source=sources.TARGET)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("physics={model = 'fracture'}", "try length = 1.7"),
        ("physics.length=70", "too long for a crack to soften"),
        ("physics.length=30", "more than the whole part"),
        ("physics.length=1e-7", "too short for a crack through this part"),
        ("physics.length=1e-12", "too short for any refinement"),
        ("physics.intact=x > -1", "nothing can crack"),
        ("physics.degree=2", "use degree 1"),
        ("physics.method=mixed", "does not go with the fracture model"),
        ("physics.temperature=1", "fracture by the galerkin method does not take it"),
        ("physics.plane=axisymmetric", "does not take it"),
        ("material.nu=0.5", "or a crack could not open"),
        ("material.strength=3 + t", "cannot depend on t"),
        ("boundary.1.force=['t^2', 0]", "boundary[1]: with steps.control"),
        ("bolt=[{at=[5,5],preload=1}]", "bolt: the fracture model does not take it"),
        ("boundary.1.force=[1, 0]", 'a multiple of t, as in "100*t"'),
        ("boundary.1.force=[0, 0]", "needs a load to follow"),
        ("boundary.0.displacement=[0, 0.1]", "boundary[0]: with steps.control"),
        ("physics.body_force=[0, -1]", "physics.body_force: with steps.control"),
        ("steps={end_below = 0.1, count = 3}", 'end_below goes with control = "path"'),
        ("steps={}", "give count"),
    ],
)
def test_refusals(mpi, override, words):
    assert words in mpi(2, refusal, STRIP, override)


def test_an_elastic_body_has_no_path(mpi):
    case = STRIP | {"physics": {"model": "elasticity"}, "material": [{"E": 1, "nu": 0}]}
    assert "is for the fracture and damage models" in mpi(1, refusal, case)
