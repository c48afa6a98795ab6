"""Gmsh harms nothing: not the user's files, not the solver's process, and not a run that is asked to stop."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from parfem.cli.main import build_parser
from parfem.io.inspection import inspect_mesh
from parfem.io.readers import read_mesh
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.parallel.errors import InputError
from parfem.readers import isolation
from tests.readers.support import refusal
from tests.support import launching
from tests.support.geometry import OCC, model_file

pytest.importorskip("gmsh")
BLOCK = OCC + "Box(1) = {0, 0, 0, 1, 2, 3};"
SHRINKING = 'Mesh.ScalingFactor = 0.001;\nSystemCall "touch marker";\n'
DISC_CASE = """
mesh.file = "part.step"
physics = { model = "diffusion", source = 1 }
material = [{ conductivity = 1 }]
boundary = [{ on = "boundary", value = 0 }]
adapt = { tolerance = 1e-4, max_cycles = 2 }
"""
COMMANDS = [
    "inspect part.step --html out/part.html",
    "inspect part.geo",
    "check case.toml",
    "run case.toml -o out/run",
    "resume out/run --set adapt.max_cycles=3",
    "report out/run",
    "job case.toml",
    "example cad_bracket out/example",
    "doctor",
    "compile",
]


def contents(folder):
    return {path: path.is_file() and (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*")}


def test_no_command_changes_anything_but_its_output(tmp_path):
    home, work, temporary = (tmp_path / name for name in ("home", "work", "temporary"))
    for folder in (home, work / "out", temporary):
        folder.mkdir(parents=True)
    model_file(work, OCC + "Disk(1) = {0, 0, 0, 1};", ".step")
    (work / "case.toml").write_text(DISC_CASE)
    for name in ("home/.gmshrc", "home/.gmsh-options", "home/.gmsh-tmp", "work/part.step.opt", "work/part.geo.opt"):
        (tmp_path / name).write_text(SHRINKING)
    before = contents(tmp_path)
    script = "import sys\nfrom parfem.cli.main import main\nsys.exit(max(main(line.split()) for line in sys.argv[1:]))"
    places = {
        "HOME": str(home),
        "GMSH_HOME": str(home),
        "TMPDIR": str(temporary),
        "XDG_CACHE_HOME": "",
        "XDG_CONFIG_HOME": "",
    }
    done = launching.python("-c", script, *COMMANDS, cwd=work, env=places)
    assert done.returncode == 0 and done.stdout.count("Area: 3.1415") == 2, done.stderr
    assert {line.split()[0] for line in COMMANDS} == set(build_parser()._subparsers._group_actions[0].choices)
    assert {path: state for path, state in contents(tmp_path).items() if work / "out" not in path.parents} == before


PROCESS = """
import locale, resource, signal, subprocess, ctypes
from parfem.mesh.curved.gmsh_library import started_gmsh
def state():
    signals = [line for line in open("/proc/self/status") if line.startswith(("SigBlk", "SigIgn", "SigCgt"))]
    environment, threads = subprocess.check_output("/usr/bin/env"), ctypes.CDLL("libgomp.so.1").omp_get_max_threads()
    return signals, environment, threads, locale.setlocale(locale.LC_ALL), resource.getrlimit(resource.RLIMIT_STACK)
