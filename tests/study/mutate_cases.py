"""Runs seeded mutants of case files through the command line, under a time and a memory cap.

Usage: mutate_cases.py COUNT FILE... It prints how many gave each exit code. The last stays in the working folder.
"""

import io
import json
import random
import re
import resource
import signal
import sys
import warnings
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from parfem.cli.main import main
from tests.readers.mutate import mutant as damaged

VALUES = [
    *[
        "0",
        "-1",
        "2",
        "0.5",
        "1e-300",
        "1e300",
        "1e18",
        "nan",
        "inf",
        "9" * 30,
        "true",
        "1979-05-27",
        "[]",
        "[[1]]",
        "{}",
    ],
    *["[1, 2, 3]", "{ file = 1 }", '""', '"x"', '"t"', '"1/x"', '"exact"', '"boundary"', '"a\\u0000"', '"~nobody-/a"'],
]
# A mutant may be a sound case that is merely long: it stops after two solves.
BRIEF = ["--overwrite", "--set", "output.wall_time=1e-9"]


def mutant(data, rng):
    if rng.random() < 0.3:
        return damaged(data, rng)
    pattern = rng.choice([rb'"[^"\n]*"|\b\d[\d.e-]*|true', rb"(?<== )\[.*?\]|(?<== ).*"])
    value = rng.choice(list(re.finditer(pattern, data)))
    return data[: value.start()] + rng.choice(VALUES).encode() + data[value.end() :]


def outcome(source, seed):
    Path("mutant.toml").write_bytes(mutant(source.read_bytes(), random.Random(f"{source.name} {seed}")))
    signal.setitimer(signal.ITIMER_PROF, 120)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        code = main(["run", "mutant.toml", *BRIEF])
    if code in (0, 75):
        json.dumps(json.loads(Path("mutant-results/summary.json").read_text()), allow_nan=False)
    if (code, errors.getvalue().count("\n")) not in [(0, 0), (75, 0), (2, 1), (3, 1)]:
        changed = set(Path("mutant.toml").read_bytes().splitlines()) - set(source.read_bytes().splitlines())
        print(f"{source.name}, seed {seed}, {changed}: exit {code}\n{errors.getvalue()[-500:]}", file=sys.stderr)
    return code


if __name__ == "__main__":
    warnings.simplefilter("always", RuntimeWarning)
    warnings.simplefilter("ignore", UserWarning)
    resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
    count, *sources = sys.argv[1:]
    print(json.dumps(Counter(outcome(Path(source), seed) for source in sources for seed in range(int(count)))))
