"""Starting measured programs, and printing their tables."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]
HEADLINE = "README: "
REPEATS = int(os.environ.get("REPEATS", "3"))
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def report_of(command, **variables):
    """The JSON on the last line that a program prints, with its "wall" time and its largest process's "megabytes"."""
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, cwd=REPOSITORY, env=ENVIRONMENT | variables
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{output}")
    measures = {"megabytes": usage.ru_maxrss / 1024, "wall": time.perf_counter() - start}
    return json.loads(output.splitlines()[-1]) | measures


def launcher(ranks):
    return ["mpiexec", "--oversubscribe", "-n", ranks] if ranks > 1 else []


def on_ranks(ranks, module, *arguments, **variables):
    """The report of a module of this folder."""
    return report_of([*launcher(ranks), sys.executable, "-m", f"benchmarks.{module}", *arguments], **variables)


def whole_process(name, *overrides, package=REPOSITORY, ranks=1):
    """The summary of the command `run` on a benchmark's case or an example, with its "time" from start to exit."""
    case = next(p for p in (f"benchmarks/cases/{name}.toml", f"examples/{name}/{name}.toml") if Path(p).exists())
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher(ranks), sys.executable, "-m", "parfem", "run", REPOSITORY / case, "-o", folder]
        words, start = [*map(str, command), *(f"--set={each}" for each in overrides)], time.perf_counter()
        subprocess.run(words, cwd=package, env=ENVIRONMENT, check=True, capture_output=True)
        return {"time": time.perf_counter() - start} | json.loads(Path(folder, "summary.json").read_text())


def twice_at_once(measure):
    """The report of one of two runs that share the machine."""
    with ThreadPoolExecutor(2) as pool:
        return next(iter(list(pool.map(lambda _: measure(), range(2)))))


def medians(*sides, repeats=REPEATS):
    """Run each side in turn, several times, and give each one's median report. A side returns one with its "time"."""
    rounds = [[side() for side in sides] for _ in range(repeats)]
    return [
        next(report for report in reports if report["time"] == statistics.median_low(r["time"] for r in reports))
        for reports in zip(*rounds)
    ]


def seconds_in(cycles, *phases):
    """The time that a summary's cycles spent in these phases, or in all."""
    return sum(cycle["seconds"][phase] for cycle in cycles for phase in phases or cycle["seconds"])


def print_headline(job, result):
    """A row of the README's table."""
    print(f"{HEADLINE}| {job} | {result}")


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
