"""Requests to stop at a checkpoint: signals, and the wall-time limit."""

import signal
import threading
import time
from typing import Any, Self

from mpi4py import MPI

from parfem.parallel import reductions


class StopRequests:
    """Within a `with` block, SIGTERM and SIGUSR1 are noted and no longer kill the process."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.wall_time: float | None = None
        self._signalled = False
        self._start = time.monotonic()
        self._last_asked: float | None = None
        self._earlier: dict[int, Any] = {}
        self._blocked: set[int | signal.Signals] = set()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._earlier = {number: signal.signal(number, self._note) for number in (signal.SIGTERM, signal.SIGUSR1)}
            # The command line holds back a signal that comes while it starts.
            self._blocked = signal.pthread_sigmask(signal.SIG_UNBLOCK, self._earlier)
        return self

    def __exit__(self, *_: object) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, self._blocked)
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, *_: object) -> None:
        self._signalled = True

    def due(self) -> bool:
        """Whether any rank was signalled, or two more solves like the last would pass the limit. Collective.

        The limit never forbids the first solve, so that a run which is resumed again and again makes progress.
        """
        now, last = time.monotonic(), self._last_asked
        late = self.wall_time is not None and last is not None and now - self._start + 2 * (now - last) > self.wall_time
        self._last_asked = now
        return reductions.count(self.comm, self._signalled or late) > 0
