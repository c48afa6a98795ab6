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
from tests.study.runs import DAMAGE, STEPPED, assert_same_run, series_times, stored_summary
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


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.verify] * (seed > 2)) for seed in range(23)])
def test_a_killed_run_resumes(mpi, tmp_path, unbroken, seed):
    rng, (moment, most) = random.Random(seed), MOMENTS[seed % len(MOMENTS)]
    before, after = rng.sample([1, 2, 3], 2) if seed > 2 else (2 - (seed > 0), 3)
    rank = rng.randrange(before) if moment.startswith("filling") else 0
    case, tolerance = (DAMAGE, 1e-5) if seed > 2 else (STEPPED, 1e-8)
    reference = unbroken(case)
    arguments = [moment, rng.randint(2, most), rank, "run", case, "--output", tmp_path]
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

    left = stored_summary(tmp_path)
    assert left["status"] == "running" and (not left["cycles"] or len(series_times(tmp_path)) >= len(left["cycles"]))
    assert mpi(after, runs.resume, tmp_path)["warnings"] == []
    assert_same_run(tmp_path, reference, tolerance)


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
