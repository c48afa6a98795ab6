"""Runs a reader in a child process, where a library that prints, hangs or crashes cannot harm the solver."""

import io
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NoReturn

from parfem.parallel.errors import InputError
from parfem.parallel.stop_signals import STOP_SIGNALS
from parfem.readers.faults import TRY_ANOTHER_FORMAT, reading
from parfem.readers.raw_mesh import RawMesh

BASE_SECONDS = 15.0
SECONDS_PER_MEGABYTE = 2.0
BASE_BYTES = 2**30
BYTES_PER_FILE_BYTE = 200

# The child takes this process's search path, so that it finds the same parfem however that was found here.
_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# Its input ends when this process does, even by SIGKILL. It then removes the scratch folder and kills its own group.
_WATCHER = 'trap "" TERM USR1 HUP; read -r _; command -p rm -rf -- "$0"; kill -KILL 0'
# By variables with these prefixes an MPI library finds the job that it belongs to.
_OF_THE_JOB = (
    "OMPI_",
    "ORTE_",
    "PRTE_",
    "PMI_",
    "PMIX_",
    "SLURM_",
    "HYDRA_",
    "HYDI_",
    "MV2_",
    "PALS_",
    "ALPS_",
    "FLUX_",
)
_OF_THE_CHILD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",
    # A parallel build of a library may load MPI, which should then stay idle, or at least start no daemon.
    "MPI4PY_RC_INITIALIZE": "false",
    "OMPI_MCA_ess_singleton_isolated": "1",
}

_to_parent: IO[bytes] | None = None
_started_early: list[tuple[str, subprocess.Popen[bytes], ExitStack]] = []  # a request, its child, and what ends that


class ChildFailed(InputError):
    """The child crashed, or ran out of time. `stage` is the one that it was in, if any."""

    stage: object = None


def read_in_child(reader: str, path: Path, *options: str) -> RawMesh:
    """Return `read(path, *options)` of the module `reader`, within limits that grow with the size of the file."""
    size = _stored_bytes(path)
    seconds, memory = BASE_SECONDS + SECONDS_PER_MEGABYTE * size / 1e6, BASE_BYTES + BYTES_PER_FILE_BYTE * size
    try:
        return call_in_child(f"readers.{reader}.read", (path, *options), seconds, memory)
    except ChildFailed as error:
        raise InputError(f"the library that reads this format {error}. {TRY_ANOTHER_FORMAT}") from None


@contextmanager
def started_early(function: str, arguments: tuple[Any, ...], seconds: float, memory: int) -> Iterator[None]:
    """If the block's first `call_in_child` is this one, it finds its child at work already."""
    with ExitStack() as owner:
        request = function, arguments, seconds, memory
        _started_early.append((repr(request), owner.enter_context(_child(request)), owner))
        owner.callback(_started_early.clear)
        yield


