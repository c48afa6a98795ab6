"""The commands `run`, `resume` and `check`."""

import signal
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parfem.cli.display import Display
from parfem.cli.job_guard import guarded
from parfem.io.mesh_description import joint_entry, joint_lines
from parfem.mesh.measures import diagonal
from parfem.parallel.errors import InputError
from parfem.solvers.options import set_user_options
from parfem.study import runs
from parfem.study.results import Result
from parfem.study.study import Study, load_case
from parfem.verdict.formatting import readings

EXIT_STOPPED = 75


def run(options: Namespace) -> int:
    output = options.output or Path(f"{options.case.stem}-results")
    if options.requeued and not options.job:
        raise InputError("--requeued: it needs the job's name; add --job ID")
    choices = {name: getattr(options, name) for name in ("overwrite", "job", "requeued")}
    return _solve(options, output, lambda **common: runs.run(options.case, output, **choices, **common))


def resume(options: Namespace) -> int:
    return _solve(options, options.folder, lambda **common: runs.resume(options.folder, **common))


def _solve(options: Namespace, output: Path, start: Callable[..., Result]) -> int:
    comm = MPI.COMM_WORLD

    def work() -> int:
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc's handler would abort
        set_user_options(options.petsc)
        # An overflow ends in an error of our own, which says what to do.
        with Display(silent=comm.rank != 0) as display, np.errstate(over="ignore", invalid="ignore"):
            summary = start(overrides=options.set, comm=comm, on_record=display.show).summary
        display.conclude(summary, output)
        comm.Barrier()
        return EXIT_STOPPED if summary["status"] == "stopped" else 0

    return guarded(comm, work)


def check(options: Namespace) -> int:
    comm = MPI.COMM_WORLD

    def work() -> int:
        study = Study(load_case(comm, options.case, options.set), comm)
        loads = study.check_data()
        physics, forest = study.case.physics, study.forest
        cells = f"{forest.cell_count:,} {' and '.join(shape.name for shape in forest.shapes)} cells"
        extent = diagonal(forest)
        if comm.rank == 0:
            if forest.joints:
                print("joints:", *joint_lines([*map(joint_entry, forest.joints)], extent), sep="\n")
            for label, value in readings({"loads": loads}):
                print(f"{label}: {value}")
            if study.record.note:
                print(study.record.note)
            print(
                f"{options.case} is sound: {physics.model} by the {study.method_name} method at degree "
                f"{physics.degree} on {cells}"
            )
        return 0

    return guarded(comm, work)
