"""Starting programs under MPI, always with a time limit."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

from tests.support import REPOSITORY

# Taken at import, before MPI starts in this process and leaves variables that would confuse a launcher.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
    "PYTHONPATH": os.pathsep.join(filter(None, [str(REPOSITORY), os.environ.get("PYTHONPATH")])),
}


def start(*arguments, ranks=1, env=None, **options):
    """Python with these arguments, in a process group of its own."""
    launcher = [os.environ.get("MPIEXEC", "mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.Popen(
        command, env=ENVIRONMENT | (env or {}), start_new_session=True, stdin=subprocess.DEVNULL, text=True, **options
    )


def kill(process):
    """Kill a started process and all its descendants at once."""
    doomed = [process.pid]
    for pid in doomed:
        with suppress(OSError):
            for thread in os.listdir(f"/proc/{pid}/task"):
                with open(f"/proc/{pid}/task/{thread}/children") as children:
                    doomed += map(int, children.read().split())
    for pid in reversed(doomed) if process.poll() is None else ():
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.wait()


def python(*arguments, ranks=1, timeout=400, **options):
    process = start(*arguments, ranks=ranks, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    finally:
        kill(process)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def parfem(*arguments, **options):
    return python("-m", "parfem", *arguments, **options)
