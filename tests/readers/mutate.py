"""Reads seeded mutants of a mesh file under a time and a memory cap: mutate.py FOLDER COUNT FILE...

Prints only the number of mutants read and refused. The last mutant stays in the folder.
"""

import json
import random
import re
import resource
import signal
import sys
import warnings
from pathlib import Path

from parfem.io.inspection import describe, inspect_mesh
from parfem.io.readers import read_mesh
from parfem.parallel.errors import InputError, ParfemWarning

WORDS = [b"", b"0", b"-1", b"2", b"7", b"nan", b"1e308", b"2147483647", b"99999999999999999999", b"x", b"1,5"]


def mutant(data, rng):
    at, lines = rng.randrange(len(data)), data.split(b"\n")
    line = rng.randrange(len(lines))
    number = rng.choice(list(re.finditer(rb"\d+|$", data)))
    replaced = data[: number.start()] + rng.choice(WORDS) + data[number.end() :]
    return rng.choice(
        [
            data[:at],
            data[:at] + rng.randbytes(1) + data[at + 1 :],
            data[:at] + b"\xff\xff\xff\x7f" + data[at + 4 :],
            data[:at] + data[at + rng.randrange(1, 20) :],
            b"\n".join(lines[:line] + lines[line + 1 :]),
            b"\n".join(lines[: line + 1] + lines[line:]),
            replaced,
            replaced,
        ]
    )


def main(folder, count, *sources):
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", ParfemWarning)
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
    outcomes = {"read": 0, "refused": 0}
    for source in map(Path, sources):
        path = Path(folder, f"mutant_{source.name}")
        for seed in range(int(count)):
            path.write_bytes(mutant(source.read_bytes(), random.Random(f"{source.name} {seed}")))
            signal.alarm(60)
            try:
                mesh = read_mesh(path, merge=seed % 4 == 3)
            except InputError:
                outcomes["refused"] += 1
                continue
            report = inspect_mesh(mesh)
            assert json.dumps(report, allow_nan=False) and describe(report).encode()
            outcomes["read"] += 1
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
