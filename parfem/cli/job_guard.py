"""Ending an MPI job cleanly: one message, the right exit code, and no rank left waiting."""

import os
import sys
import time
import traceback
from collections.abc import Callable

from mpi4py import MPI

from parfem.io.files import printable
from parfem.parallel import arrival
from parfem.parallel.errors import InputError, ParfemError

# The variables in which launchers state how many processes they started.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def guarded(comm: MPI.Intracomm, work: Callable[[], int]) -> int:
    """Run `work` on every rank and return its exit code. Collective."""
    spare = comm.Dup()
    try:
        require_one_job(comm)
        return work()
    except ParfemError as error:
        code, message = error.exit_code, f"error: {printable(error)}\n"
    except MemoryError:
        cure = "lower adapt.max_dofs, use a coarser mesh, or run on more nodes"
        code, message = InputError.exit_code, f"error: the memory ran out; {cure}\n"
    except KeyboardInterrupt:
        code, message = 130, "interrupted\n"
    except BrokenPipeError:
        if comm.size == 1:
            raise
        code, message = 1, ""
    except Exception:
        code, message = 1, traceback.format_exc()

    together = arrival.all_arrive(spare)
    if comm.rank == 0 if together else arrival.lowest_to_arrive(spare):
        print(message, end="", file=sys.stderr, flush=True)
    elif not together:
        time.sleep(4 * arrival.PATIENCE_SECONDS)  # the rank that speaks ends the job before then
    if not together:
        comm.Abort(code)
    # The launcher kills the other ranks as soon as one exits with an error, so rank 0 must have spoken by then.
    return spare.allreduce(code, MPI.MIN)


def require_one_job(comm: MPI.Intracomm) -> None:
    """Refuse to be one of several one-rank jobs, which a launcher from another MPI starts without a word."""
    started = next((os.environ[name] for name in _SIZE_VARIABLES if name in os.environ), "1")
    interactive = "SLURM_PTY_PORT" in os.environ  # a shell from srun --pty runs on one of its tasks only
    if comm.size == 1 and not interactive and started.isdecimal() and int(started) > 1:
        raise InputError(
            f"the launcher started {started} processes, but each is a separate one-rank job; "
            "use srun --mpi=pmix, or the mpirun of the MPI that mpi4py was built with (see parfem doctor)"
        )
