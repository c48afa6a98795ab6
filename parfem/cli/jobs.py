"""The command `job`: one of the scripts in jobs/, with its requests and settings filled in."""

import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from parfem.case.sections import Case
from parfem.parallel.errors import InputError
from parfem.study.folder import Folder

TEMPLATES = Path(__file__).parent.parent / "jobs"


def job(options: Namespace) -> None:
    _require_sound_case(options)
    template = (TEMPLATES / f"{options.kind}.sbatch").read_text(encoding="utf-8")
    head, _, rest = template.partition("\n\n")
    before, _, rest = rest.partition("# Settings\n")
    _, _, after = rest.partition("# End of settings\n")
    shebang, title, *lines = head.split("\n")

    requests = dict(_split(line.removeprefix("#SBATCH ")) for line in lines if line.startswith("#SBATCH "))
    requests |= _requests(options, "--signal" in requests)
    header = [f"#SBATCH {name}={value}" if value else f"#SBATCH {name}" for name, value in requests.items()]
    script = "\n".join([shebang, title, *header, "", before + _settings(options) + after])
    sys.stdout.buffer.write(os.fsencode(script))


def _require_sound_case(options: Namespace) -> None:
    """A slip should show now, and not after a wait in the queue."""
    if not options.case.is_dir():
        Case.load(options.case, options.set)
    elif options.kind == "scaling" or options.output:
        raise InputError(f"{options.case} is a run to resume, which takes neither --output nor --kind scaling")
    else:
        Case.from_dict(*Folder(options.case).read_case(), options.set)


def _split(option: str) -> tuple[str, str]:
    name, _, value = option.partition("=")
    return name, value


def _requests(options: Namespace, signalled: bool) -> dict[str, str]:
    """sbatch reads these lines by rules of its own, so text in them is restricted and not quoted."""
    for name in ("nodes", "ranks_per_node", "margin"):
        if (count := getattr(options, name)) is not None and count < 1:
            raise InputError(f"--{name.replace('_', '-')}: must be at least 1")
    limit = _seconds(options.time)
    # SLURM keeps the margin in 16 bits.
    margin = options.margin or min(limit // 10, 1800)
    if margin >= min(limit, 2**16):
        raise InputError(f"--margin: must be under {min(limit, 2**16)} seconds, and longer than one solve")
    requests = {
        "--job-name": re.sub(r"[^\w.+-]", "_", options.name or options.case.stem, flags=re.ASCII) or "parfem",
        "--nodes": str(options.nodes),
        "--time": options.time,
    }
    if options.ranks_per_node:
        requests["--ntasks-per-node"] = str(options.ranks_per_node)
    else:
        requests["--exclusive"] = ""
    if signalled:
        requests["--signal"] = f"B:USR1@{margin}"
    named = [f"--{name}={value}" for name in ("partition", "account") if (value := getattr(options, name))]
    for option in [*named, *options.sbatch]:
        if not re.fullmatch(r"--[a-z][a-z-]*(=[\w.,:@%/&|*+=\[\]-]+)?", option, re.ASCII):
            raise InputError(f"{option!r} is no plain sbatch option; write it as --name=value, with no space or quote")
    return requests | dict(map(_split, [*named, *options.sbatch]))


def _seconds(limit: str) -> int:
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}(?::\d\d?){0,2})", limit, re.ASCII)
    parts = [int(part) for part in match[2].split(":")] if match else []
    units = (3600, 60, 1) if len(parts) == 3 or (match and match[1]) else (60, 1)
    seconds = 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units)) if match else 0
    if seconds < 60:
        raise InputError(f"--time: {limit!r} is no limit of a minute or more; write MINUTES, H:MM:SS or DAYS-H:MM:SS")
    return seconds


def _settings(options: Namespace) -> str:
    def array(words: Iterable[str]) -> str:
        return f"({shlex.join(words)})"

    try:
        launcher = shlex.split(options.launcher)
    except ValueError:
        launcher = []
    if not launcher:
        raise InputError('--launcher: give a command, such as "srun --mpi=pmi2" or mpirun')
    overrides = [f"--set={override}" for override in options.set]
    output = options.case if options.case.is_dir() else options.output or Path(f"{options.case.stem}-results")
    settings = {
        "case_file": shlex.quote(str(options.case.absolute())),
        "output": shlex.quote(str(output.absolute())),
        "options": array([*overrides, "--", *options.petsc] if options.petsc else overrides),
        "launcher": array(launcher),
        "parfem": array([sys.executable, "-P", "-m", "parfem"]),
    }
    return "".join(f"{name}={value}\n" for name, value in settings.items())
