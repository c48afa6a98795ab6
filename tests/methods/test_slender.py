"""Rounding does not carry a slender part away, and what it does spoil is reported."""

from unittest import mock

import pytest

from tests.support import sources
from tests.support.cases import summary_of
from tests.support.geometry import OCC, model_file


def cantilever(length, mesh):
    return {
        "mesh": mesh,
        "physics": {"model": "elasticity", "degree": 2, "plane": "stress"},
        "material": [{"E": 210e3, "nu": 0.3}],
        "boundary": [
            {"at": [0, 0], "name": "root", "displacement": [0, 0]},
            {"at": [length, 0], "force": [0, -0.01]},
        ],
        "probe": [{"name": "tip", "at": [length, 0], "field": "uy"}],
    }


def fine_strip(length):
    return {"box": {"lower": [0, -0.5], "upper": [length, 0.5], "cells": [length, 4], "shape": "triangle"}}


def deflection(length):
    return -0.01 * length**3 / (3 * 210e3 / 12)


@pytest.mark.once
@pytest.mark.parametrize(("ranks", "heat"), [(1, ["physics.temperature=20", "material.0.expansion=1e-5"]), (3, [])])
def test_a_fine_mesh_of_a_slender_beam_keeps_its_digits(mpi, ranks, heat):
    summary = mpi(ranks, summary_of, cantilever(2000, fine_strip(2000)), *heat)
    last = summary["cycles"][-1]
    assert last["probes"]["tip"] == pytest.approx(deflection(2000), rel=1e-4) and not summary["warnings"]
    assert last["reactions"]["root"][1] == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.verify), 3])
def test_a_slender_beam_from_its_default_mesh(mpi, published, tmp_path, ranks):
    mesh = {"file": str(model_file(tmp_path, OCC + "Rectangle(1) = {0, -0.5, 0, 1000, 1};"))}
    summary = mpi(ranks, summary_of, cantilever(1000, mesh) | {"adapt": {"tolerance": 0.01}})
    last = summary["cycles"][-1]
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    tip, name = last["probes"]["tip"], "A cantilever 1000 times as long as it is deep: deflection"
    published("Supports and loads", name, deflection(1000), tip, rel=1e-3, source=sources.ELEMENTARY)
    assert abs(tip - deflection(1000)) < last["probe_checks"]["tip"]["error"]


def unpolished(comm, case):
    with mock.patch("parfem.methods.galerkin._may_be_rounded", return_value=False):
        return summary_of(comm, case)


def test_an_imbalance_is_reported(mpi):
    summary = mpi(2, unpolished, cantilever(2000, fine_strip(2000)))
    assert summary["cycles"][-1]["reactions"]["root"][1] != pytest.approx(0.01, rel=2e-3)
    assert [each["code"] for each in summary["warnings"]] == ["imbalance"]
