"""Time by phase."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from parfem.parallel import reductions

PHASES = ("adapt", "space", "assemble", "solve", "estimate", "output")


class Stopwatch:
    """`with stopwatch("solve"): ...` charges the block to that phase, less any blocks timed within it."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._running: list[str] = []
        self._since = 0.0

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        self._charge()
        self._running.append(phase)
        try:
            yield
        finally:
            self._charge()
            self._running.pop()

    def _charge(self) -> None:
        now = time.perf_counter()
        if self._running:
            self._seconds[self._running[-1]] += now - self._since
        self._since = now

    def take(self, comm: MPI.Intracomm) -> dict[str, float]:
        """The slowest rank's seconds in each phase since the last call. Collective."""
        slowest = reductions.combine(comm, np.array(list(self._seconds.values())), MPI.MAX)
        self._seconds = dict.fromkeys(PHASES, 0.0)
        return dict(zip(PHASES, slowest.round(6).tolist()))
