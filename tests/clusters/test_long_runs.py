"""Work grows in proportion to the steps, supports, loads and materials, and memory not at all.

Work is counted in calls and bytes. benchmarks/long_runs.py has the times.
"""

import cProfile
import gc
import json
import pstats
import tracemalloc
import weakref
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from petsc4py import PETSc

import parfem
from parfem.study import path_following, recorder
from parfem.study.progress import Progress
from parfem.verdict import load_curve
from tests.clusters import cases
from tests.study import runs

GROWING = {
    "supports": cases.supports,
    "loads": cases.loads,
    "materials": cases.materials,
    "graded materials": partial(cases.materials, conductivity="{} + x"),
}


def calls_in(function, *arguments):
    with cProfile.Profile() as profile:
        function(*arguments)
    return pstats.Stats(profile).total_calls


def calls_by_count(comm, kind, folder, counts):
    return [calls_in(runs.run, comm, GROWING[kind](count, folder), None) for count in counts]


@pytest.mark.parametrize("kind", GROWING)
def test_each_entry_costs_the_same(mpi, tmp_path, kind):
    _, few, some, many = mpi(1, calls_by_count, kind, tmp_path, [4, 4, 16, 100])
    assert (many - some) / 84 < 1.15 * (some - few) / 12


def entries_written(comm, output, count):
    """To summaries, and to checkpoints, by a run for which no time passes."""
    summarised, encoded, history_csv = [], [], recorder.history_csv

    def dumps(value):
        encoded.append("energy" in value or len(value.get("records", ())))
        return json.dumps(value)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recorder, "history_csv", lambda records: summarised.append(len(records)) or history_csv(records))
        patch.setattr(recorder, "json", SimpleNamespace(dumps=dumps, JSONEncoder=json.JSONEncoder))
        patch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: 0.0))
        runs.run(comm, cases.steps(count), output)
    return sum(summarised), sum(encoded)


def test_each_step_is_written_a_bounded_number_of_times(mpi, tmp_path):
    summarised, encoded = mpi(1, entries_written, tmp_path, 200)
    assert summarised < 30 * 200 and 190 <= encoded < 1.2 * 200
    assert len(runs.stored_summary(tmp_path)["cycles"]) == 200
    again = mpi(2, runs.resume, tmp_path, "output.wall_time=1e3")
    assert again["new"] == 10 and [cycle["step"] for cycle in again["cycles"]] == list(range(1, 201))


def lags_of_slow_steps(comm, output):
    """By how many entries the stored summary is behind, if each step takes a minute."""
    lags, minutes = [], []

    def on_record(record):
        minutes.append(60)
        lags.append(record["step"] - len(runs.stored_summary(output)["cycles"]))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: sum(minutes)))
        patch.setattr(recorder, "_NEW_FRACTION", 1)
        parfem.run(parfem.Case.from_dict(cases.steps(5)), output, comm=comm, on_record=on_record)
    return lags


def test_a_slow_step_is_published_at_once(mpi, tmp_path):
    assert mpi(1, lags_of_slow_steps, tmp_path) == [0] * 5


def test_the_load_curve_is_not_read_again_at_each_step():
    def reads_at(count):
        reads = []

        class Record(dict):
            def __getitem__(self, key):
                reads.append(key)
                return super().__getitem__(key)

        progress = Progress()
        path = path_following.PathFollowing(None, progress, SimpleNamespace(end_below=0.1))
        for step in range(1, count + 1):
            progress.records.append(Record(t=step, energy=step**2, step_dissipation=0.01, reactions={}))
            reads.clear()
            load_curve.warn_of_a_jump(progress.records)
            assert not path.finished
        return len(reads)

    assert reads_at(100) == reads_at(10)


def bytes_kept_by_a_step(comm, case, *overrides):
    """In arrays, which is where PETSc's vectors have their numbers."""
    live = []

    def on_record(record):
        if record["step"] in (2, 6):
            gc.collect()
            arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(False, 0)])
            live.append(sum(trace.size for trace in arrays.traces))
        elif record["step"] == 1:
            tracemalloc.start()

    try:
        parfem.run(parfem.Case.from_dict(case), overrides=["steps.count=6", *overrides], comm=comm, on_record=on_record)
    finally:
        tracemalloc.stop()
    return (live[1] - live[0]) / 4


@pytest.mark.parametrize(("ranks", "method"), [(1, "mixed"), (2, "mixed"), (2, "galerkin")])
def test_solves_strand_no_vectors(mpi, ranks, method):
    case = cases.cracking("damage", 6) | {"physics": {"model": "elasticity", "method": method}}
    assert mpi(ranks, bytes_kept_by_a_step, case | {"material": [{"E": 1, "nu": 0.3}]}) < 500  # a vector has 2,500


def resident_growth(comm, model, output):
    """From step 50 to step 1,000, over the memory at the first; and the last record."""
    pages = {}

    def on_record(record):
        with open("/proc/self/statm") as sizes:
            pages[record["step"]] = int(sizes.read().split()[1])

    parfem.run(parfem.Case.from_dict(cases.cracking(model, 20)), comm=comm)  # it loads the kernels
    summary = parfem.run(
        parfem.Case.from_dict(cases.cracking(model, 1000)), output, comm=comm, on_record=on_record
    ).summary
    return max(pages.values()) / pages[50] - 1, summary["cycles"]


@pytest.mark.verify
@pytest.mark.parametrize("model", ["damage", "fracture"])
def test_memory_is_flat_over_a_thousand_steps(mpi, tmp_path, model):
    for growth, cycles in mpi.all(2, resident_growth, model, tmp_path, timeout=900):
        assert (growth < 0.05, cycles[-1]["max_damage"] > 0.9, len({cycle["cells"] for cycle in cycles})) == (
            True,
            True,
            1,
        )


def frees_a_dropped_vector(comm):
    values = np.zeros(3)
    alive = weakref.ref(values)
    PETSc.Vec().createWithArray(values, comm=comm)
    del values
    runs.run(comm, cases.SQUARE, None)
    return alive() is None


def test_a_solve_frees_what_others_have_dropped(mpi):
    assert mpi.all(2, frees_a_dropped_vector) == [True, True]


def test_supports_that_disagree_are_found_among_many(mpi):
    case = cases.supports(6)
    entries = [
        *case["boundary"],
        {"on": "ymax", "value": 2},
        {"where": "y < 0.01 and abs(x - 4.5) < 0.501", "value": 1},
    ]
    with pytest.raises(parfem.InputError, match=r"boundary\[4\] and boundary\[7\] prescribe .* at \[4.5, 0.0\]"):
        mpi(3, runs.run, case | {"boundary": entries}, None)
