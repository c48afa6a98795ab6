"""Small runs with output folders, and the checks of what those hold."""

import csv
import json
import os
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import parfem
from parfem.io.frames import frame_paths, read_frame

FIXTURES = Path(__file__).parent / "fixtures"
STEPPED, DAMAGE, FRACTURE, PLASTIC, CONTACT = (
    FIXTURES / f"{name}.toml" for name in ("stepped", "damage", "fracture", "plastic", "contact")
)


def run(comm, case, output, *overrides, signal=None, after=None, **options):
    """The summary. The last rank sends itself the `signal` once `after` solves are recorded."""
    records = []

    def on_record(record):
        records.append(record)
        if len(records) == after and comm.rank == comm.size - 1:
            os.kill(os.getpid(), signal)

    case = parfem.Case.from_dict(case) if isinstance(case, dict) else case
    return parfem.run(case, output, overrides=overrides, comm=comm, on_record=on_record, **options).summary


def resume(comm, output, *overrides):
    """The summary, with the warnings and the number of new records."""
    records = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        summary = parfem.resume(output, overrides=overrides, comm=comm, on_record=records.append).summary
    return summary | {"warnings": [str(warning.message) for warning in caught], "new": len(records)}


def stored_summary(output):
    return json.loads((output / "summary.json").read_text())


def series_times(output):
    """The times in results.xdmf, all of whose data must exist."""
    tree = ElementTree.parse(output / "results.xdmf")
    assert all((output / item.text.split(":")[0]).exists() for item in tree.iter("DataItem"))
    return [float(time.get("Value")) for time in tree.iter("Time")]


def cell_values(frame, name):
    """A field on the cells, in an order that no partition changes."""
    centres = frame.cell_means(frame.points).round(9)
    values = frame.cell_fields[name] if name in frame.cell_fields else frame.cell_means(frame.node_fields[name])
    return values[np.lexsort(centres.T)]


def assert_same_run(output, unbroken, tolerance=1e-8):
    """Every file has each of the unbroken run's solves once, with the same numbers."""
    ours, theirs = stored_summary(output), stored_summary(unbroken)
    assert ours["status"] == theirs["status"]
    for key in ("step", "t", "cells", "dofs"):
        assert [cycle[key] for cycle in ours["cycles"]] == [cycle[key] for cycle in theirs["cycles"]]
    for key in {"energy", "estimate", "dissipation"} & theirs["cycles"][0].keys():
        expected = [cycle[key] for cycle in theirs["cycles"]]
        assert [cycle[key] for cycle in ours["cycles"]] == pytest.approx(expected, rel=tolerance)
    with (output / "history.csv").open(encoding="utf-8", newline="") as stream:
        assert [float(row["energy"]) for row in csv.DictReader(stream)] == [c["energy"] for c in ours["cycles"]]
    assert series_times(output) == series_times(unbroken)
    assert list(frame_paths(output)) == list(frame_paths(unbroken))
    for paths in zip(frame_paths(output).values(), frame_paths(unbroken).values()):
        frames = [read_frame(path) for path in paths]
        for name in {"displacement", "cell_damage"} & {*frames[1].node_fields, *frames[1].cell_fields}:
            found, expected = (cell_values(frame, name) for frame in frames)
            assert abs(found - expected).max() <= tolerance * abs(expected).max()
    assert not list(output.rglob("*.partial"))
