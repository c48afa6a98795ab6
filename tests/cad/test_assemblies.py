"""Solids that touch, nearly touch or overlap are found, shown, and joined as the case says."""

import math

import pytest

import parfem
from parfem.cli.main import main
from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from tests.methods.contact import assemblies
from tests.methods.contact.assemblies import E, case_of, solved
from tests.support.geometry import OCC, model_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def bars(folder, gap, suffix=".geo", **more):
    """Two in a row, each 10 long and of the section 4. The far end is moved by `more["ux"]`."""
    text = OCC + f"Box(1) = {{0, 0, 0, 10, 2, 2}}; Box(2) = {{{10 + gap}, 0, 0, {10 - gap}, 2, 2}};"
    boundary = [
        {"at": [x, 1, 1], "displacement": [ux, 0, 0], "name": name}
        for name, x, ux in [("near", 0, 0), ("far", 20, more.pop("ux", -0.05))]
    ]
    mesh = {"file": str(model_file(folder, text, suffix)), "size": 2}
    return case_of(mesh, boundary, material=[{"E": E, "nu": 0}], **more)


def strain_of(summary):
    return summary["last"]["reactions"]["far"][0] / (4 * E)


def test_a_gap_is_warned_of_or_closed_as_the_case_says(mpi, tmp_path):
    case = bars(tmp_path, 0.01, ".step")
    apart = mpi(1, solved, case)
    assert (
        apart["codes"][0] == "near-miss" and "volume_1 and volume_2 lie 0.01 apart" in apart["warnings"][0]["message"]
    )
    pressed = mpi(3, solved, case | {"joint": [{}]})
    assert pressed["codes"] == [] and strain_of(pressed) == pytest.approx(-0.04 / 20, rel=2e-3)
    assert strain_of(mpi(1, solved, case, "mesh.join=0.02")) == pytest.approx(-0.05 / 20, rel=2e-3)


@pytest.mark.parametrize(("gap", "codes"), [(-1e-6, []), (-0.02, ["overlap"]), (-1, ["overlap"])])
def test_solids_that_overlap_are_bonded_without_slivers(mpi, tmp_path, gap, codes):
    summary = mpi(1, solved, bars(tmp_path, gap, adapt={"goal": "peak", "tolerance": 0.05}))
    assert summary["codes"] == codes and len(summary["cycles"]) == 1
    assert summary["last"]["peak"]["value"] == pytest.approx(E * 0.05 / 20, rel=1e-4)


def test_an_overlap_is_an_interference_unless_it_is_deep(mpi, tmp_path):
    assert strain_of(mpi(2, solved, bars(tmp_path, -0.02, ux=0, joint=[{}]))) == pytest.approx(-0.02 / 20, rel=2e-3)
    with pytest.raises(parfem.InputError, match=r"joint\[0\]: volume_1 and volume_2 overlap by about .* set mesh.join"):
        mpi(2, solved, bars(tmp_path, -1, joint=[{}]))


def test_a_bond_that_is_pulled_is_warned_of_unless_the_case_asks_for_it(mpi, tmp_path):
    case = bars(tmp_path, 0, ux=0.05)
    assert mpi(2, solved, case)["codes"] == ["bonded-joint"]
    assert mpi(2, solved, case | {"joint": [{"kind": "bonded"}]})["codes"] == []


@pytest.mark.verify
def test_a_pin_is_not_bonded_silently_and_bears_on_half_of_its_bore(mpi, tmp_path):
    case = assemblies.pinned_lug(tmp_path, suffix=".step") | {"adapt": {"tolerance": 0.03}}
    assert "bonded-joint" in mpi(1, solved, case)["codes"]
    (joint,) = mpi(3, solved, case | {"joint": [{}]})["last"]["joints"].values()
    assert 0.45 < joint["area"] / (50 * math.pi) < 0.55 and joint["force"][0] == pytest.approx(2500, rel=1e-6)


@pytest.mark.parametrize("radius", [5.01, pytest.param(4.98, marks=pytest.mark.verify)])
def test_inspect_lists_a_pins_misfit_and_area(tmp_path, capsys, radius):
    text = OCC + "Box(1) = {-9, -9, 0, 18, 18, 4}; Cylinder(2) = {0, 0, 0, 0, 0, 4, 5};"
    text += "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"
    text += f"Cylinder(4) = {{0, 0, 0, 0, 0, 6, {radius}}};"
    report = inspect_mesh(read_mesh(path := model_file(tmp_path, text)))
    (joint,) = report["joints"]
    assert joint["misfit"] == pytest.approx([5 - radius] * 2) and joint["area"] == pytest.approx(40 * math.pi, rel=0.05)
    assert len(report["solids"]) == 2 and report["quality"]["poor_cells"] == 0
    assert main(["inspect", str(path), "--html", str(page := tmp_path / "page.html")]) == 0
    assert joint["fit"] in capsys.readouterr().out and f"<td>{joint['fit']}</td>" in page.read_text()
