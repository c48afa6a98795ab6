"""The command `doctor`."""

import importlib.metadata
import platform
from argparse import Namespace

import parfem
from parfem.parallel.errors import InputError, NumericalError

_PACKAGES = ("numpy", "scipy", "numba", "fenics-basix", "h5py", "meshio", "gmsh", "netCDF4")


def doctor(options: Namespace) -> int:
    try:
        from mpi4py import MPI
        from petsc4py import PETSc
    except (ImportError, RuntimeError, ValueError) as error:
        raise InputError(
            f"MPI or PETSc does not load: {error}; run make install, or see docs/reference/installing.md"
        ) from None
    from parfem.cli.job_guard import guarded
    from parfem.solvers.options import has_package, require_real_petsc

    comm = MPI.COMM_WORLD

    def say(name: str, value: object) -> None:
        if comm.rank == 0:
            print(f"{name:<14}{value}", flush=True)

    def work() -> int:
        say("parfem", parfem.__version__)
        say("Python", platform.python_version())
        for package in _PACKAGES:
            say(package, _version(package))
        say("MPI", MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 "))
        version = ".".join(map(str, PETSc.Sys.getVersion()))
        say("PETSc", f"{version}, {PETSc.IntType.__name__} indices, {PETSc.ScalarType.__name__} numbers")
        say("solvers", ", ".join(["mg", "gamg", "lu", *filter(has_package, ["mumps", "hypre", "superlu_dist"])]))
        require_real_petsc()
        if PETSc.COMM_WORLD.getSize() != comm.size:
            raise InputError("mpi4py and PETSc see different numbers of ranks; build both against the same MPI")
        say("ranks", f"{comm.size}, on which mpi4py and PETSc agree")
        _solve_a_known_problem()
        say("test solve", "right")
        return 0

    return guarded(comm, work)


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _solve_a_known_problem() -> None:
    case = {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [3, 3], "shape": "triangle"}, "refine": 4},
        "physics": {"model": "diffusion"},
        "material": [{"conductivity": 1}],
        "boundary": [{"on": "boundary", "value": "x + 2*y"}],
    }
    energy = parfem.run(parfem.Case.from_dict(case)).summary["cycles"][0]["energy"]
    if abs(energy - 5) > 1e-6:
        raise NumericalError(
            f"a test problem gave the energy {energy} where 5 is right; suspect the BLAS or PETSc build"
        )
