"""The `parfem` command: its arguments and exit codes."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import parfem
from parfem.parallel.errors import ParfemError

# The variables in which launchers tell a process its rank.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="parfem", description="An MPI-parallel adaptive finite element solver.")
    parser.add_argument("--version", action="version", version=f"parfem {parfem.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str, settable: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        sub.set_defaults(module=module)
        if settable:
            sub.add_argument(
                "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case"
            )
        if module == "solving":
            sub.epilog = "Words after -- go to PETSc, as in: -- -ksp_monitor"
        return sub

    run = command("run", "solving", "solve a case, on its own or under mpirun or srun", settable=True)
    run.add_argument("case", type=Path)
    run.add_argument("--output", "-o", type=Path, metavar="DIR", help="the folder for results (default: CASE-results)")
    run.add_argument("--overwrite", action="store_true", help="discard an unfinished run in that folder")
    command("resume", "solving", "continue a run from its last checkpoint", settable=True).add_argument(
        "folder", type=Path
    )
    command("check", "solving", "validate a case against its mesh without solving", settable=True).add_argument(
        "case", type=Path
    )

    inspect = command("inspect", "inspecting", "show a mesh's size, sets, bodies and quality")
    inspect.add_argument("mesh", type=Path)
    inspect.add_argument("--json", action="store_true", help="print JSON")
    inspect.add_argument("--size", type=float, help="the cell size for a geometry file")

    example = command("example", "examples", "list the examples, or copy one out")
    example.add_argument("name", nargs="?")
    example.add_argument("folder", nargs="?", type=Path, help="where to put it (default: its name)")
    command("doctor", "doctor", "check the installation")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    cut = words.index("--") if "--" in words else len(words)
    first = all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)
    parser = build_parser()
    if not first:
        parser._print_message = lambda *_, **__: None  # type: ignore[method-assign]
        parser.error = lambda _: sys.exit(2)  # type: ignore[method-assign, assignment]
    options = parser.parse_args(words[:cut])
    options.petsc = words[cut + 1 :]
    warnings.showwarning = lambda message, *_, **__: (
        print(f"warning: {message}", file=sys.stderr, flush=True) if first else None
    )
    if not first and options.module not in ("solving", "doctor"):
        return 0
    try:
        return getattr(importlib.import_module(f"parfem.cli.{options.module}"), options.command)(options) or 0
    except ParfemError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
