import random
import shutil
from signal import SIGTERM, SIGUSR1

import numpy as np
import pytest

import parfem
from parfem.io.checkpoint import DamagedCheckpoint, read_checkpoint, write_checkpoint
from parfem.io.frames import read_frame
from parfem.methods.state import State
from parfem.study import recorder as recording
from parfem.study.folder import Folder
from tests.study import runs
from tests.study.runs import DAMAGE, STEPPED, assert_same_run, series_times, stored_summary
from tests.support import EXAMPLES
from tests.support.cases import MESHES, gathered, irregular_forest, random_values, randomly_refined


@pytest.fixture(scope="module")
def stopped_once(mpi, tmp_path_factory):
    output = tmp_path_factory.mktemp("stopped")
    assert mpi(2, runs.run, STEPPED, output, signal=SIGTERM, after=5)["status"] == "stopped"
    return output


@pytest.fixture
def stopped(stopped_once, tmp_path):
    """A run with checkpoints after its steps 4 and 5."""
    return shutil.copytree(stopped_once, tmp_path / "run")


def contents(comm, forest, state):
    arrays = forest.leaves.arrays() | state.nodal | state.cellwise
    return {name: gathered(comm, array) for name, array in arrays.items()}, forest.sets.sets, forest.sets.members


def write_random_state(comm, shape, path):
    forest = randomly_refined(irregular_forest(comm, shape, cells=1 + (shape == "mixed")), times=comm.size < 5)
    values = random_values(forest, 7)
    state = State({"u": forest.leaves.geometry * values[:, None, None]}, {"r": values, "flag": values > 0.5})
    write_checkpoint(path, forest, state, {"note": "é"})
    return contents(comm, forest, state)


def read_state(comm, path):
    forest, state, notes = read_checkpoint(comm, path)
    assert notes == {"note": "é"}
    return contents(comm, forest, state)


@pytest.mark.parametrize(("writers", "readers"), [(2, 3), (5, 1), (1, 5)])
@pytest.mark.parametrize("shape", MESHES)
def test_a_checkpoint_keeps_every_bit_on_any_ranks(mpi, tmp_path, shape, writers, readers):
    written = mpi(writers, write_random_state, shape, tmp_path / "a.h5")
    np.testing.assert_equal(mpi(readers, read_state, tmp_path / "a.h5"), written)


def outcomes_of_damage(comm, path, count):
    sound, expected, refused = path.read_bytes(), read_state(comm, path), 0
    for seed in range(count):
        rng = random.Random(seed)
        at = rng.randrange(len(sound))
        path.write_bytes(sound[:at] if seed % 4 == 0 else sound[:at] + bytes([sound[at] ^ 16]) + sound[at + 1 :])
        try:
            np.testing.assert_equal(read_state(comm, path), expected)  # the bit may be one that HDF5 does not use
        except DamagedCheckpoint:
            refused += 1
    return refused


def test_a_changed_checkpoint_is_never_misread(mpi, tmp_path):
    mpi(1, write_random_state, "tetrahedron", tmp_path / "a.h5")
    assert mpi(1, outcomes_of_damage, tmp_path / "a.h5", 200) > 80


def test_a_signalled_run_continues_on_other_ranks(mpi, stopped, unbroken):
    assert (stored_summary(stopped)["status"], len(series_times(stopped))) == ("stopped", 5)
    assert mpi(3, runs.resume, stopped)["new"] == 3
    assert_same_run(stopped, unbroken(STEPPED))
    assert len(Folder(stopped).checkpoints()) == 2
    assert mpi(2, runs.resume, stopped)["new"] == 0


@pytest.mark.parametrize(
    ("case", "overrides"), [("l_shape", ["adapt.max_cycles=5"]), ("nafems_le1", ["adapt.max_cycles=3"])]
)
def test_an_adaptive_run_continues_between_its_cycles(mpi, tmp_path, unbroken, case, overrides):
    pytest.importorskip("gmsh")
    case, overrides = EXAMPLES / case / f"{case}.toml", [*overrides, "solver.rtol=1e-12", "adapt.tolerance=0"]
    assert mpi(2, runs.run, case, tmp_path, *overrides, signal=SIGUSR1, after=1)["status"] == "stopped"
    mpi(1, runs.resume, tmp_path)
    assert_same_run(tmp_path, unbroken(case, *overrides), 1e-6)


@pytest.mark.verify
@pytest.mark.parametrize(
    "choice",
    [
        "physics.method=mixed adapt.estimator=oss",
        "physics.method=smart",
        "physics.method=mhm adapt.estimator=mhm",
        "adapt.closure=true",
        "adapt.estimator=goal adapt.goal=top probe.field=uy",
    ],
)
def test_every_method_resumes(mpi, tmp_path, unbroken, choice):
    overrides = ["physics.plane=strain", "steps.count=3", "mesh.refine=0", "adapt.coarsen=false", *choice.split()]
    assert mpi(2, runs.run, STEPPED, tmp_path, *overrides, signal=SIGUSR1, after=2)["status"] == "stopped"
    assert mpi(3, runs.resume, tmp_path)["new"] == 1
    assert_same_run(tmp_path, unbroken(STEPPED, *overrides), 1e-6)


