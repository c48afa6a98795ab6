"""Starting Gmsh's library, which takes the process for its own, so that it leaves no trace. Not collective."""

import ctypes
import locale
import os
import resource
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from parfem.parallel.errors import InputError

OLDEST_GMSH = (4, 13)
_WHILE_STARTING = {
    # Gmsh settles on its folder of settings now, and deletes those whenever its options are reset. This one has none.
    "GMSH_HOME": os.devnull,
    "HOME": os.devnull,  # its window toolkit would write its preferences there
    # Gmsh holds a PETSc of its own, for which the user's options are not meant.
    "PETSC_OPTIONS": "-no_signal_handler",
}
_EXTENDED_BY_GMSH = ("PATH", "PYTHONPATH")
_SIGACTION_BYTES = 256  # more than any system's struct


def started_gmsh() -> Any:
    """The `gmsh` module, ready for use. A session that a script has started is taken as it is."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"a geometry file needs the gmsh module, which did not load ({error}). Install it with `pip install gmsh` "
            "(it needs the system's libGLU), or from conda-forge where pip has none; or give a mesh file."
        ) from None
    if (gmsh.GMSH_API_VERSION_MAJOR, gmsh.GMSH_API_VERSION_MINOR) < OLDEST_GMSH:
        raise InputError(
            f"a geometry file needs Gmsh {'.'.join(map(str, OLDEST_GMSH))} or later, and this is "
            f"{gmsh.GMSH_API_VERSION}. Upgrade it with `pip install --upgrade gmsh`, or give a mesh file."
        )
    if not gmsh.isInitialized():
        with _process_kept(gmsh.lib), _environment(_WHILE_STARTING):
            gmsh.initialize(readConfigFiles=False, interruptible=False)
    return gmsh


@contextmanager
def _process_kept(library: ctypes.CDLL) -> Iterator[None]:
    """Put back the signals' actions, the locale, the stack's limit and OpenMP's number of threads."""
    system = ctypes.CDLL(None)
    with ExitStack() as undo:
        # A signal that comes meanwhile waits for its own handler.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        # Python does not see the actions that C code sets, such as MPI's.
        for number in signal.valid_signals():
            if system.sigaction(number, None, action := ctypes.create_string_buffer(_SIGACTION_BYTES)) == 0:
                undo.callback(system.sigaction, number, action, None)
        undo.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
        undo.callback(_limit_stack, resource.getrlimit(resource.RLIMIT_STACK))
        if hasattr(library, "omp_get_max_threads"):
            undo.callback(library.omp_set_num_threads, library.omp_get_max_threads())
        yield


def _limit_stack(limits: tuple[int, int]) -> None:
    if resource.getrlimit(resource.RLIMIT_STACK) != limits:  # a system that refuses limits has refused Gmsh too
        resource.setrlimit(resource.RLIMIT_STACK, limits)


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Set these for C code within the block. Afterwards it sees `os.environ` again, whatever Gmsh has added."""
    for name, value in variables.items():
        os.putenv(name, value)
    try:
        yield
    finally:
        for name in (*variables, *_EXTENDED_BY_GMSH):
            os.putenv(name, os.environ[name]) if name in os.environ else os.unsetenv(name)
