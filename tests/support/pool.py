"""MPI ranks that stay alive between tests, so that a parallel test costs no start-up."""

import importlib.util
import inspect
import pickle
import socket
import sys
import tempfile
import time
import traceback
from functools import cache
from multiprocessing.connection import Connection, wait
from pathlib import Path

from tests.support import launching

RANKS = 5


class Pool:
    """`pool(n, function, *arguments)` runs `function(comm, *arguments)` on n ranks and returns rank 0's result.

    The function must be at the top level of its module. An exception on any rank is raised here.
    """

    def __init__(self):
        self._process, self._connections = None, []

    def __call__(self, ranks, function, *arguments, timeout=240, **keywords):
        return self.all(ranks, function, *arguments, timeout=timeout, **keywords)[0]

    def all(self, ranks, function, *arguments, timeout=240, **keywords):
        """The results of all the ranks."""
        if self._process is None:
            self._start()
        for connection in self._connections[:ranks]:
            connection.send((ranks, inspect.getfile(function), function.__name__, arguments, keywords))
        waiting, answers, deadline = self._connections[:ranks], {}, time.monotonic() + timeout
        try:
            while waiting and (ready := wait(waiting, deadline - time.monotonic())):
                for connection in ready:
                    waiting.remove(connection)
                    answers[self._connections.index(connection)] = answer = connection.recv()
                    if answer[1] is not None:
                        deadline = min(deadline, time.monotonic() + 3)
        finally:
            if len(answers) < ranks:
                self.close()
        for rank, (error, trace) in sorted(answers.items()):
            if trace is not None:
                error.add_note(f"on rank {rank} of {ranks}:\n{trace}")
                if waiting:
                    raise AssertionError("only some ranks failed") from error
                raise error
        if waiting:
            raise TimeoutError(f"{function.__name__} did not finish on {ranks} ranks within {timeout} s")
        return [answers[rank][0] for rank in range(ranks)]

    def _start(self):
        with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as server:
            address = str(Path(folder) / "pool")
            server.bind(address)
            server.listen(RANKS)
            server.settimeout(120)
            self._process = launching.start("-m", "tests.support.pool", address, ranks=RANKS)
            connections = [Connection(server.accept()[0].detach()) for _ in range(RANKS)]
        self._connections = sorted(connections, key=Connection.recv)

    def close(self):
        if self._process is not None:
            launching.kill(self._process)
        self._process = None


@cache
def _module(path):
    spec = importlib.util.spec_from_file_location(Path(path).stem, path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _serve(address):
    import parfem  # noqa: F401, I001  (it limits the threads, so it comes before MPI and numpy)
    from mpi4py import MPI
    from petsc4py import PETSc  # noqa: F401  (starting it is collective over all the ranks)

    world = MPI.COMM_WORLD
    comms = {ranks: world.Split(world.rank < ranks) for ranks in range(1, RANKS + 1)}
    client = socket.socket(socket.AF_UNIX)
    client.connect(address)
    connection = Connection(client.detach())
    connection.send(world.rank)
    while True:
        ranks, path, name, arguments, keywords = connection.recv()
        try:
            connection.send((getattr(_module(path), name)(comms[ranks], *arguments, **keywords), None))
        except BaseException as error:
            try:
                portable = pickle.loads(pickle.dumps(error))
            except Exception:
                portable = AssertionError(str(error))
            connection.send((portable, traceback.format_exc()))


if __name__ == "__main__":
    _serve(sys.argv[1])
