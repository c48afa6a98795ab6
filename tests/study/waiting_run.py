"""The command line, halted where a test wants to kill it: waiting_run.py MOMENT COUNT RANK ARGUMENT...

At the COUNT-th such moment, that rank prints "now". It then waits for its end, unless the moment is "any".
"""

import itertools
import os
import sys
import time
from pathlib import Path

from parfem.cli.main import main

# isort: split
from mpi4py import MPI

from parfem.io import hdf5
from parfem.study.recorder import Recorder

moment, count, rank, *arguments = sys.argv[1:]
action, _, name = moment.partition(" ")
calls = itertools.count(1)


def halt(path, spoil=lambda: None):
    if name in Path(path).name and MPI.COMM_WORLD.rank == int(rank) and next(calls) == int(count):
        spoil()
        print("now", flush=True)
        time.sleep(0 if action == "any" else 600)


def intercept(owner, attribute, before=lambda *_: None, after=lambda *_: None):
    original = getattr(owner, attribute)

    def wrapper(*given, **keywords):
        before(*given)
        result = original(*given, **keywords)
        after(*given)
        return result

    setattr(owner, attribute, wrapper)


write_slices = hdf5._write_slices


def write_half_of_the_rows(path, arrays, *rest):
    halt(path, lambda: write_slices(path, {key: array[: len(array) // 2] for key, array in arrays.items()}, *rest))


match action:
    case "filling":
        intercept(hdf5, "_write_slices", before=write_half_of_the_rows)
    case "writing":
        intercept(os, "replace", lambda old, _: halt(old, lambda: os.truncate(old, os.path.getsize(old) // 2)))
    case "naming":
        intercept(os, "replace", before=lambda old, _: halt(old))
    case "named":
        intercept(os, "replace", after=lambda old, _: halt(old))
    case "any":
        intercept(Recorder, "record", after=lambda *_: halt(""))
sys.exit(main(arguments))
