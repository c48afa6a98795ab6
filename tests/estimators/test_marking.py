import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import parfem

INDICATORS = st.lists(st.integers(1, 400).map(lambda n: 1.1**n * 1e-9), min_size=1, max_size=30).map(np.array)


def marked(comm, indicators, strategy, fraction):
    mine = np.array_split(indicators, comm.size)[comm.rank]
    flags = (
        parfem.mark_small(comm, mine, fraction) if strategy == "small" else parfem.mark(comm, mine, strategy, fraction)
    )
    return np.concatenate(comm.allgather(flags))


@settings(max_examples=40)
@given(
    INDICATORS,
    st.sampled_from(["dorfler", "fraction", "maximum", "mean", "small"]),
    st.sampled_from([0.13, 0.52, 0.87]),
    st.integers(1, 5),
)
def test_marking_equals_that_by_sorting_and_keeps_ties_together(mpi, indicators, strategy, fraction, ranks):
    ordered, typical = np.sort(indicators)[::-1], np.sqrt(np.mean(indicators**2))
    weights = np.cumsum(ordered**2 if strategy == "dorfler" else np.ones(len(ordered)))
    threshold = {"maximum": fraction * ordered[0], "mean": typical * (1 - 1e-6)}.get(
        strategy, ordered[np.argmax(weights >= fraction * weights[-1])]
    )
    expected = indicators <= fraction * typical if strategy == "small" else indicators >= threshold
    assert (mpi(ranks, marked, indicators, strategy, fraction) == expected).all()


def test_dorfler_counts_squares(mpi):
    assert list(mpi(2, marked, np.array([2.0, 1, 1, 1]), "dorfler", 0.5)) == [True, False, False, False]
