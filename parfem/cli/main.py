"""The `parfem` command: its arguments and exit codes."""

import argparse
import gc
import importlib
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path

import parfem
from parfem.cli.head_start import head_start
from parfem.io.files import discard_printing, heard_or_not, printable
from parfem.parallel.errors import InputError, ParfemError

# The variables in which launchers tell a process its rank.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_OF_ONE_RANK = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}
_PETSC_EPILOG = "Words after -- go to PETSc, as in: -- -ksp_monitor"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="parfem", description="An MPI-parallel adaptive finite element solver.")
    parser.add_argument("--version", action="version", version=f"parfem {parfem.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str, settable: bool = False) -> argparse.ArgumentParser:
        """It runs the function `name` of `parfem.cli.<module>`. If `settable` it takes --set."""
        sub = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        sub.set_defaults(module=module)
        if settable:
            sub.add_argument(
                "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case"
            )
        if module == "solving":
            sub.epilog = _PETSC_EPILOG
        return sub

    run = command("run", "solving", "solve a case, on its own or under mpirun or srun", settable=True)
    run.add_argument("case", type=Path)
    run.add_argument("--output", "-o", type=Path, metavar="DIR", help="the folder for results (default: CASE-results)")
    run.add_argument("--overwrite", action="store_true", help="discard an unfinished run in that folder")
    run.add_argument("--job", metavar="ID", help="mark the run as this batch job's")
    run.add_argument("--requeued", action="store_true", help="continue that job's unfinished run, if there is one")
    command("resume", "solving", "continue a run from its last checkpoint", settable=True).add_argument(
        "folder", type=Path
    )
    command("check", "solving", "validate a case against its mesh without solving", settable=True).add_argument(
        "case", type=Path
    )

    inspect = command("inspect", "inspecting", "show a mesh's size, sets, faces, bodies and quality")
    inspect.add_argument("mesh", type=Path)
    inspect.add_argument("--json", action="store_true", help="print JSON")
    inspect.add_argument(
        "--html", type=Path, metavar="PAGE", help="write a page on which to turn the part and name faces"
    )
    inspect.add_argument("--size", type=float, help="the cell size for a geometry file")
    inspect.add_argument("--join", type=float, metavar="GAP", help="join a geometry file's solids that are this near")

    example = command("example", "examples", "list the examples, or copy one out")
    example.add_argument("name", nargs="?")
    example.add_argument("folder", nargs="?", type=Path, help="where to put it (default: its name)")
    command("report", "reporting", "write report.html in a run's output folder").add_argument("folder", type=Path)

    job = command("job", "jobs", "print a SLURM script for a case", settable=True)
    job.epilog = _PETSC_EPILOG
    job.add_argument("case", type=Path, help="a case file, or an output folder to resume")
    job.add_argument("--kind", choices=["single", "requeue", "scaling"], default="single", help="(default: single)")
    job.add_argument("--nodes", type=int, default=1, metavar="N")
    job.add_argument("--ranks-per-node", type=int, metavar="N", help="(default: one for each CPU of a whole node)")
    job.add_argument("--time", default="01:00:00", help="the time limit, as SLURM writes it (default: 01:00:00)")
    job.add_argument("--margin", type=int, metavar="SECONDS", help="stop this long before the limit (default: a tenth)")
    job.add_argument("--partition")
    job.add_argument("--account")
    job.add_argument("--name", help="the job's name (default: the case's)")
    job.add_argument("--sbatch", action="append", default=[], metavar="OPTION", help="another, as in --sbatch=--mem=0")
    job.add_argument("--launcher", default="srun --mpi=pmix", help="(default: srun --mpi=pmix)")
    job.add_argument("--output", "-o", type=Path, metavar="DIR", help="the folder for results (default: CASE-results)")
    command("compile", "compiling", "compile the usual kernels now, so that first runs need not wait")
    command("doctor", "doctor", "check the installation")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        _leave_an_ascii_locale()
    _keep_font_cache_with_kernels()
    words = list(sys.argv[1:] if arguments is None else arguments)
    cut = words.index("--") if "--" in words else len(words)
    first = all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)
    parser = build_parser()
    if not first:
        # The first rank speaks and gives the exit code. An error from another would get it killed before it had.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            try:
                parser.parse_args(words[:cut])
            except SystemExit:
                return 0
    options = parser.parse_args(words[:cut])
    options.petsc = words[cut + 1 :]
    if not first and options.module not in ("solving", "doctor", "compiling"):
        return 0
    try:
        with ExitStack() as early:
            with _own_process(options.command, first) if arguments is None else nullcontext():
                if first:
                    early.enter_context(head_start(options))
                module = importlib.import_module(f"parfem.cli.{options.module}")
            return getattr(module, options.command)(options) or 0
    except ParfemError as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        discard_printing(sys.stdout)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130


def _keep_font_cache_with_kernels() -> None:
    """Matplotlib would make folders in the user's home."""
    kernels = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(parfem.__file__).parent / "__pycache__")
    if os.access(kernels if kernels.exists() else kernels.parent, os.W_OK):
        os.environ.setdefault("MPLCONFIGDIR", str(kernels / "matplotlib"))


def _leave_an_ascii_locale() -> None:
    """Start again with file names and arguments in UTF-8, as case files have them. What is printed stays ASCII."""
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions and "mpi4py.MPI" not in sys.modules:
        variables = {"PYTHONIOENCODING": "ascii:backslashreplace", **os.environ, "PYTHONUTF8": "1"}
        os.execve(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]], variables)


@contextmanager
def _own_process(command: str, first: bool) -> Iterator[None]:
    """Set up a process that is parfem's alone. The block imports the command."""

    def show_warning(message: object, *_: object, **__: object) -> None:
        if first:
            with heard_or_not(sys.stderr):
                print(f"warning: {message}", file=sys.stderr, flush=True)

    warnings.showwarning = show_warning
    # Notices of progress go to the error stream, so that JSON on the output stays whole.
    logging.getLogger("parfem").addHandler(logging.StreamHandler())
    logging.getLogger("parfem").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper) and (sys.stdout.errors == "strict" or sys.stdout.encoding != "utf-8"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if command in ("run", "resume"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGTERM])  # until the run takes note
    # What imports create lives to the end, so the garbage collector need never look at it.
    gc.disable()
    try:
        with _without_a_network():
            yield
    except ImportError as error:
        raise InputError(f"the installation is incomplete: {error}; run parfem doctor") from None
    gc.freeze()
    gc.enable()


@contextmanager
def _without_a_network() -> Iterator[None]:
    """Open MPI would spend a third of a second on a daemon and on looking for networks, which one rank never uses."""
    is_alone = os.environ.get("OMPI_COMM_WORLD_SIZE") == "1" or not any(name in os.environ for name in _RANK_VARIABLES)
    added = {name: value for name, value in _OF_ONE_RANK.items() if is_alone and name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
