"""Bolts are tightened, locked, and then share the load with what they clamp."""

import math

import pytest

import parfem
from tests.methods.contact import assemblies
from tests.methods.contact.assemblies import STEEL, E, solved
from tests.support import sources
from tests.support.cases import example, unit_box


def held_rod(**bolt):
    """A bar of unit section and 10 long, between two walls."""
    boundary = [{"on": ["xmin", "xmax"], "ux": 0}, {"on": "ymin", "uy": 0}]
    mesh = {"box": {"lower": [0, 0], "upper": [10, 1], "cells": [10, 2], "shape": "quadrilateral"}}
    probes = [{"name": f"at {x}", "at": [x, 0.5], "field": "stress_xx"} for x in (1, 4.2)]
    return assemblies.case_of(
        mesh, boundary, "stress", bolt=[{"name": "b", "at": [4.2, 0.5], "preload": 50} | bolt], probe=probes
    )


def test_a_preload_stretches_a_rod_evenly_and_is_then_locked(mpi):
    case = held_rod() | {"steps": {"count": 2}}
    case["boundary"][0:1] = [{"on": "xmin", "ux": 0}, {"on": "xmax", "ux": "0.001*t"}]
    for cycle in mpi(3, solved, case)["cycles"]:
        force = 50 + E * 1e-4 * cycle["t"]
        assert [cycle["bolts"]["b"]["force"], *cycle["probes"].values()] == pytest.approx([force] * 3, rel=1e-3)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.verify)])
def test_a_bolt_keeps_its_preload_until_the_joint_opens_and_then_carries_all(mpi, tmp_path, dim):
    case, share = assemblies.bolted_sleeves(tmp_path, dim, pull=40e3), 1 if dim == 2 else 0.25
    first, *_, last = mpi(2, solved, case | {"steps": {"count": 4}})["cycles"]
    assert first["bolts"]["m10"]["force"] == pytest.approx(share * 20e3, rel=0.03)
    assert last["bolts"]["m10"]["force"] == pytest.approx(share * 40e3, rel=1e-5)
    assert last["joints"]["upper+lower"]["area"] == 0 < first["joints"]["upper+lower"]["area"]


def test_a_bolted_joint_fails_where_its_shank_yields_whatever_the_preload(mpi, tmp_path):
    case = assemblies.bolted_sleeves(tmp_path, pull=10e3) | {"adapt": {"goal": "failure", "tolerance": 0.03}}
    materials = [STEEL[0] | {"yield_stress": 3000}, {"region": "bolt", "yield_stress": 400}]
    failure = mpi(2, solved, case | {"material": materials}, "physics.model=plasticity")["failure"]
    true = 400 * math.pi * 25 / 10e3
    assert abs(failure["factor"] - true) <= failure["error"] <= 0.03 * true


@pytest.mark.parametrize(
    ("bolt", "message"),
    [
        ({"at": [20, 0.5]}, r"bolt\[0\].at: \[20, 0.5\] is outside the mesh"),
        ({"at": [1, 0.5, 0]}, r"bolt\[0\]: at and axis need 2 numbers"),
        ({"preload": -1}, r"bolt\[0\].preload"),
    ],
)
def test_bad_bolts_are_refused(mpi, bolt, message):
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, solved, held_rod(**bolt))


def test_a_bolt_that_bears_on_nothing_is_named(mpi):
    case = held_rod() | {
        "mesh": unit_box("triangle"),
        "probe": [],
        "boundary": [{"on": "xmin", "displacement": [0, 0]}],
    }
    with pytest.raises(parfem.ParfemError, match=r"bolt\[0\]: tightening it reaches only"):
        mpi(2, solved, case, "bolt.0.at=[0.5,0.5]", "bolt.0.axis=[1,0]")


@pytest.mark.verify
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_examples_agree_with_calculix(mpi, published, ranks):
    flange, lug = (mpi(ranks, solved, example(name)) for name in ("bolted_flange", "pinned_lug"))
    last, source = flange["last"], sources.ASSEMBLIES
    for name, true, ours, error in [
        ("A flange that opens: bolt force", 26559, last["bolts"]["m16"]["force"], last["bolt_checks"]["m16"]["error"]),
        ("A flange that opens: opening", 0.1586, last["probes"]["bore"], last["probe_checks"]["bore"]["error"]),
        ("A lug on its pin: limit load", 0.8221, lug["failure"]["factor"], lug["failure"]["error"]),
    ]:
        published("Contact", name, true, ours, rel=0.03, source=source)
        assert abs(ours - true) < error
