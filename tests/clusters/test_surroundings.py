"""What a batch job finds around it: a launcher's variables and signals, control groups, and a bare locale."""

import os
import signal
from pathlib import Path

import pytest

import parfem
from parfem.mesh import limits
from parfem.parallel import host
from parfem.parallel.stop_signals import stop_signals_noted
from parfem.readers.isolation import call_in_child
from tests.clusters.cases import materials
from tests.study.runs import stored_summary
from tests.support import launching

# As the extension module of a parallel netCDF4 does. It then gets the signals that SLURM sends to a whole job.
LIBRARY = """
import os, signal, sys
from mpi4py import MPI
os.kill(os.getpid(), signal.SIGUSR1)
os.kill(os.getpid(), signal.SIGTERM)
from parfem.readers import faults
faults.seen = lambda: (MPI.Is_initialized(), [name for name in os.environ if name.endswith(("_RANK", "_PROCID"))])
"""


def seen_by_a_child(comm, folder):
    with pytest.MonkeyPatch.context() as patch, stop_signals_noted():
        patch.setenv("SLURM_PROCID", "0")
        patch.setattr("parfem.readers.isolation._CHILD", f"{LIBRARY}\n{parfem.readers.isolation._CHILD}")
        patch.chdir(folder)
        seen = call_in_child("readers.faults.seen", (), 60, 2**32) if comm.rank == 0 else None
        return seen, signal.pthread_sigmask(signal.SIG_BLOCK, []), any(name.endswith("_RANK") for name in os.environ)


def test_a_readers_child_is_no_part_of_the_job(mpi, tmp_path):
    assert mpi(2, seen_by_a_child, tmp_path) == ((False, []), set(), True)


def room_in_groups(comm, folder, version, top):
    """The refusal of a huge mesh, with each rank in the group job/task_RANK."""
    proc = folder / f"proc_{comm.rank}"
    (proc / "self").mkdir(parents=True)
    kind, controller = ("cgroup2 cgroup2 rw", "0:") if version == 2 else ("cgroup cgroup rw,memory", "4:memory")
    (proc / "self/cgroup").write_text(f"5:cpu:/other\n{controller}:{top}/job/task_{comm.rank}\n")
    (proc / "self/mountinfo").write_text(f"36 32 0:33 {top or '/'} {folder}/all\\040groups rw shared:9 - {kind}\n")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(parfem.InputError) as caught:
        patch.setattr(host, "_PROC", proc)
        patch.setattr(limits, "_memory_of_node", lambda: 16 * 10**9)
        limits.require_room(comm, 10**8)
    return str(caught.value)


@pytest.mark.parametrize(
    ("version", "top", "allowed", "gigabytes"),
    [
        (2, "", {"job": 2 * 10**9, "job/task_0": "max"}, 2),
        (1, "", {"": 2**63 - 4096, "job": 3 * 10**9}, 3),
        (2, "", {"job": 9 * 10**9, "job/task_0": 2 * 10**9, "job/task_1": 2 * 10**9}, 4),
        (1, "/container", {"": 5 * 10**9}, 5),
        (2, "", {"other": 10**9}, 16),
    ],
)
def test_the_memory_guard_reads_the_jobs_own_groups(mpi, tmp_path, version, top, allowed, gigabytes):
    for group, limit in allowed.items():
        (folder := tmp_path / "all groups" / group).mkdir(parents=True, exist_ok=True)
        (folder / ("memory.max" if version == 2 else "memory.limit_in_bytes")).write_text(f"{limit}\n")
    assert f"the job has {gigabytes} GB" in mpi(2, room_in_groups, tmp_path, version, top)


def test_names_and_paths_survive_an_ascii_locale(tmp_path):
    Path(materials(2, tmp_path)["mesh"]["file"]).rename(tmp_path / "pièce.inp")
    (tmp_path / "é.toml").write_text(
        'mesh.file = "pièce.inp"\nphysics = { model = "diffusion", source = 1 }\nmaterial = [{ conductivity = 1 }]\n'
        'boundary = [{ on = "boundary", name = "Daë", value = 0 }]\nprobe = [{ name = "p", at = [1, 0] }]',
        encoding="utf-8",
    )
    bare = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = launching.parfem("run", "é.toml", "--set", "probe.name=Müfö", cwd=tmp_path, env=bare)
    assert done.returncode == 0 and done.stdout.isascii() and r"reaction Da\xeb: -2" in done.stdout, done.stderr
    assert list(stored_summary(tmp_path / "é-results")["cycles"][0]["probes"]) == ["Müfö"]
