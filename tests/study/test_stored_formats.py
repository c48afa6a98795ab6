"""Files of every format still open. Never write these fixtures again: a new format gets a folder of its own."""

import json
import shutil
import zlib

import h5py
import meshio
import numpy as np
import pytest

import parfem
from parfem.io.checkpoint import read_checkpoint
from parfem.io.frames import read_frame
from parfem.study.folder import Folder
from tests.study import runs
from tests.support.cases import gathered


def copied(name, tmp_path, version=1):
    return shutil.copytree(runs.FIXTURES / f"format_{version}" / name, tmp_path / name)


def stored_state(comm, output):
    forest, state, _ = read_checkpoint(comm, Folder(output).checkpoint(1))
    arrays = {"corners": forest.leaves.geometry, **state.nodal, **state.cellwise}
    return {name: gathered(comm, array) for name, array in arrays.items()}


def test_a_case_file_and_its_stored_copy(tmp_path):
    output = copied("elastic", tmp_path)
    case = parfem.Case.load(output / "case.toml")
    assert case.model_dump() == parfem.Case.from_dict(*Folder(output).read_case()).model_dump()
    assert (case.steps.count, case.boundary[0].name) == (4, "socle à gauche")


def test_a_frame_agrees_with_its_summary_and_checkpoint(mpi, tmp_path):
    output = copied("elastic", tmp_path)
    frame, (cycle,) = read_frame(output), Folder(output).read_summary()["cycles"]
    at_probe = np.isclose(frame.points, [0.5, 0.5, 0]).all(axis=1)
    assert frame.node_fields["displacement"][at_probe][0, :2] == pytest.approx(cycle["probes"]["top"])
    assert len(meshio.read(output / "frames/frame_00001.xdmf").cells[0]) == cycle["cells"]
    stored = mpi(3, stored_state, output)
    np.testing.assert_allclose(stored["u"].mean(axis=1), frame.cell_means(frame.node_fields["displacement"])[:, :2])


def test_an_elastic_run_resumes(mpi, tmp_path):
    output = copied("elastic", tmp_path)
    before, after = runs.stored_summary(output), mpi(2, runs.resume, output)
    assert after["new"] == 3 and after["cycles"][:1] == before["cycles"]
    assert after["cycles"][-1]["reactions"]["socle à gauche"][0] == pytest.approx(-0.01 * 0.25 * 0.5)
    assert runs.series_times(output) == [0.25, 0.5, 0.75, 1]


def test_a_damage_run_resumes(mpi, tmp_path):
    output = copied("damage", tmp_path)
    stored, before = mpi(2, stored_state, output), runs.stored_summary(output)["cycles"][-1]
    assert (1 - stored["q"] / stored["r"]).max() == pytest.approx(before["max_damage"], abs=1e-12)
    summary = mpi(1, runs.resume, output)
    first, last = summary["cycles"][-summary["new"]], summary["cycles"][-1]
    assert first["dissipation"] - first["step_dissipation"] == pytest.approx(before["dissipation"], rel=1e-12)
    assert last["t"] == 1 and last["max_damage"] > before["max_damage"] > 0.5


def test_a_run_on_a_cad_model_resumes_without_its_file(mpi, tmp_path):
    summary = mpi(3, runs.resume, copied("cad", tmp_path, 2))
    # Lame's hoop stress.
    assert summary["new"] == 4 and summary["cycles"][-1]["probes"]["hoop"] == pytest.approx(500 / 3, rel=2e-3)


def test_a_peak_goal_of_992bbf2_resumes_to_the_same_peak(mpi, tmp_path):
    summary = mpi(3, runs.resume, copied("peak", tmp_path, 2))
    last = summary["cycles"][-1]
    assert summary["status"] == "converged" and [cycle["dofs"] for cycle in summary["cycles"][:2]] == [648, 1100]
    assert last["peak"]["value"] == pytest.approx(39.4619, rel=1e-3)  # that release ended there, with an error of 0.16
    # It began with the strips beside its loaded end, and keeps them.
    assert last["loads"]["pull"]["area"] == pytest.approx(21, rel=1e-3)


def replace_text(path, name, text):
    with h5py.File(path, "r+") as file:
        del file[name]
        file[name] = np.frombuffer(text.encode(), np.uint8)


def test_newer_formats_are_refused(mpi, tmp_path):
    output = copied("elastic", tmp_path)
    folder, newer = Folder(output), "format 2 is newer than this parfem reads"
    with h5py.File(folder.checkpoint(1)) as file:
        header = json.dumps(json.loads(file["header"][:].tobytes()) | {"format": 4})
    replace_text(folder.checkpoint(1), "header", header)
    replace_text(folder.checkpoint(1), "header_crc32", str(zlib.crc32(header.encode())))
    with pytest.raises(parfem.InputError, match=newer.replace("2", "4")):
        mpi(2, runs.resume, output)

    replace_text(output / "frames/frame_00001.h5", "parfem_format", "2")
    for path in (output / "run.json", folder.summary):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    for read in (folder.read_case, folder.read_summary, lambda: read_frame(output)):
        with pytest.raises(parfem.InputError, match=newer):
            read()


def test_a_crack_resumes_on_its_path(mpi, tmp_path):
    output = copied("fracture", tmp_path, 2)
    before, summary = runs.stored_summary(output)["cycles"][-1], mpi(2, runs.resume, output)
    first = summary["cycles"][-summary["new"]]
    assert first["dissipation"] - first["step_dissipation"] == pytest.approx(before["dissipation"], rel=1e-12)
    assert before["max_damage"] > 0.02 and summary["cycles"][-1]["work"] == pytest.approx(0.12 * 10, rel=0.02)


def test_a_bolted_joint_resumes_with_its_bolt_locked(mpi, tmp_path):
    summary = mpi(2, runs.resume, copied("contact", tmp_path, 3))
    forces = [cycle["bolts"]["m10"]["force"] for cycle in summary["cycles"]]
    assert summary["new"] == 2 and forces[0] == pytest.approx(20e3, rel=0.01) and forces[2] == pytest.approx(30e3)
