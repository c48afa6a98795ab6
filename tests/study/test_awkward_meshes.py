"""Cases on meshes that are split, merged, straightened, or say more than parfem applies."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest

import parfem
from tests.readers.mixed_meshes import random_cells, write_mixed_deck
from tests.study.runs import FIXTURES, run
from tests.study.test_public_meshes_solve import patch_test

MESHES = FIXTURES / "meshes"
TIED = MESHES / "tie-ignored"


def codes(summary):
    return {each["code"] for each in summary["warnings"]} - {"no-tolerance"}


def checked(comm, case, *overrides):
    """The codes of the warnings that rank 0 gives while it sets the case up."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parfem.Study(parfem.Case.load(case, overrides), comm)
    return comm.bcast({getattr(each.message, "code", None) for each in caught})


def test_a_shortened_generate_gives_the_right_reaction(mpi):
    summary = mpi(1, run, MESHES / "abaqus-gen/case.toml", None)
    assert np.ravel(summary["cycles"][-1]["reactions"]["TOP"]) == pytest.approx([4])


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_tied_bars_warn_until_they_are_merged(mpi, tmp_path, ranks):
    mpi(ranks, run, TIED / "case.toml", tmp_path)
    assert codes(json.loads((tmp_path / "summary.json").read_text())) >= {"ignored-tie", "touching-bodies"}
    merged = mpi(ranks, run, TIED / "case.toml", None, "mesh.merge=true")
    assert merged["cycles"][-1]["reactions"]["EAST"] == pytest.approx([10, 0, 0], abs=1e-5)
    assert codes(merged) == set()


@pytest.mark.parametrize(
    "words", [("inspect", TIED / "pair.inp"), ("check", TIED / "case.toml")], ids=["inspect", "check"]
)
def test_the_commands_print_each_warning_once(words):
    done = subprocess.run([sys.executable, "-m", "parfem", *words], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0
    assert (done.stderr.count("*TIE at line 29"), done.stderr.count("separate bodies touch")) == (1, 1)


def test_axisymmetric_elements_warn_unless_the_case_names_its_plane(mpi):
    case = MESHES / "axisymmetric-as-plane/case.toml"
    assert mpi(2, checked, case) == {"axisymmetric"}
    solid = ["physics.model=elasticity", "material=[{E=1, nu=0}]", "boundary=[{on='BORE', displacement=[0, 0]}]"]
    assert mpi(2, checked, case, *solid) == {"axisymmetric"}
    assert mpi(2, checked, case, *solid, "physics.plane=strain") == set()


def test_order_1_straightens_a_mesh_file(mpi):
    assert mpi(3, checked, MESHES / "tet10-corner-jacobian/straight.toml") == {"straightened"}


@pytest.mark.sampled
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(("name", "volume"), [("block.inp", 2.5), ("layers.geo", 0.6)])
def test_split_cells_advise_degree_2_and_have_their_volume(mpi, ranks, name, volume):
    if name.endswith(".geo"):
        pytest.importorskip("gmsh")
    case = {
        "mesh": {"file": str(MESHES / "wedge-in-hex-mesh" / name)},
        "physics": {"model": "diffusion", "source": 1},
        "material": [{"conductivity": 1}],
        "boundary": [{"where": "x < 1e-9", "name": "end", "value": 0}],
    }
    assert codes(mpi(ranks, run, case, None)) == {"split-cells"}
    summary = mpi(ranks, run, case, None, "physics.degree=2")
    assert codes(summary) == set()
    assert np.ravel(summary["cycles"][-1]["reactions"]["end"]) == pytest.approx([-volume], rel=1e-6)


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_curved_mesh_of_mixed_shapes_passes_the_patch_test(mpi, tmp_path, ranks):
    rng = np.random.default_rng(ranks)
    path = write_mixed_deck(
        tmp_path / "a.inp", rng, random_cells(rng, (2, 2, 2)), lambda x: x + 0.1 * np.sin(np.roll(x, 1)), 2
    )
    added, error, drift = mpi(ranks, patch_test, path)
    assert added > 0 and error < 1e-8 and drift < 1e-8


def test_an_output_folder_with_a_backslash_warns(mpi, tmp_path):
    assert codes(mpi(2, run, MESHES / "abaqus-gen/case.toml", tmp_path / "C:\\out")) == {"output-name"}
