import json
import os
import pty
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from petsc4py import PETSc

from tests.study import runs
from tests.study.runs import stored_summary
from tests.support import EXAMPLES, REPOSITORY, launching

THREE_CYCLES = ["--set", "adapt={marking = 'uniform', max_cycles = 3, estimator = 'none'}"]


def test_a_log_gets_plain_lines_and_a_second_run_compiles_nothing(square, command):
    assert command("run", square, *THREE_CYCLES).returncode == 0
    result = launching.parfem("run", square, *THREE_CYCLES, env={"NUMBA_DEBUG_CACHE": "1"})
    assert "data loaded from" in result.stdout and "data saved to" not in result.stdout
    header, *rows, probe, load, reaction, moment, _, last = (
        line for line in result.stdout.splitlines() if "[cache]" not in line
    )
    assert (result.returncode, result.stderr) == (0, "") and "\x1b" not in result.stdout
    assert header.split() == ["cells", "unknowns", "energy", "estimate", "iterations", "seconds"]
    assert [row.split()[:3] for row in rows] == [["32", "50", "1"], ["128", "162", "1"], ["512", "578", "1"]]
    assert load.startswith("load xmax: area = ") and moment.startswith("reaction moment xmin: ")
    assert (probe, reaction[:18], last) == ("probe corner: 0.5", "reaction xmin: [-2", "Results are in square-results")


@pytest.mark.verify
def test_ranks_share_the_compiling_of_a_kernel(tmp_path):
    (tmp_path / "one.py").write_text(
        "from parfem.parallel.compiled import kernel\nfrom mpi4py import MPI\n\n@kernel\ndef twice(x):\n    return "
        "2 * x\n\n"
        "MPI.COMM_WORLD.Barrier()\nassert twice(2) == 4\n"
    )
    result = launching.python(tmp_path / "one.py", ranks=2, env={"NUMBA_DEBUG_CACHE": "1"})
    assert (result.returncode, result.stdout.count("data saved to"), result.stdout.count("data loaded from")) == (
        0,
        1,
        1,
    )


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.verify)])
def test_a_terminal_gets_a_live_table(square, ranks):
    ours, theirs = pty.openpty()
    terminal = {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    process = launching.start("-m", "parfem", "run", square, *THREE_CYCLES, ranks=ranks, stdout=theirs, env=terminal)
    os.close(theirs)
    written = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as screen:  # Linux ends a terminal's output with an error
        while part := screen.read(4096):
            written += part
    assert process.wait(60) == 0
    *earlier, final = written.decode().split("unknowns")
    assert len(earlier) >= 3 and "\x1b[1A" in earlier[-1]  # the cursor goes up to draw the table again
    assert all(text in final for text in (" 50 ", " 162 ", " 578 ", "probe corner: 0.5"))


@pytest.fixture
def petsc_options():
    before = set(PETSc.Options().getAll())
    yield
    for name in set(PETSc.Options().getAll()) - before:
        del PETSc.Options()[name]


@pytest.mark.parametrize(
    ("options", "seen"),
    [
        ("", ["type: cg", "type: mg", "relative=1e-09"]),
        ("-ksp_type gmres -pc_type jacobi -ksp_rtol 1e-7", ["type: gmres", "type: jacobi", "relative=1e-07"]),
        ("-ksp_type preonly -pc_type lu", ["type: preonly", "type: lu"]),
        ("-pc_type gamg", ["type: gamg"]),
        ("-mg_levels_ksp_type richardson -mg_levels_pc_type sor", ["type: richardson", "type: sor"]),
        ("-options_file mine.opts", ["type: minres"]),
    ],
)
def test_the_users_petsc_options_win(square, command, petsc_options, options, seen):
    Path("mine.opts").write_text("-ksp_type minres\n")
    words = ["--set", "mesh.refine=3", "--set", "solver.rtol=1e-9", "--", "-ksp_view", *options.split()]
    result = command("run", square, *words)
    assert result.returncode == 0 and all(text in result.stdout for text in seen), result.stderr
    assert stored_summary(Path("square-results"))["cycles"][0]["energy"] == pytest.approx(1, rel=1e-4)


def test_an_unknown_petsc_type_is_bad_input(square, command, petsc_options):
    result = command("run", square, "--", "-pc_type", "magic")
    assert result.returncode == 2 and "PETSc refuses its options" in result.stderr and "magic" in result.stderr


def test_check(square, command):
    result = command("check", square, "--set", "physics.degree=2")
    assert (
        result.returncode == 0 and "elasticity by the galerkin method at degree 2 on 32 triangle cells" in result.stdout
    )
    result = command("check", square, "--set", "boundary.1.traction=['sqrt(y - 0.5)', 0]")
    assert result.returncode == 2 and "boundary[1].traction[0]: the value is not finite" in result.stderr
    assert not Path("square-results").exists()


def test_inspect_speaks_once_under_mpi(command):
    mesh = REPOSITORY / "tests/readers/fixtures/plane.inp"
    report = json.loads(launching.parfem("inspect", mesh, "--json", ranks=2).stdout)
    assert report["dimension"] == 2 and report.keys() >= {"cells", "vertices", "measure"}
    assert all(entry["name"] in command("inspect", mesh).stdout for entry in report["sets"])


def test_examples_are_listed_and_copied(square, command):
    listed = dict(line.split(maxsplit=1) for line in command("example").stdout.splitlines())
    assert listed.keys() == {path.name for path in EXAMPLES.iterdir() if path.name != "__pycache__"}
    assert command("example", "l_shape", "my copy").stdout.endswith("parfem run 'my copy/l_shape.toml'\n")
    assert command("check", "my copy/l_shape.toml").returncode == 0
    Path("my copy/l_shape.toml").write_text("edited")
    assert command("example", "l_shape", "my copy").returncode == 2
    assert Path("my copy/l_shape.toml").read_text() == "edited"


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.verify)])
def test_doctor(ranks):
    result = launching.parfem("doctor", ranks=ranks)
    lines = {line[:14].strip(): line[14:] for line in result.stdout.splitlines()}
    assert result.returncode == 0 and lines["test solve"] == "right" and lines["ranks"].startswith(f"{ranks},")
    assert lines["PETSc"].startswith(".".join(map(str, PETSc.Sys.getVersion())))