def call_in_child(
    function: str,
    arguments: tuple[Any, ...],
    seconds: float,
    memory: int,
    waiting: Callable[[], None] = lambda: None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Any:
    """Call a function of parfem, given as "package.module.name". It calls `meanwhile`, then `waiting` each second."""
    request = function, arguments, seconds, memory
    with ExitStack() as running:
        started, child, owner = _started_early.pop() if _started_early else (None, None, ExitStack())
        running.enter_context(owner)
        if child is None or started != repr(request):
            owner.close()
            child = running.enter_context(_child(request))
        meanwhile()
        while (reply := _reply_within_a_second(child)) is None:
            waiting()
    stream, last_stage = io.BytesIO(reply), None
    with suppress(EOFError, pickle.UnpicklingError):
        while (message := pickle.load(stream))[0] == "stage":
            last_stage = message[1]
        if isinstance(message[1], InputError):
            raise message[1]
        return message[1]
    limits = {-signal.SIGPROF: f"{seconds:.0f} s", -signal.SIGALRM: f"{seconds:.0f} s", -signal.SIGVTALRM: "its limit"}
    status = child.returncode
    failure = ChildFailed(
        f"did not end within {limits[status]}" if status in limits else f"stopped with status {status}"
    )
    failure.stage = last_stage
    raise failure


@contextmanager
def _child(request: object) -> Iterator[subprocess.Popen[bytes]]:
    """The process that serves a request. Neither it, nor what it starts, nor its temporary files outlast the block."""
    variables = {name: value for name, value in os.environ.items() if not name.startswith(_OF_THE_JOB)} | _OF_THE_CHILD
    with ExitStack() as undo:
        # A scheduler signals all of a job's processes. These never get those that are for the run to handle.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            scratch = undo.enter_context(tempfile.TemporaryDirectory(prefix="parfem-", ignore_cleanup_errors=True))
            file = undo.enter_context(tempfile.TemporaryFile())
            file.write(pickle.dumps(request))
            file.seek(0)
            quiet: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            watcher = undo.enter_context(
                subprocess.Popen(["/bin/sh", "-c", _WATCHER, scratch], stdin=subprocess.PIPE, process_group=0, **quiet)
            )
            child = undo.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _CHILD, *sys.path],
                    stdin=file,
                    env=variables | {"TMPDIR": scratch},
                    process_group=watcher.pid,
                    **quiet,
                )
            )
            undo.callback(os.killpg, watcher.pid, signal.SIGKILL)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield child


def _reply_within_a_second(child: subprocess.Popen[bytes]) -> bytes | None:
    try:
        return child.communicate(timeout=1)[0]
    except subprocess.TimeoutExpired:
        return None


def _stored_bytes(path: Path) -> int:
    """The size of the file, and of the data files that an XDMF file refers to."""
    files = {path}
    if path.suffix.lower() in (".xdmf", ".xmf"):
        from xml.etree import ElementTree

        items = [item for item in ElementTree.parse(path).iter("DataItem") if item.get("Format", "XML") != "XML"]
        files |= {path.parent / (item.text or "").strip().partition(":")[0] for item in items}
    for file in sorted(files):
        if not file.is_file():
            raise InputError(f"its data file {file} is missing. Copy that along with it.")
    return sum(file.stat().st_size for file in files)


def serve() -> None:
    """The child's side: take a request from standard input, and send the result or the error to standard output."""
    global _to_parent
    function, arguments, seconds, memory = pickle.load(sys.stdin.buffer)
    module, _, name = function.rpartition(".")
    _to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    _limit(seconds, memory)
    try:
        with reading():
            result = getattr(import_module(f"parfem.{module}"), name)(*arguments)
    except InputError as error:
        result = error
    end_with(result)


def end_with(result: object) -> NoReturn:
    """In a child: send the result or the `InputError`, even from within a library's call."""
    _send("result", result)
    # A library's clean-up after a damaged file can crash too.
    os._exit(0)


@contextmanager
def stage(name: object, seconds: float = 0) -> Iterator[None]:
    """In a child: tell the parent what it does, should it crash. The block may have a limit of its own."""
    _send("stage", name)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        _send("stage", None)


def _send(*message: object) -> None:
    assert _to_parent is not None
    pickle.dump(message, _to_parent, pickle.HIGHEST_PROTOCOL)
    _to_parent.flush()


def _limit(seconds: float, memory: int) -> None:
    allowed, deepest = resource.getrlimit(resource.RLIMIT_DATA)[0], resource.getrlimit(resource.RLIMIT_STACK)[1]
    wanted = {
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_DATA: memory if allowed == resource.RLIM_INFINITY else min(memory, allowed),
        resource.RLIMIT_STACK: deepest,  # meshing recurses deeply
    }
    for kind, limit in wanted.items():
        # Some systems refuse a limit on memory. The one on time still holds there.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))
    # The limit is on processor time, with far more for waiting, so that a slow file system fails no sound file.
    signal.setitimer(signal.ITIMER_PROF, seconds)
    signal.setitimer(signal.ITIMER_REAL, 20 * seconds)