def test_a_wall_time_that_is_too_short_still_allows_progress(mpi, tmp_path, unbroken):
    summary, starts = mpi(1, runs.run, STEPPED, tmp_path, "output.wall_time=1e-3"), 1
    while summary["status"] == "stopped" and starts < 20:
        summary, starts = mpi(1 + starts % 3, runs.resume, tmp_path), starts + 1
    assert starts == 16  # two solves for each step
    assert_same_run(tmp_path, unbroken(STEPPED))


def checkpoints_of_a_slow_run(comm, output, every):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recording, "_CHECKPOINT_SECONDS", 0)
        runs.run(comm, STEPPED, output, "steps.count=1", f"output.checkpoint_every={every}")
    return len(Folder(output).checkpoints())


def test_slow_solves_bring_checkpoints_forward_unless_there_are_to_be_none(mpi, tmp_path):
    assert [mpi(2, checkpoints_of_a_slow_run, tmp_path, every) for every in (100, 0)] == [2, 0]


def test_a_truncated_checkpoint_falls_back_to_the_one_before(mpi, stopped, unbroken):
    newest = next(iter(Folder(stopped).checkpoints().values()))
    newest.write_bytes(newest.read_bytes()[:-100])
    summary = mpi(3, runs.resume, stopped)
    assert summary["new"] == 4 and any(f"{newest}: it is cut short" in warning for warning in summary["warnings"])
    assert_same_run(stopped, unbroken(STEPPED))


def test_without_a_sound_checkpoint_nothing_is_touched(mpi, stopped):
    for path in Folder(stopped).checkpoints().values():
        path.write_bytes(b"")
    with pytest.raises(parfem.InputError, match="no earlier checkpoint is sound"):
        mpi(2, runs.resume, stopped)
    assert len(series_times(stopped)) == 5


def test_deleted_frames_leave_the_series(mpi, stopped):
    (stopped / "frames" / "frame_00001.h5").unlink()
    (stopped / "frames" / "frame_00002.xdmf").unlink()
    mpi(1, runs.resume, stopped)
    assert series_times(stopped) == [step / 8 for step in range(3, 9)]


def test_an_unfinished_run_is_overwritten_only_on_request(mpi, stopped):
    (stopped / "notes.txt").write_text("mine")
    with pytest.raises(parfem.InputError, match=r"unfinished run; continue it with parfem resume .*--overwrite"):
        mpi(2, runs.run, STEPPED, stopped)
    assert len(series_times(stopped)) == 5
    mpi(2, runs.run, STEPPED, stopped, "steps.count=1", overwrite=True)
    assert series_times(stopped) == [1] and len(list((stopped / "frames").iterdir())) == 2
    assert not Folder(stopped).checkpoints() and (stopped / "notes.txt").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(mpi, stopped):
    other = Folder(stopped)
    other.lock()
    with pytest.raises(parfem.InputError, match="another run is writing there"):
        mpi(1, runs.resume, stopped)
    other.unlock()


@pytest.mark.parametrize("override", ["mesh.refine=2", "physics.degree=2", "boundary.1.where=x < 1e-6"])
def test_the_discretisation_cannot_change_on_resuming(mpi, stopped, override):
    with pytest.raises(parfem.InputError, match=rf"{override.split('.')[0]}\S* cannot change in the middle of a run"):
        mpi(1, runs.resume, stopped, override)


def test_other_changes_apply_from_the_checkpoint_and_are_remembered(mpi, stopped):
    mpi(1, runs.resume, stopped, "steps.count=16", "output.wall_time=1e-3")
    summary = mpi(1, runs.resume, stopped, "output.wall_time=1e3")
    assert [16 * cycle["t"] for cycle in summary["cycles"]] == [2, 4, 6, 8, 10, 11, 12, 13, 14, 15, 16]


def fill_the_disk(comm, output, name):
    records = []

    def on_record(record):
        records.append(record)
        if len(records) == 5 and comm.rank == 0:
            (output / f"{name}.partial").symlink_to("/dev/full")

    parfem.run(STEPPED, output, comm=comm, on_record=on_record)


@pytest.mark.once
@pytest.mark.parametrize(
    "name", ["checkpoint_00003.h5", "frames/frame_00006.h5", "frames/frame_00006.xdmf", "summary.json"]
)
def test_a_full_disk_is_named_and_spoils_nothing(mpi, tmp_path, unbroken, name):
    with pytest.raises(parfem.InputError, match=f"^cannot write {tmp_path / name}: No space left on device"):
        mpi(2, fill_the_disk, tmp_path, name)
    assert stored_summary(tmp_path)["status"] == "failed" and len(series_times(tmp_path)) >= 5
    assert mpi(1, runs.resume, tmp_path)["new"] == 4
    assert_same_run(tmp_path, unbroken(STEPPED))


def stored_damage(comm, output):
    _, state, _ = read_checkpoint(comm, next(iter(Folder(output).checkpoints().values())))
    return gathered(comm, 1 - state.cellwise["q"] / state.cellwise["r"])


@pytest.mark.verify
def test_a_restart_keeps_the_damage(mpi, tmp_path, unbroken):
    mpi(2, runs.run, DAMAGE, tmp_path, signal=SIGUSR1, after=6)
    before = read_frame(tmp_path).cell_fields["cell_damage"]
    assert before.max() > 0.5
    assert abs(mpi(3, stored_damage, tmp_path) - before).max() <= 1e-12
    mpi(1, runs.resume, tmp_path)
    assert_same_run(tmp_path, unbroken(DAMAGE), 1e-5)