@pytest.mark.parametrize("name", ["run", "doctor"])
def test_a_broken_installation_is_named(square, name):
    Path("petsc4py.py").write_text("raise ImportError('no libpetsc')")
    result = launching.parfem(name, *[square] * (name == "run"))
    assert result.returncode == 2 and len(result.stderr.splitlines()) == 1 and "no libpetsc" in result.stderr


@pytest.mark.parametrize("name", ["run", "check", "doctor"])
def test_complex_petsc_is_refused_by_name(square, command, monkeypatch, name):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    done = command(name, *[square] * (name != "doctor"))
    assert done.returncode == 2 and "built for complex128 numbers" in done.stderr


@pytest.mark.verify
def test_a_signal_during_start_up_is_not_lost(square):
    Path("signalling.py").write_text(
        "import os, signal, sys\nfrom parfem.cli.main import main\n"
        "sys.addaudithook(lambda event, given: event == 'import' and given[0] == 'h5py' "
        "and os.kill(os.getpid(), signal.SIGUSR1))\nsys.exit(main())\n"
    )
    assert launching.python("signalling.py", "run", square).returncode == 75
    assert stored_summary(Path("square-results"))["status"] == "stopped"


@pytest.mark.parametrize(("suffix", "ranks"), [(".geo", 3), (".step", 2)])
def test_geometry_is_meshed_under_mpi(mpi, tmp_path, suffix, ranks):
    pytest.importorskip("gmsh")
    (tmp_path / "bar.geo").write_text('SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 8, 1, 1};\n')
    if suffix == ".step":
        export = "import gmsh; gmsh.initialize(); gmsh.open('bar.geo'); gmsh.write('bar.step')"
        assert launching.python("-c", export, cwd=tmp_path).returncode == 0
    case = {
        "mesh": {"file": str(tmp_path / f"bar{suffix}"), "size": 1, "order": ranks - 1},
        "physics": {"model": "diffusion"},
        "material": [{"region": "volume_1", "conductivity": 1}],
        "boundary": [{"on": "surface_1", "value": 0}, {"on": "surface_2", "flux": 1}],
    }
    assert mpi(ranks, runs.run, case, None)["cycles"][0]["energy"] == pytest.approx(8)
