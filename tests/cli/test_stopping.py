"""A run keeps its work when it is cancelled, logged out or left unheard: on a box, and on a curved CAD part."""

import os
import pty
import signal
import subprocess
from pathlib import Path

import pytest

from tests.clusters.cases import SQUARE_TEXT, disc_text
from tests.study.runs import stored_summary
from tests.support import launching

OUT = Path("case-results")
ENDLESS = "--set=steps.count=100000"
NO_FRAMES = 'output.fields = "none"\n'


@pytest.fixture(params=["cad", "box"])
def case(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.param == "cad":
        pytest.importorskip("gmsh")
    Path("case.toml").write_text((SQUARE_TEXT if request.param == "box" else disc_text(tmp_path)) + NO_FRAMES)
    return "case.toml"


def after_the_first_solve(act, *options, **how):
    """The exit code of a run, and what it printed after `act(process)`."""
    process = launching.start("-m", "parfem", "run", *options, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **how)
    try:
        assert any("energy" in line for line in process.stdout)
        act(process)
        said = "" if process.stdout.closed else process.stdout.read()
        return process.wait(120), said
    finally:
        launching.kill(process)


def hangups(action):
    return {"preexec_fn": lambda: signal.signal(signal.SIGHUP, action)}


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 1), pytest.param(signal.SIGUSR1, 2, marks=pytest.mark.verify)]
)
def test_a_signal_stops_the_command_with_75(case, command, number, ranks):
    code, said = after_the_first_solve(lambda process: process.send_signal(number), case, ENDLESS, ranks=ranks)
    assert code == 75 and f"Continue with: parfem resume {OUT}" in said and stored_summary(OUT)["status"] == "stopped"
    assert command("resume", OUT, "--set", "output.wall_time=1e-3").returncode == 75
    assert command("resume", OUT, "--set", "output={}", "--set", "steps.count=1").returncode == 0


@pytest.mark.once
def test_under_nohup_a_run_outlives_a_hangup_and_its_reader(case):
    def leave(process):
        process.send_signal(signal.SIGHUP)
        process.stdout.close()
        assert process.poll() is None

    code, _ = after_the_first_solve(leave, case, "--set=steps.count=60", **hangups(signal.SIG_IGN))
    summary = stored_summary(OUT)
    # Its warning comes last, and meets the closed pipe too.
    assert (code, summary["status"], len(summary["cycles"])) == (0, "converged", 60) and summary["warnings"]


@pytest.mark.once
def test_closing_the_terminal_stops_a_run_at_a_checkpoint(case):
    terminal, screen = pty.openpty()
    options = {"stdout": screen, "stderr": screen, "env": {"TERM": "xterm"}, **hangups(signal.SIG_DFL)}
    process = launching.start("-m", "parfem", "run", case, ENDLESS, **options)
    os.close(screen)
    try:
        shown = b""
        while b"energy" not in shown:
            shown += os.read(terminal, 4096)
        os.close(terminal)
        process.send_signal(signal.SIGHUP)
        assert process.wait(120) == 75
    finally:
        launching.kill(process)
    assert stored_summary(OUT)["status"] == "stopped" and list(OUT.glob("checkpoint_*.h5"))
