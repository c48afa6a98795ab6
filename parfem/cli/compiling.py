"""The command `compile`."""

import tempfile
import warnings
from argparse import Namespace

from mpi4py import MPI

from parfem.cli.examples import main_files
from parfem.parallel.errors import InputError
from parfem.study.runs import run

# Between them, these examples use the kernels of most runs.
_USUAL = ("l_shape", "nafems_le1", "bracket", "cad_bracket", "pinned_lug")
_BRIEFLY = ["adapt.max_cycles=2", "output.checkpoint_every=1"]


def compile(options: Namespace) -> None:
    for name in _USUAL if MPI.COMM_WORLD.rank == 0 else ():
        print(f"Compiling the kernels of {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            try:
                run(main_files()[name], folder, overrides=_BRIEFLY, comm=MPI.COMM_SELF)
            except InputError as error:  # as without Gmsh, which is optional
                print(f"Left for their first run: {error}")
