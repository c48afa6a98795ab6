"""Sums, extremes and offsets over all ranks. Every function is collective and accepts empty arrays."""

from typing import Any

import numpy as np
from mpi4py import MPI


def combine(comm: MPI.Intracomm, values: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Reduce equally shaped arrays entry by entry."""
    result = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def total(comm: MPI.Intracomm, values: np.ndarray | float) -> float:
    return float(combine(comm, np.array([np.sum(values)], float))[0])


def count(comm: MPI.Intracomm, flags: np.ndarray | int) -> int:
    return int(combine(comm, np.array([np.sum(flags)], np.int64))[0])


def largest(comm: MPI.Intracomm, values: np.ndarray | float) -> float:
    return float(combine(comm, np.array([np.max(np.asarray(values, float), initial=-np.inf)]), MPI.MAX)[0])


def smallest(comm: MPI.Intracomm, values: np.ndarray | float) -> float:
    return -largest(comm, -np.asarray(values, float))


def largest_with(comm: MPI.Intracomm, values: np.ndarray, rows: np.ndarray) -> tuple[float, list[float]]:
    """The largest of all ranks' `values`, and its row of `rows (values, columns)`. The greater row wins a tie."""
    top = np.flatnonzero(values == np.max(values, initial=-np.inf))
    return comm.allreduce(max(((float(values[i]), rows[i].tolist()) for i in top), default=(-np.inf, [])), MPI.MAX)


def offsets(comm: MPI.Intracomm, size: int) -> np.ndarray:
    """Where each rank's items start when all are numbered in rank order, then their total: `(ranks + 1,)`."""
    starts = np.zeros(comm.size + 1, np.int64)
    comm.Allgather(np.array([size], np.int64), starts[1:])
    return np.cumsum(starts)


def first_given(comm: MPI.Intracomm, value: Any) -> Any:
    """The value of the first rank whose own is not empty. So a rank without cells learns the names of fields."""
    return comm.bcast(value, comm.allreduce(comm.rank if value else comm.size - 1, MPI.MIN))
