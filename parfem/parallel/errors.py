"""The errors that users see, and the way that one rank's error reaches all ranks."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


class ParfemError(Exception):
    """A failure with a message written for the user."""

    exit_code = 1


class InputError(ParfemError):
    """A mesh, case, option or output folder that cannot be used as given."""

    exit_code = 2


class NumericalError(ParfemError):
    """A computation that failed on valid input."""

    exit_code = 3


class ParfemWarning(UserWarning):
    """A reason to doubt a result. Its `code` names its kind for scripts."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def shown_point(point: Iterable[float], extent: float = 0.0) -> str:
    """A point as a case file writes it, without the rounding of its largest coordinate or of the part's `extent`."""
    values = list(point)
    scale = max(extent, *map(abs, values))
    return f"[{', '.join(f'{x if abs(x) > 1e-12 * scale else 0:.6g}' for x in values)}]"


def warn(code: str, message: str) -> None:
    """A run keeps the warnings that rank 0 gives in its summary."""
    warnings.warn(ParfemWarning(message, code), stacklevel=2)


@contextmanager
def collective(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise the lowest failing rank's `ParfemError` on every rank. Collective.

    The block must not communicate after a point where it can fail, or the healthy ranks would wait for the failed one.
    """
    from mpi4py import MPI

    failure = None
    try:
        yield
    except ParfemError as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if first < comm.size:
        raise comm.bcast(failure, root=first) from None


@contextmanager
def about(place: object) -> Iterator[None]:
    """Start the message of any `InputError` from the block with `place`, a file or key, unless it does so already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{place}: ", "cannot write ")):
            raise
        raise InputError(f"{place}: {error}") from None
