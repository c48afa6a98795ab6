"""Ending an MPI job cleanly: one message, the right exit code, and no rank left waiting."""

import os
import sys
import time
import traceback
from collections.abc import Callable

from mpi4py import MPI

from parfem.parallel.errors import InputError, ParfemError

_PATIENCE_SECONDS = 10
# The variables in which launchers state how many processes they started.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def guarded(comm: MPI.Intracomm, work: Callable[[], int]) -> int:
    """Run `work` on every rank and return its exit code. Collective."""
    emergency = comm.Dup()
    try:
        require_one_job(comm)
        return work()
    except (ParfemError, MemoryError) as error:
        if isinstance(error, MemoryError):
            error = InputError("the memory ran out; lower adapt.max_dofs, use a coarser mesh, or run on more nodes")
        together = _all_arrive(emergency)
        if comm.rank == 0 or not together:
            print(f"error: {error}", file=sys.stderr, flush=True)
        if not together:
            comm.Abort(error.exit_code)
        # The launcher kills the other ranks as soon as one exits with an error, so rank 0 must have spoken by then.
        emergency.Barrier()
        return error.exit_code
    except KeyboardInterrupt:
        code = 130
    except Exception:
        traceback.print_exc()
        code = 1
    if comm.size > 1:
        sys.stderr.flush()
        comm.Abort(code)
    return code


def _all_arrive(comm: MPI.Comm) -> bool:
    request, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def require_one_job(comm: MPI.Intracomm) -> None:
    """Refuse to be one of several one-rank jobs, which a launcher from another MPI starts without a word."""
    started = next((os.environ[name] for name in _SIZE_VARIABLES if name in os.environ), "1")
    if comm.size == 1 and started.isdecimal() and int(started) > 1:
        raise InputError(
            f"the launcher started {started} processes, but each is a separate one-rank job; "
            "use srun --mpi=pmix, or the mpirun of the MPI that mpi4py was built with (see parfem doctor)"
        )
