"""Which run a requeued job continues, and what may change on the way."""

import json
import subprocess
from pathlib import Path

import pytest

from parfem.cli.main import main
from tests.clusters.cases import SQUARE_TEXT, disc_text
from tests.study.runs import stored_summary
from tests.support import REPOSITORY

pytestmark = pytest.mark.filterwarnings("ignore:no tolerance")
ONE_STEP = "--set=output.wall_time=1e-9"


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.toml").write_text(SQUARE_TEXT)
    return Path("part.toml")


@pytest.fixture(params=["single", "requeue"])
def job(request, case):
    """Runs the command that a job's script gives its launcher, within this process."""

    def start(number, restarts, *options):
        variables = {"SLURM_NTASKS": "1", "SLURM_JOB_ID": str(number), "PARFEM_LAUNCHER": r"printf %s\n"}
        variables |= {"SLURM_RESTART_COUNT": str(restarts)} if restarts else {}
        script = ["bash", REPOSITORY / f"jobs/{request.param}.sbatch", case, "out", *options]
        return main(subprocess.check_output(script, env=variables, text=True, timeout=30).splitlines()[3:])

    return start


def inflows():
    return [round(-cycle["reactions"]["boundary"], 6) for cycle in stored_summary(Path("out"))["cycles"]]


def edit(case):
    case.write_text(case.read_text().replace('"t"', '"300*t"'))


@pytest.mark.parametrize("number", [1, 2])
def test_an_older_finished_run_is_not_taken_even_under_the_same_number(job, case, number):
    job(1, 0)
    edit(case)
    assert job(number, 1) == 0 and inflows() == [100, 200, 300]


def test_another_jobs_unfinished_run_is_neither_taken_nor_lost(job, case, capfd):
    assert job(1, 0, ONE_STEP) == 75
    edit(case)
    assert job(2, 1) == job(1, 0) == 2 and "holds an unfinished run" in capfd.readouterr().err
    assert inflows() == [0.333333]
    assert job(2, 1, "--overwrite") == 0 and inflows() == [100, 200, 300]


def test_overwrite_does_not_end_a_chain(job):
    assert [job(1, restarts, "--overwrite", ONE_STEP) for restarts in range(3)] == [75, 75, 0]
    assert inflows() == [0.333333, 0.666667, 1]
    assert "case-edited" not in Path("out/summary.json").read_text()


def test_a_chain_on_a_cad_part_goes_on_without_its_model(job, case):
    pytest.importorskip("gmsh")
    case.write_text(disc_text(Path()))
    assert job(1, 0, ONE_STEP) == 75
    Path("part.geo").unlink()
    assert [job(1, restarts, ONE_STEP) for restarts in (1, 2)] == [75, 0]
    assert inflows() == pytest.approx([1 / 3, 2 / 3, 1], rel=0.02)


@pytest.mark.parametrize("change", [edit, Path.unlink])
def test_a_chain_keeps_its_case_and_says_so(job, case, change):
    job(1, 0, ONE_STEP)
    change(case)
    with pytest.warns(UserWarning, match="part.toml has changed since this job started"):
        assert [job(1, restarts, ONE_STEP) for restarts in (1, 2)] == [75, 0]
    assert inflows()[-1] == 1 and "case-edited" in Path("out/summary.json").read_text()


SOLID = """
parameters = { ratio = RATIO }
mesh.box = { lower = [0, 0], upper = [1, 1], cells = [2, 2], shape = "triangle" }
physics = { model = "elasticity", plane = "PLANE" }
material = [{ E = 1, nu = "ratio" }]
boundary = [{ on = "xmin", displacement = [0, 0] }, { on = "xmax", force = [0, "t"] }]
steps.count = 2
output.checkpoint_every = 1
"""


@pytest.mark.filterwarnings("ignore::parfem.parallel.errors.ParfemWarning")
@pytest.mark.parametrize(
    ("ratio", "plane", "override"),
    [
        ("0.3", "strain", "material.nu=0.5"),
        ("0.3", "strain", "physics.method=mixed"),
        ("0.5", "strain", "parameters.ratio=0.3"),
        ("0.5", "stress", "physics.plane=strain"),
    ],
)
def test_a_change_of_method_is_refused_with_the_folder_untouched(case, capfd, ratio, plane, override):
    def contents():
        return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in Path().rglob("*")}

    case.write_text(SOLID.replace("RATIO", ratio).replace("PLANE", plane))
    assert main(["run", "part.toml", "-o", "out"]) == 0
    before = contents()
    assert main(["resume", "out", "--set", override]) == 2 and "method cannot change" in capfd.readouterr().err
    assert contents() == before
    assert main(["resume", "out", "--set", "material.E=2"]) == 0
    assert json.loads(Path("out/run.json").read_text())["case"]["material"][0]["E"] == 2
