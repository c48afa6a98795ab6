"""The scripts of jobs/ under the one-node SLURM that scripts/test_slurm.sh starts."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest

from tests.slurm.commands import JOBS, PACED, PARFEM, finished, log, slurm, submit, wait_until
from tests.study.runs import STEPPED, assert_same_run, stored_summary
from tests.support import REPOSITORY, launching

pytestmark = [pytest.mark.slurm, pytest.mark.skipif("SLURM_CONF" not in os.environ, reason="use make test-slurm")]
CRACKING = REPOSITORY / "tests/clusters/holed_strip.toml"
LONG = ["--set", "steps.count=40"]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_daemons_listen_on_the_loopback_address_only():
    ports = {int(port) for port in re.findall(r"Port=(\d+)", Path(os.environ["SLURM_CONF"]).read_text())}
    sockets = [line.split() for table in Path("/proc/net").glob("tcp*") for line in table.read_text().splitlines()[1:]]
    listening = [row[1].split(":") for row in sockets if row[3] == "0A"]
    assert [address for address, port in listening if int(port, 16) in ports] == ["0100007F"] * 2


@pytest.mark.parametrize("options", [[], ["--launcher", "mpirun", "--ranks-per-node", "2"]])
def test_a_script_from_parfem_job(options):
    Path("job.sbatch").write_text(launching.parfem("job", STEPPED, "--output", "it's $here", *options).stdout)
    assert finished(slurm("sbatch", "--parsable", "job.sbatch"))["JobState"] == "COMPLETED", log()
    summary = stored_summary(Path("it's $here"))
    assert (summary["ranks"], len(summary["cycles"])) == (2, 8)


def test_a_job_is_signalled_before_its_limit_checkpoints_and_continues():
    limit = ["--time=2", "--signal=B:USR1@70"]
    job = finished(submit(*limit, JOBS / "requeue.sbatch", STEPPED, "out", *LONG, PARFEM=PACED))
    assert job["JobState"] == "COMPLETED" and int(job["Restarts"]) >= 1 and "Stopped at a checkpoint" in log(), log()
    assert re.findall(r"^ +(\d+) ", log(), re.MULTILINE) == [str(step) for step in range(1, 41)]
    launching.parfem("run", STEPPED, "--output", "unbroken", *LONG)
    assert_same_run(Path("out"), Path("unbroken"))


def test_a_single_job_stops_with_75_and_another_resumes_it():
    job = submit(JOBS / "single.sbatch", STEPPED, "out", PARFEM=PACED, PARFEM_LAUNCHER="mpirun")
    wait_until(lambda: "energy" in log())
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert finished(job)["ExitCode"] == "75:0" and stored_summary(Path("out"))["status"] == "stopped", log()
    assert finished(submit("--ntasks-per-node=1", JOBS / "single.sbatch", "out", PARFEM=PARFEM))["ExitCode"] == "0:0"
    assert [cycle["step"] for cycle in stored_summary(Path("out"))["cycles"]] == list(range(1, 9))


def test_a_cancelled_job_checkpoints_and_stays_cancelled():
    job = submit(JOBS / "requeue.sbatch", STEPPED, "out", *LONG, PARFEM=PACED)
    wait_until(lambda: "energy" in log())
    slurm("scancel", job)
    ended = finished(job)
    assert (ended["JobState"], ended["Restarts"]) == ("CANCELLED", "0")
    assert stored_summary(Path("out"))["status"] == "stopped", log()


def curve(output):
    return np.array([(cycle["t"], cycle["energy"], cycle["dofs"]) for cycle in stored_summary(Path(output))["cycles"]])


@pytest.mark.parametrize("ending", ["scancel", "scontrol requeue"])
def test_a_crack_in_a_cad_part_goes_on_to_the_same_curve(ending):
    job = submit(JOBS / "requeue.sbatch", CRACKING, "out", PARFEM=PACED)
    wait_until(lambda: re.search(r"^ +8 ", log(), re.MULTILINE))
    slurm(*ending.split(), job)
    wait_until(lambda: stored_summary(Path("out"))["status"] == "stopped", 60)
    kept = stored_summary(Path("out"))["cycles"]
    assert kept[-1]["dissipation"] > 0 and kept[-1]["cells"] > kept[0]["cells"]
    if ending == "scancel":
        assert finished(job)["JobState"] == "CANCELLED"
        job = submit(JOBS / "single.sbatch", "out", PARFEM=PARFEM)
    assert finished(job)["JobState"] == "COMPLETED", log()
    launching.parfem("run", CRACKING, "--output", "unbroken", ranks=2)
    assert sorted(map(int, re.findall(r"^ +(\d+) ", log(), re.MULTILINE))) == [*range(1, len(curve("out")) + 1)]
    assert curve("out") == pytest.approx(curve("unbroken"), rel=1e-3)


def test_a_scaling_study():
    assert finished(submit(JOBS / "scaling.sbatch", STEPPED, PARFEM=PARFEM))["JobState"] == "COMPLETED", log()
    one, two = csv.DictReader(Path("stepped-results/scaling.csv").read_text().splitlines())
    assert (one["ranks"], two["ranks"], one["dofs"]) == ("1", "2", two["dofs"])
    assert float(two["speedup"]) == pytest.approx(float(one["seconds"]) / float(two["seconds"]), rel=0.02)


def test_a_launcher_that_starts_separate_jobs_is_refused():
    job = finished(submit(JOBS / "single.sbatch", STEPPED, PARFEM=PARFEM, PARFEM_LAUNCHER="srun --mpi=none"))
    # Some MPI builds refuse this themselves; with the others, parfem does.
    assert job["JobState"] == "FAILED" and not Path("stepped-results").exists(), log()
