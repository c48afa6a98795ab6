"""Inertia relief."""

import signal

import numpy as np
import pytest

import parfem
from tests.design.cases import STEEL, bar, solid
from tests.study import runs
from tests.support import sources
from tests.support.cases import cycles_of, dim_of, summary_of

SLOW = pytest.mark.verify
RELIEF, HEAVY = {"inertia_relief": True}, STEEL | {"nu": 0, "density": 2}
SHAPES = [
    ("triangle", 3),
    ("hexahedron", 1),
    *(pytest.param(*e, marks=SLOW) for e in [("triangle", 1), ("tetrahedron", 3)]),
]


def free(shape, boundary, probes, material=HEAVY, physics=None, **more):
    """A bar 10 long, of the mass 20."""
    dim = dim_of(shape)
    probes = [{"name": field, "at": at[:dim], "field": field} for field, at in probes.items()]
    plane, physics = "stress" if dim == 2 else None, RELIEF | (physics or {})
    return solid(bar(shape), boundary, plane, material, physics, probe=probes, **more)


@pytest.mark.parametrize(("shape", "ranks"), SHAPES)
def test_a_bar_that_is_pulled_at_one_end(mpi, shape, ranks, published):
    """The stress is F x / L. From the centre of mass, the end moves by F L / 3 E."""
    force = [6, 0, 0][: dim_of(shape)]
    last = mpi(
        ranks, cycles_of, free(shape, [{"on": "xmax", "force": force}], {"stress_xx": [4, 0, 0], "ux": [10, 0, 0]})
    )[-1]
    assert last["acceleration"] == pytest.approx(np.array(force) / 20) and last["mass"] == pytest.approx(20)
    assert last["probes"]["ux"] == pytest.approx(20 / STEEL["E"], rel=1e-5) and not last["reactions"]
    published(
        "Design checks",
        "A free bar: stress",
        2.4,
        last["probes"]["stress_xx"],
        source=sources.ELEMENTARY,
        rel=0.005,
        case=f"{shape}s on {ranks}",
    )


@pytest.mark.parametrize(("shape", "ranks"), SHAPES)
def test_a_beam_that_a_force_at_its_end_sets_spinning(mpi, shape, ranks, published):
    """With s = x / L, the moment is F L s^2 (1 - s). The rotary inertia of its sections adds a hundredth to that."""
    dim, inertia = dim_of(shape), 20 * (10**2 + 1) / 12
    case = free(shape, [{"on": "xmax", "force": [0, 1, 0][:dim]}], {"stress_xx": [5, -0.5, 0]})
    last = mpi(ranks, cycles_of, case | {"adapt": {"goal": "stress_xx", "tolerance": 0.005}})[-1]
    assert np.ravel(last["angular_acceleration"])[-1] == pytest.approx(5 / inertia)
    found, true = last["probes"]["stress_xx"], 6 * 10 / 8  # at the middle the rotary inertia cancels
    assert abs(found - true) < last["probe_checks"]["stress_xx"]["error"]
    published(
        "Design checks",
        "A free spinning beam: bending stress",
        true,
        found,
        source=sources.ELEMENTARY,
        rel=0.005,
        case=f"{shape}s on {ranks}",
    )


def test_a_beam_that_spins_about_any_point_is_as_one_about_its_centre(mpi):
    case = free("quadrilateral", [], {"stress_xx": [5, 0]}, physics={"spin": {"rate": 3}}, adapt={"tolerance": 0.002})
    last = mpi(2, cycles_of, case)[-1]
    assert last["probes"]["stress_xx"] == pytest.approx(2 * 3**2 * 10**2 / 8, rel=0.005)
    assert last["acceleration"] == pytest.approx([3**2 * 5, 0], abs=1e-7)


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["galerkin", "mixed"])
@pytest.mark.parametrize("supports", [[], [{"on": "ymin", "uy": 0}], [{"on": "ymin", "sliding": True}]])
def test_balanced_loads_need_no_density(mpi, method, supports):
    boundary = [{"on": ["xmin", "xmax"], "pressure": -3}, *supports]
    case = free("triangle", boundary, {"stress_xx": [3, 0], "ux": [10, 0]}, STEEL | {"nu": 0}, {"method": method})
    summary = mpi(2, summary_of, case, 'physics.plane="strain"')
    last = summary["cycles"][-1]
    assert last["probes"] == pytest.approx({"stress_xx": 3, "ux": 15 / STEEL["E"]}, rel=1e-5)
    assert last["acceleration"] == [0, 0] and "mass" not in last and not summary["warnings"]


def test_a_stopped_run_with_load_cases_goes_on(mpi, tmp_path):
    boundary = [{"on": "xmax", "force": [0, 1]}, {"on": "xmin", "moment": 3}]
    combined = [{"name": "a", "factors": {"xmax": 1}}, {"name": "b", "factors": {"xmax": -1, "xmin": 2}}]
    case = free("triangle", boundary, {}, load_case=combined, adapt={"tolerance": 0.01})
    mpi(1, runs.run, case, tmp_path / "whole")
    assert mpi(2, runs.run, case, tmp_path / "cut", signal=signal.SIGUSR1, after=2)["status"] == "stopped"
    cases = mpi(3, runs.resume, tmp_path / "cut")["cycles"][-1]["load_cases"]
    runs.assert_same_run(tmp_path / "cut", tmp_path / "whole", 1e-2)
    assert [each["acceleration"][1] for each in cases.values()] == pytest.approx([1 / 20, -1 / 20])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"material.density": None}, "the loads do not balance, so the body accelerates"),
        ({"material.density": 0}, "the body has no mass"),
        ({"mesh.box.remove": "abs(x - 5) < 1"}, "it is for one body, and the mesh has 2"),
        ({"physics.model": "plasticity"}, "physics.inertia_relief: plasticity by the galerkin method does not take it"),
        ({"boundary": {"on": "ymin", "contact": True}}, "it does not go with contact or bolts"),
        ({"physics.inertia_relief": False}, "or if it is free, set physics.inertia_relief = true"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(parfem.InputError, match=message):
        parfem.run(parfem.Case.from_dict(free("triangle", [{"on": "xmax", "force": [1, 0]}], {})).replace(changes))
