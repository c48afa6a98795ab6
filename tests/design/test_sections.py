"""Membrane and bending stress along a line."""

import math

import pytest

import parfem
from parfem.report.page import write_report
from tests.design.cases import STEEL, A, B, bar, cylinder, linearised_lame, on_radius, solid
from tests.study import runs
from tests.support import sources
from tests.support.cases import cycles_of, summary_of

SLOW = pytest.mark.verify
ROOT = {"name": "root", "from": [0, -0.5], "to": [0, 0.5]}
AT_THE_ROOT = math.sqrt(24**2 + 3)  # the bending stress and the mean shear of a unit force on an arm of 4


@pytest.mark.parametrize(
    ("dim", "ranks"), [(1, 3), *(pytest.param(*each, marks=SLOW) for each in [(1, 1), (2, 1), (2, 3), (3, 1), (3, 3)])]
)
def test_a_thick_cylinder(mpi, tmp_path, dim, ranks, published):
    section = {"name": "wall", "from": on_radius(A, dim), "to": on_radius(B, dim)}
    case = cylinder(tmp_path, dim, section=section, adapt={"goal": "wall", "tolerance": 0.005})
    case["boundary"].append({"at": on_radius(A, dim), "pressure": 1})
    found, true = mpi(ranks, cycles_of, case)[-1]["sections"]["wall"], linearised_lame()
    assert found["state"] == "converged" and all(abs(found[key] - true[key]) < found["error"] for key in true)
    what, value = f"{['A ring', '2D', '3D'][dim - 1]} on {ranks}", found["membrane_plus_bending"]
    published(
        "Design checks",
        "Linearised thick cylinder: membrane plus bending",
        true["all_bending"],
        value,
        source=sources.ELEMENTARY,
        rel=0.005,
        case=what,
    )


def cantilever(shape, root, nu=0.3):
    """Its arm is 4 long, and is clamped or grows out of a block."""
    mesh, dim = bar(shape, 4, 2), 3 if shape == "tetrahedron" else 2
    if root == "in a block":
        mesh["box"] |= {"lower": [-2, -1.5], "upper": [4, 1.5], "cells": [12, 6], "remove": "x > 0 and abs(y) > 0.5"}
    boundary = [{"on": "xmin", "displacement": [0] * dim}, {"on": "xmax", "force": [0, -1, 0][:dim]}]
    section = ROOT | {end: [*ROOT[end], 0][:dim] for end in ("from", "to")}
    more = {"section": section, "adapt": {"goal": "root", "tolerance": 0.005}}
    return solid(mesh, boundary, "stress" if dim == 2 else None, STEEL | {"nu": nu}, **more)


@pytest.mark.parametrize(
    ("shape", "root", "ranks"),
    [
        ("triangle", "in a block", 3),
        *(
            pytest.param(*each, marks=SLOW)
            for each in [
                ("quadrilateral", "in a block", 1),
                ("triangle", "clamped", 1),
                ("quadrilateral", "clamped", 3),
            ]
        ),
    ],
)
def test_a_cantilevers_sharp_root(mpi, shape, root, ranks, published):
    summary = mpi(ranks, summary_of, cantilever(shape, root))
    found = summary["cycles"][-1]["sections"]["root"]
    assert summary["status"] == "converged" and summary["cycles"][-1]["peak"]["state"] == "singular"
    assert max(abs(found["bending_in_wall"] - AT_THE_ROOT), abs(found["membrane"] - math.sqrt(3))) < found["error"]
    what = f"{shape}s {root}, on {ranks}"
    published(
        "Design checks",
        "A cantilever's sharp root: membrane plus bending",
        AT_THE_ROOT,
        found["membrane_plus_bending"],
        source=sources.ELEMENTARY,
        rel=0.005,
        case=what,
    )


def test_a_singular_peak_offers_a_section_and_the_report_shows_one(mpi, tmp_path):
    case = cantilever("triangle", "in a block") | {"adapt": {"goal": "peak", "tolerance": 0.05}}
    summary = mpi(2, runs.run, case, tmp_path)
    (message,) = (each["message"] for each in summary["warnings"] if each["code"] == "singular-peak")
    assert "[[section]]" in message and "limit load" in message
    found = summary["cycles"][-1]["sections"]["root"]
    assert abs(found["bending_in_wall"] - AT_THE_ROOT) < found["error"]
    assert "Section root" in write_report(tmp_path).read_text()


@pytest.mark.sampled
@pytest.mark.parametrize(
    "changes",
    [
        {"physics.method": "mixed", "physics.plane": "strain", "adapt.goal": "root"},
        {"physics.model": "plasticity", "adapt.goal": "failure"},
        {"physics.model": "plasticity"},
        {"adapt.estimator": "none", "adapt.max_cycles": 1},
    ],
)
def test_other_methods_and_goals(mpi, changes):
    boundary = [{"on": "xmin", "ux": 0}, {"on": "ymin", "uy": 0}, {"on": "xmax", "pressure": -5}]
    more = {"section": ROOT | {"from": [1.3, -0.5], "to": [1.3, 0.5]}, "adapt": {"tolerance": 0.05}}
    case = parfem.Case.from_dict(
        solid(bar("triangle", 2), boundary, "stress", {"E": 1e3, "nu": 0, "yield_stress": 9}, **more)
    )
    found = mpi(5, cycles_of, case.replace(changes))[-1]["sections"]["root"]
    assert [found["membrane"], found["membrane_plus_bending"]] == pytest.approx([5, 5], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"section.to": [0, 2]}, r"section\[0\]: its line leaves the part"),
        ({"section.to": [0, -0.5]}, r"section\[0\].to: it is the same point"),
        ({"section.from": [0, 0, 0]}, r"section\[0\].from: this mesh needs 2 coordinates"),
        ({"section.from": None}, r"section\[0\].from: this key is missing"),
        ({"section.form": 1}, 'did you mean "from"'),
        ({"section": [ROOT, ROOT]}, "is used twice"),
        ({"adapt.goal": "rot"}, 'did you mean "root"'),
        ({"physics.method": "mhm"}, "section: elasticity by the mhm method does not take it"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(parfem.InputError, match=message):
        parfem.Study(parfem.Case.from_dict(cantilever("triangle", "clamped")).replace(changes))
