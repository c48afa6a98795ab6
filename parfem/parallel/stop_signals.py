"""The signals by which a user, a terminal or a scheduler asks a run to stop. Not collective."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from parfem.parallel.errors import ParfemError

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP)

_received: list[int] = []
_is_abandonable = False


class Stopped(ParfemError):
    """A request to stop came before there was anything to keep."""


class _Abandon(BaseException):
    """It passes the handlers that turn a library's exceptions into messages."""


def _note(number: int, _: object) -> None:
    _received.append(number)
    if _is_abandonable:
        raise _Abandon


@contextmanager
def stop_signals_noted() -> Iterator[list[int]]:
    """Within the block they no longer kill the process, but join this list. Under nohup, SIGHUP stays ignored."""
    with ExitStack() as undo:
        if threading.current_thread() is not threading.main_thread():
            yield []
            return
        undo.callback(_received.clear)
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                undo.callback(signal.signal, number, signal.signal(number, _note) or signal.SIG_DFL)
        # The command line holds back a signal that comes while it starts.
        blocked = signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        undo.callback(signal.pthread_sigmask, signal.SIG_BLOCK, blocked)
        yield _received


@contextmanager
def abandoned_on_stop(work: str) -> Iterator[None]:
    """For long `work` that no checkpoint can keep: a stop signal that is noted ends it at once, with `Stopped`."""
    global _is_abandonable
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        _is_abandonable = True
        if _received:
            raise _Abandon
        yield
    except _Abandon:
        stopped = Stopped(f"{signal.Signals(_received[0]).name} came while {work}, so nothing is solved; run it again")
        stopped.exit_code = 128 + _received[0]
        raise stopped from None
    finally:
        _is_abandonable = False
