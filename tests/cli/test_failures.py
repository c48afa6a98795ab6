"""A failure ends the whole job with one message, the right exit code and no numbers."""

from pathlib import Path

import pytest

from tests.study.runs import DAMAGE, stored_summary
from tests.support import launching


def messages(result):
    return [line for line in result.stderr.splitlines() if "error: " in line or "Traceback" in line]


@pytest.mark.verify
def test_bad_data_on_one_rank(square):
    result = launching.parfem("run", square, "--set", "material.E=where(x + y > 1.7, -1, 1)", ranks=2)
    assert result.returncode == 2 and "energy" not in result.stdout
    assert messages(result) == [f"error: {square}: material[0].E: -1 is not possible; E must be positive"]
    assert stored_summary(Path("square-results"))["cycles"] == []


@pytest.mark.once
@pytest.mark.parametrize(
    ("way", "kind", "ranks", "code"),
    [
        ("cli", "numerical", "12", 3),
        ("script", "bug", "1", 1),
        pytest.param("cli", "bug", "1", 1, marks=pytest.mark.verify),
        pytest.param("cli", "bug", "01", 1, marks=pytest.mark.verify),
        pytest.param("cli", "input", "0", 2, marks=pytest.mark.verify),
    ],
)
def test_an_error_that_the_other_ranks_never_hear_of(square, way, kind, ranks, code):
    script = Path(__file__).with_name("failing_run.py")
    result = launching.python(script, way, kind, ranks, square, ranks=max(2, int(ranks[-1]) + 1), timeout=200)
    assert (result.returncode, result.stderr.count(f"planted {kind}"), len(messages(result))) == (code, 1, 1)


def test_a_slip_in_the_arguments_is_reported_once():
    result = launching.parfem("run", "a.toml", "--outptu", "b", ranks=3)
    assert result.returncode == 2 and len(messages(result)) == 1 and "--outptu" in result.stderr


def test_separate_one_rank_jobs_are_refused(square, command, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    result = command("run", square)
    assert result.returncode == 2 and "started 4 processes" in result.stderr and not Path("square-results").exists()


def test_a_body_that_is_not_held(square, command):
    result = command("run", square, "--set", 'boundary.0={on = "xmin", ux = 0}')
    assert (result.returncode, result.stdout) == (2, "") and not Path("square-results").exists()
    assert "not held against rigid motion: it can move along y" in result.stderr


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.verify)])
def test_a_solver_that_fails(square, ranks):
    result = launching.parfem("run", square, "--", "-pc_type", "none", "-ksp_max_it", "2", ranks=ranks)
    assert result.returncode == 3 and "energy" not in result.stdout and "probe" not in result.stdout
    (message,) = messages(result)
    assert "the linear solver failed with DIVERGED_" in message and "after 2 iterations" in message
    summary = stored_summary(Path("square-results"))
    assert (summary["status"], summary["cycles"], "error: " + summary["message"]) == ("failed", [], message)
    assert not Path("square-results/results.xdmf").exists()


def test_a_step_that_cannot_converge_leaves_a_resumable_run(tmp_path, command):
    options = ["--set", "steps.max_cuts=1", "--set", "solver={nonlinear_iterations = 1, nonlinear_rtol = 1e-6}"]
    result = command("run", DAMAGE, "--output", tmp_path, *options)
    assert result.returncode == 3 and "after 1 halvings" in result.stderr and f"resume {tmp_path}" in result.stderr
    good = stored_summary(tmp_path)
    assert good["status"] == "failed" and 0 < good["cycles"][-1]["t"] < 0.5
    assert command("run", DAMAGE, "--output", tmp_path).returncode == 2

    assert command("resume", tmp_path, "--set", "solver={}").returncode == 0
    cycles = stored_summary(tmp_path)["cycles"]
    assert cycles[: len(good["cycles"])] == good["cycles"] and cycles[-1]["t"] == 1 and cycles[-1]["max_damage"] > 0.9
    assert [cycle["step"] for cycle in cycles] == list(range(1, len(cycles) + 1))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run absent.toml", "absent.toml: cannot read it"),
        ("run square.toml --output square.toml", "cannot write square.toml"),
        ("run square.toml -- ksp_monitor", '"ksp_monitor" is not a PETSc option'),
        ("resume .", "give the output folder of a run"),
        ("report .", "give the output folder of a run"),
        ("inspect absent.msh", "there is no such file"),
        ("example braket", 'did you mean "bracket"'),
    ],
)
def test_bad_arguments(square, command, words, message):
    result = command(*words.split())
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (
        2,
        "",
        1,
    ) and message in result.stderr
