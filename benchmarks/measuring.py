"""Starting measured programs, and printing their tables."""

import json
import os
import subprocess
import sys
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def report_of(command, **variables):
    """The JSON on the last line that a program prints, with the peak memory of its largest process as "megabytes"."""
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, cwd=REPOSITORY, env=ENVIRONMENT | variables
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{output}")
    return json.loads(output.splitlines()[-1]) | {"megabytes": usage.ru_maxrss / 1024}


def on_ranks(ranks, module, *arguments, **variables):
    """The report of a module of this folder."""
    launcher = ["mpiexec", "--oversubscribe", "-n", ranks] if ranks > 1 else []
    return report_of([*launcher, sys.executable, "-m", f"benchmarks.{module}", *arguments], **variables)


def fastest(times, measure, seconds):
    """The best of several reports: other work on a machine only ever adds time."""
    return min((measure() for _ in range(times)), key=seconds)


def seconds_in(cycles, *phases):
    """The time that a summary's cycles spent in these phases, or in all."""
    return sum(cycle["seconds"][phase] for cycle in cycles for phase in phases or cycle["seconds"])


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
