"""A run that is killed at any moment resumes on another number of ranks as if nothing had happened."""

import random
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.study import runs
from tests.study.runs import DAMAGE, FRACTURE, PLASTIC, STEPPED, assert_same_run, series_times, stored_summary
from tests.support import launching

# Each moment, and how often it comes before the last step.
MOMENTS = [
    ("filling checkpoint", 3),
    ("writing summary", 7),
    ("any", 3),
    ("filling frame", 7),
    ("naming checkpoint", 3),
    ("named checkpoint", 3),
    ("writing results", 7),
    ("writing history", 7),
    ("named frame", 13),
    ("any", 3),
]


def killed_and_resumed(mpi, output, case, seed, ranks, *overrides):
    rng, (moment, most) = random.Random(seed), MOMENTS[seed % len(MOMENTS)]
    before, after = ranks or rng.sample([1, 2, 3], 2)
    rank = rng.randrange(before) if moment.startswith("filling") else 0
    later = 3 if case == FRACTURE else 1  # so that the crack has started
    arguments = [moment, later * rng.randint(2, most), rank, "run", case, "--output", output]
    arguments += [word for override in overrides for word in ("--set", override)]
    process = launching.start(
        Path(__file__).with_name("waiting_run.py"), *arguments, ranks=before, stdout=subprocess.PIPE
    )
    watchdog = threading.Timer(400, launching.kill, [process])
    watchdog.start()
    try:
        assert "now\n" in process.stdout
        time.sleep(rng.uniform(0, 0.1) * (moment == "any"))
    finally:
        watchdog.cancel()
        launching.kill(process)
    process.communicate()

    left = stored_summary(output)
    assert left["status"] == "running" and (not left["cycles"] or len(series_times(output)) >= len(left["cycles"]))
    # The coarse damage case earns this one warning, with a kill or without.
    assert all("the band's cells are coarse" in text for text in mpi(after, runs.resume, output)["warnings"])


@pytest.mark.once
@pytest.mark.parametrize("seed", range(23))
def test_a_killed_run_resumes(mpi, tmp_path, unbroken, seed):
    case, tolerance, ranks = (DAMAGE, 1e-5, None) if seed > 2 else (STEPPED, 1e-8, (2 - (seed > 0), 3))
    killed_and_resumed(mpi, tmp_path, case, seed, ranks)
    assert_same_run(tmp_path, unbroken(case), tolerance)


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(10))
def test_a_killed_crack_resumes_to_the_same_curve(mpi, tmp_path, unbroken, seed):
    """On a path t is a result, which the ranks change within the solvers' tolerances."""
    shorter = ["steps.end_below=0.8"] * (seed == 2)
    killed_and_resumed(mpi, tmp_path, FRACTURE, seed, None, *shorter)
    ours, theirs = (stored_summary(folder)["cycles"] for folder in (tmp_path, unbroken(FRACTURE, *shorter)))
    for key in ("step", "cells", "t", "energy", "dissipation"):
        assert [cycle[key] for cycle in ours] == pytest.approx([cycle[key] for cycle in theirs], rel=2e-3)


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(4))
def test_a_killed_plastic_run_resumes_to_the_same_curve(mpi, tmp_path, unbroken, seed):
    killed_and_resumed(mpi, tmp_path, PLASTIC, seed, None)
    assert_same_run(tmp_path, unbroken(PLASTIC), 1e-5)


@pytest.mark.verify
def test_a_real_file_system_that_fills_up(mpi, tmp_path, unbroken):
    small, private = tmp_path / "small", ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    small.mkdir()
    mount = 'mount -t tmpfs -o size=400k none "$0"'
    if not shutil.which("unshare") or subprocess.run([*private, mount, small], capture_output=True).returncode:
        pytest.skip("needs a private mount")
    script = f'{mount}; "$1" -m parfem run "$2" -o "$0/run"; status=$?; cp -r "$0/run" "$0/../run"; exit $status'
    result = subprocess.run(
        [*private, script, small, sys.executable, STEPPED],
        env=launching.ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and "No space left on device" in result.stderr
    assert 0 < mpi(2, runs.resume, tmp_path / "run")["new"] < 8
    assert_same_run(tmp_path / "run", unbroken(STEPPED))