resource.setrlimit(resource.RLIMIT_STACK, (2**23, resource.getrlimit(resource.RLIMIT_STACK)[1]))
signal.signal(signal.SIGTERM, print), signal.signal(signal.SIGHUP, signal.SIG_IGN)
import gmsh
before = state()
assert started_gmsh().isInitialized() and state() == before, (before, state())
"""


def test_starting_gmsh_leaves_the_process_as_it_was():
    done = launching.python("-c", PROCESS, env={"OMP_NUM_THREADS": "3", "PATH": "/nowhere", "PETSC_OPTIONS": "-help"})
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_an_old_gmsh_is_named(monkeypatch):
    old = SimpleNamespace(GMSH_API_VERSION="4.12.2", GMSH_API_VERSION_MAJOR=4, GMSH_API_VERSION_MINOR=12)
    monkeypatch.setitem(sys.modules, "gmsh", old)
    with pytest.raises(InputError, match=r"Gmsh 4\.13 or later, and this is 4\.12\.2"):
        started_gmsh()


@pytest.mark.parametrize("suffix", [".Step", ".BREP", pytest.param(".Iges", marks=pytest.mark.verify)])
def test_a_model_is_read_whatever_the_case_of_its_suffix(tmp_path, suffix):
    path = model_file(tmp_path, BLOCK, suffix.lower()).rename(tmp_path / f"a{suffix}")
    assert inspect_mesh(read_mesh(path, size=2))["measure"] == pytest.approx(6)


def test_a_script_under_a_models_name_is_not_run(tmp_path):
    (tmp_path / "b.Step").write_text(f'{BLOCK}\nSystemCall "touch {tmp_path}/marker";\n')
    assert "failed to read" in refusal(tmp_path / "b.Step") and not (tmp_path / "marker").exists()


def test_options_that_a_scripts_merge_brings_along_are_named(tmp_path):
    model_file(tmp_path, BLOCK, ".brep")
    (tmp_path / "part.brep.opt").write_text("Mesh.MeshSizeMax = 2;\n")
    with pytest.warns(UserWarning, match=r"also run .*part\.brep\.opt"):
        read_mesh(model_file(tmp_path, OCC + 'Merge "part.brep";', name="merging"), size=2)


@pytest.fixture(scope="module")
def brep(tmp_path_factory):
    solids = "Box(1) = {0, 0, 0, 20.5, 10, 4}; Cylinder(2) = {10, 5, -1, 0, 0, 6, 2};"
    text = OCC + solids + "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    return model_file(tmp_path_factory.mktemp("brep"), text, ".brep").read_bytes()


@pytest.mark.parametrize(
    "fraction", [0.75, *(pytest.param(s, marks=pytest.mark.verify) for s in (0.1, 0.5, 0.9, 0.99))]
)
def test_a_model_that_is_cut_short_is_refused(tmp_path, brep, fraction):
    (tmp_path / "cut.brep").write_bytes(brep[: int(fraction * len(brep))])
    assert "cut short or damaged" in refusal(tmp_path / "cut.brep")


def test_a_model_whose_reading_never_ends_is_refused_within_the_limit(tmp_path, brep, monkeypatch):
    (tmp_path / "cut.brep").write_bytes(brep[: len(brep) * 3 // 4])
    hurried = "import parfem.cad.loading as l; l.isolation.BASE_SECONDS, l._require_whole_brep = 0.1, len; "
    monkeypatch.setattr(isolation, "_CHILD", isolation._CHILD.replace("from ", hurried + "from "))
    assert "did not end within its limit while reading it. The file is cut short" in refusal(tmp_path / "cut.brep")


def plate(sizes):
    points = "".join(
        f"Point({n}) = {{{x}, {y}, 0, {h}}};" for n, x, y, h in zip((1, 2, 3, 4), (0, 40, 40, 0), (0, 0, 16, 16), sizes)
    )
    lines = "".join(f"Line({n}) = {{{n}, {n % 4 + 1}}};" for n in (1, 2, 3, 4))
    return f"{points}{lines}Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}};"


@pytest.mark.parametrize(
    "text",
    [
        plate([1e-5] * 4),
        plate([1e-5] * 4) + "Mesh 2;",
        plate([4] * 4) + 'Field[1] = MathEval; Field[1].F = "1e-5"; Background Field = 1;',
        plate([1e-8, 1e-8, 4, 4]),
        plate([4] * 4) + "Mesh.MeshSizeFactor = 1e-6;",
    ],
    ids=["points", "meshes for itself", "field", "one edge", "factor"],
)
def test_a_scripts_impossible_sizes_are_refused_at_once(tmp_path, monkeypatch, text):
    monkeypatch.setattr("parfem.cad.attempts.FIRST_ATTEMPT_SECONDS", 5)
    assert "more than the memory holds" in refusal(model_file(tmp_path, text))


def test_a_tiny_size_at_one_point_only_grades(tmp_path):
    assert inspect_mesh(read_mesh(model_file(tmp_path, plate([1e-5, 4, 4, 4]))))["measure"] == pytest.approx(640)


def test_a_system_that_refuses_limits_still_reads(tmp_path, monkeypatch):
    refusing = "import resource as r; r.setrlimit = lambda k, v, s=r.setrlimit: s(-1 if k == r.RLIMIT_DATA else k, v); "
    monkeypatch.setattr(isolation, "_CHILD", refusing + isolation._CHILD)
    assert inspect_mesh(read_mesh(model_file(tmp_path, plate([8] * 4))))["measure"] == pytest.approx(640)


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running_in(folder):
    """The processes that work in a folder."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            found += [process.name] * ((process / "cwd").readlink() == folder)
        except OSError:
            continue
    return found


@pytest.mark.parametrize(
    ("command", "ranks", "number", "code", "words"),
    [
        ("run case.toml", 1, signal.SIGTERM, 143, "SIGTERM came while part.geo was being meshed"),
        ("inspect part.geo", 1, signal.SIGINT, 130, "interrupted"),
        ("inspect part.geo", 1, signal.SIGKILL, -9, ""),
        pytest.param("run case.toml", 3, signal.SIGUSR1, 138, "SIGUSR1 came while", marks=pytest.mark.verify),
    ],
)
def test_meshing_ends_with_its_run(tmp_path, command, ranks, number, code, words):
    (work := tmp_path / "work").mkdir()
    (temporary := tmp_path / "temporary").mkdir()
    model_file(
        work, f'NonBlockingSystemCall "touch ../begun; exec {shutil.which("sleep")} 60";\nFor i In {{1:1e15}}\nEndFor'
    )
    (work / "case.toml").write_text(DISC_CASE.replace(".step", ".geo"))
    # A shell leaves SIGINT ignored in what it starts in the background.
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), "env": {"TMPDIR": str(temporary)}}
    process = launching.start(
        "-m", "parfem", *command.split(), ranks=ranks, cwd=work, stderr=subprocess.PIPE, **options
    )
    try:
        wait_for((tmp_path / "begun").exists, 100)
        assert len(running_in(work)) >= 3
        process.send_signal(number)
        said = process.communicate(timeout=10)[1]
    finally:
        launching.kill(process)
    assert process.returncode == code and words in said and "Traceback" not in said
    wait_for(lambda: not running_in(work), 5)
    assert not list(temporary.glob("parfem-*")) and sorted(path.name for path in work.iterdir()) == [
        "case.toml",
        "part.geo",
    ]
