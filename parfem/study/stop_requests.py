"""Requests to stop at a checkpoint: signals, and the wall-time limit."""

import time

from mpi4py import MPI

from parfem.parallel import reductions


class StopRequests:
    """`signals` is the list that `stop_signals_noted` fills."""

    def __init__(self, comm: MPI.Intracomm, signals: list[int]) -> None:
        self.comm, self._signals = comm, signals
        self.wall_time: float | None = None
        self._start = time.monotonic()
        self._last_asked: float | None = None

    def due(self) -> bool:
        """Whether any rank was signalled, or two more solves like the last would pass the limit. Collective.

        The limit never forbids the first solve, so that a run which is resumed again and again makes progress.
        """
        now, last = time.monotonic(), self._last_asked
        late = self.wall_time is not None and last is not None and now - self._start + 2 * (now - last) > self.wall_time
        self._last_asked = now
        return reductions.count(self.comm, bool(self._signals) or late) > 0
