"""Contact against closed forms."""

import math

import pytest

import parfem
from parfem.methods.contact.readings import Status
from parfem.parallel import reductions
from tests.methods.contact import assemblies
from tests.methods.contact.assemblies import solved
from tests.methods.plastic.parts import ranks, slow_ranks
from tests.support import sources

TOPIC = "Contact"


def assert_pressure_is_covered(last, name, true):
    check = last["joint_checks"][name]
    assert abs(last["joints"][name]["pressure"] - true) <= check["error"] < 0.1 * true


def assert_few_newton_steps(summary):
    assert max(cycle["iterations"] for cycle in summary["cycles"][1:]) <= 10


@ranks
@pytest.mark.parametrize("body", ["roller", pytest.param("ball", marks=pytest.mark.verify)])
def test_hertz(mpi, published, tmp_path, body, ranks):
    is_ball = body == "ball"
    case = assemblies.hertz(tmp_path, "axisymmetric" if is_ball else "strain")
    summary = mpi(ranks, solved, case | {"adapt": {"tolerance": 0.005}})
    joint, (width, pressure) = (
        summary["last"]["joints"]["j"],
        assemblies.hertz_sphere() if is_ball else assemblies.hertz_line(),
    )
    ours = math.sqrt(joint["area"] / math.pi) if is_ball else joint["area"]
    published(TOPIC, f"Hertz's {body}: largest pressure", pressure, joint["pressure"], rel=0.02, source=sources.JOHNSON)
    published(TOPIC, f"Hertz's {body}: half width", width, ours, rel=0.03, source=sources.JOHNSON)
    assert (summary["status"], summary["codes"]) == ("converged", [])
    assert_few_newton_steps(summary)
    if not is_ball:  # the ball's blocks are too small for half-spaces at this accuracy
        assert_pressure_is_covered(summary["last"], "j", pressure)


@slow_ranks
def test_hertzs_ball_in_3d(mpi, published, tmp_path, ranks):
    summary = mpi(ranks, solved, assemblies.hertz_in_3d(tmp_path) | {"adapt": {"tolerance": 0.02}}, timeout=900)
    joint, (width, pressure) = summary["last"]["joints"]["j"], assemblies.hertz_sphere()
    published(
        TOPIC, "Hertz's ball in 3D: largest pressure", pressure, joint["pressure"], rel=0.02, source=sources.JOHNSON
    )
    radius = math.sqrt(4 * joint["area"] / math.pi)
    published(TOPIC, "Hertz's ball in 3D: half width", width, radius, rel=0.03, source=sources.JOHNSON)
    assert_few_newton_steps(summary)


@pytest.mark.verify
@ranks
@pytest.mark.parametrize(
    ("looseness", "angle", "pressure"),
    [
        (0, 84.83, 0.5996),
        (0.5, 69.74, 0.6508),
        (10, 27.14, 1.3838),
    ],
)
def test_perssons_pin(mpi, published, tmp_path, looseness, angle, pressure, ranks):
    """Its clearance is drawn in the model, and it is held by contact alone."""
    case = assemblies.persson(tmp_path, looseness * 1000 / assemblies.E)
    summary = mpi(ranks, solved, case | {"adapt": {"tolerance": 0.003}})
    joint, name = summary["last"]["joints"]["bore"], f"A pin with the clearance {looseness} Q / E"
    published(TOPIC, f"{name}: p R / Q", pressure, joint["pressure"] / 100, rel=0.02, source=sources.PERSSON)
    published(TOPIC, f"{name}: half angle", angle, math.degrees(joint["area"] / 10), rel=0.03, source=sources.PERSSON)
    if looseness == 0.5:  # the hole that it is pushed by makes this pin's own limit 0.5% less than the formula's
        assert_pressure_is_covered(summary["last"], "bore", 64.77)
    assert_few_newton_steps(summary)


def pressures_of_each_mesh(comm, case):
    """The least and the largest at the nodes of its joint, on the meshes after the first."""
    ranges = []
    for cycles in (2, 3, 4):
        adapt = {"adapt": {"tolerance": 0, "max_cycles": cycles, "marking": "fraction", "fraction": 0.1}}
        fields = parfem.run(case | adapt, comm=comm).fields
        values = fields["contact_pressure"].values[fields["contact_number"].values > 0]
        ranges += [reductions.smallest(comm, values), reductions.largest(comm, values)]
    return ranges


@ranks
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.verify)])
def test_a_shrink_fit_has_lames_pressure_everywhere(mpi, published, tmp_path, dim, ranks):
    ranges = mpi(ranks, pressures_of_each_mesh, assemblies.shrink_fit(tmp_path, dim))
    name = "A shrink fit's pressure, at all nodes of three adapted meshes"
    published(TOPIC, name, 24.609, ranges, rel=0.02, source=sources.ELEMENTARY, case=f"{dim}D")


def stuck_half_width(comm, case):
    result = parfem.run(case, comm=comm)
    status = result.fields["contact_status"]
    x = status.space.coordinates[status.values[:, 0] == Status.STICKS, 0]
    return result.summary["cycles"][-1]["joints"]["j"], (reductions.largest(comm, x) - reductions.smallest(comm, x)) / 2


@slow_ranks
def test_cattaneos_roller_slips_at_its_edges(mpi, published, tmp_path, ranks):
    joint, stuck = mpi(ranks, stuck_half_width, assemblies.cattaneo(tmp_path) | {"adapt": {"tolerance": 0.005}})
    sideways, normal = map(abs, joint["force"])
    ours = stuck / assemblies.hertz_line(load=normal)[0] / math.sqrt(1 - sideways / (0.3 * normal))
    published(TOPIC, "Cattaneo's roller: stuck width over the formula's", 1, ours, rel=0.03, source=sources.JOHNSON)


@ranks
def test_a_wedge_slips_at_coulombs_load(mpi, published, tmp_path, ranks):
    last = mpi(ranks, solved, assemblies.wedge(tmp_path, {"ux": "0.02*t"}))["last"]
    ours, true = last["reactions"]["push"][0] / 1000, (0.1 + 0.3) / (1 - 0.03)
    published(TOPIC, "A wedge that slips: push over weight", true, ours, rel=1e-4, source=sources.ELEMENTARY)
    assert last["joints"]["j"]["slip"] == pytest.approx(0.02, rel=0.15)


def test_a_wedge_holds_just_under_that_load_and_is_named_just_over_it(mpi, tmp_path):
    held = mpi(2, solved, assemblies.wedge(tmp_path, {"force": ["405*t", 0]}))["last"]
    assert held["joints"]["j"]["force"] == pytest.approx([-405, 1000], rel=1e-6)
    with pytest.raises(parfem.InputError, match=r"wedge would slide away along \[1, 0.1\] near t = 0.98"):
        mpi(2, solved, assemblies.wedge(tmp_path, {"force": ["420*t", 0]}))
