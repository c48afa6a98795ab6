"""Finding out, after an error, whether the other ranks have met one too.

The others may be waiting inside any collective call, so these functions need a spare duplicate of the communicator.
"""

import time

from mpi4py import MPI

PATIENCE_SECONDS = 5.0


def all_arrive(spare: MPI.Comm) -> bool:
    """Whether every rank makes this call at about the same time. If not, `spare` can serve no more collective calls."""
    request, deadline = spare.Ibarrier(), time.monotonic() + PATIENCE_SECONDS
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def lowest_to_arrive(spare: MPI.Comm) -> bool:
    """Whether no lower rank makes this call at about the same time."""
    for higher in range(spare.rank + 1, spare.size):
        spare.Isend(b"", higher).Free()
    deadline = time.monotonic() + PATIENCE_SECONDS / 5
    while time.monotonic() < deadline:
        if spare.Iprobe():
            return False
        time.sleep(0.001)
    return True
