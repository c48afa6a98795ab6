"""Starting and resuming whole runs."""

from __future__ import annotations

import atexit
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from parfem.case.sections import GIVEN_MESH, Case
from parfem.estimators.estimate import Estimator
from parfem.io.checkpoint import DamagedCheckpoint, read_checkpoint
from parfem.io.shared_folders import require_seen_by_all
from parfem.mesh.forest import Forest
from parfem.methods.state import State
from parfem.models.model import Model
from parfem.parallel.arrival import all_arrive
from parfem.parallel.errors import InputError, NumericalError, ParfemError, about, collective, warn
from parfem.parallel.stop_signals import stop_signals_noted
from parfem.study.changes import edits_since_start, require_same_discretisation
from parfem.study.folder import Folder
from parfem.study.loop import Loop
from parfem.study.progress import Progress
from parfem.study.recorder import Recorder
from parfem.study.results import Result, result_of
from parfem.study.stop_requests import StopRequests
from parfem.study.study import AnyCase, Study, load_case
from parfem.verdict.formatting import Record
from parfem.verdict.warning_log import warnings_kept

if TYPE_CHECKING:
    import meshio


def run(
    case: AnyCase,
    output: str | Path | None = None,
    *,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    job: str | None = None,
    requeued: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    model: type[Model] | None = None,
    estimator: Estimator | None = None,
    on_record: Callable[[Record], None] | None = None,
    mesh: meshio.Mesh | None = None,
) -> Result:
    """Solve a case, or its file or tables, writing to the folder `output` if one is given. Collective.

    `overrides` are as for `--set`. An unfinished run in `output` is replaced only with `overwrite`. `model`,
    `estimator` and `mesh` are as for `Study`. `on_record` gets, on every rank, each new entry of the summary's cycles.
    The run is marked as the batch `job`'s. If that job has been `requeued`, it continues its own unfinished run.
    """
    make_study = partial(Study, comm=comm, model=model, estimator=estimator)
    has_mesh = comm.bcast(mesh is not None)
    if requeued and job and output is not None:
        folder = Folder(Path(output))
        if comm.bcast(comm.rank == 0 and folder.holds_unfinished_run_of(job)):
            edits = comm.bcast(edits_since_start(folder, case, overrides, has_mesh) if comm.rank == 0 else None)
            return _resume(output, overrides, comm, make_study, on_record, edits)
    progress = Progress()
    with stop_signals_noted() as signals, warnings_kept(progress.warnings):
        stops = StopRequests(comm, signals)
        study = make_study(load_case(comm, case, overrides, has_mesh), mesh=mesh)
        with _locked(comm, output) as locked:
            if locked is not None:
                _require_shared(comm, locked, study.case)
            with collective(comm):
                if locked is not None and comm.rank == 0:
                    if not overwrite:
                        locked.require_replaceable()
                    locked.clear()
            return _continue(study, locked, stops, progress, None, on_record, job)


def resume(
    output: str | Path,
    *,
    overrides: Sequence[str] = (),
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    model: type[Model] | None = None,
    estimator: Estimator | None = None,
    on_record: Callable[[Record], None] | None = None,
) -> Result:
    """Continue the run in `output` from its last sound checkpoint, or from its start if it has none. Collective."""
    return _resume(output, overrides, comm, partial(Study, comm=comm, model=model, estimator=estimator), on_record)


def _resume(
    output: str | Path,
    overrides: Sequence[str],
    comm: MPI.Intracomm,
    make_study: Callable[..., Study],
    on_record: Callable[[Record], None] | None,
    edits: str | None = None,
) -> Result:
    stored = None
    with collective(comm):
        if comm.rank == 0:
            folder = Folder(Path(output))
            stored = *folder.read_case(), folder.read_summary() if folder.is_finished() else None
    data, path, finished = comm.bcast(stored)
    if finished and not overrides:
        return Result(finished)
    case = Case.from_dict(data, path, overrides)
    require_same_discretisation(Case.from_dict(data, path), case)
    with stop_signals_noted() as signals, _locked(comm, output) as locked:
        assert locked is not None
        stops = StopRequests(comm, signals)
        require_seen_by_all(comm, locked.path)
        forest, state, progress = _last_checkpoint(comm, locked)
        with warnings_kept(progress.warnings):
            if edits:
                warn("case-edited", edits)
            study = make_study(case, forest=forest)
            del forest
            return _continue(study, locked, stops, progress, state, on_record)


def _continue(
    study: Study,
    folder: Folder | None,
    stops: StopRequests,
    progress: Progress,
    state: State | None,
    on_record: Callable[[Record], None] | None,
    job: str | None = None,
) -> Result:
    comm, case = study.comm, study.case
    stops.wall_time = case.output.wall_time
    recorder = Recorder(study, folder, on_record, len(progress.records))
    recorder.publish(progress, "running")
    with collective(comm):
        if folder is not None and comm.rank == 0:
            folder.write_case(study.given_case, job)
            folder.keep_frames(progress.frames)
    loop = Loop(study, recorder, progress, state)
    with _failure_recorded(loop), about(case.path):
        if case.mesh.file == GIVEN_MESH and not progress.records:
            loop.checkpoint()  # no file has the mesh
        status = loop.run(stops)
    if loop.last and status != "stopped":
        with study.method.stopwatch("output"):
            recorder.last_frame(progress, loop.last)
        for phase, seconds in study.method.stopwatch.take(comm).items():
            progress.records[-1]["seconds"][phase] += seconds
    progress.warnings[:] = comm.bcast(progress.warnings)
    recorder.publish(progress, status)
    return result_of(recorder.summary(progress, status), loop.last)


@contextmanager
def _failure_recorded(loop: Loop) -> Iterator[None]:
    """Mark the run as failed after an error on all ranks, and keep the last good state after a numerical one."""
    recorder, progress = loop.recorder, loop.progress
    spare = recorder.comm.Dup()
    try:
        yield
    except Exception as error:
        if not all_arrive(spare):
            # The others still wait for this rank, so a script that ends now must take them with it.
            atexit.register(recorder.comm.Abort, error.exit_code if isinstance(error, ParfemError) else 1)
            raise
        spare.Free()
        # The first error is the one to report, even if the disk then refuses these.
        numerical = recorder.comm.allreduce(isinstance(error, NumericalError), MPI.LAND)
        if numerical and progress.records and recorder.folder is not None:
            with suppress(InputError):
                loop.checkpoint()
                error.args = (f"{error}; the last good state is kept for {recorder.folder.resume_command} --set ...",)
        with suppress(InputError):
            recorder.publish(progress, "failed", str(error) or type(error).__name__)
        raise
    spare.Free()


@contextmanager
def _locked(comm: MPI.Intracomm, output: str | Path | None) -> Iterator[Folder | None]:
    folder = None if output is None else Folder(Path(output))
    with collective(comm):
        if folder is not None and comm.rank == 0:
            folder.lock()
    try:
        yield folder
    finally:
        if folder is not None:
            folder.unlock()


def _require_shared(comm: MPI.Intracomm, folder: Folder, case: Case) -> None:
    try:
        require_seen_by_all(comm, folder.path)
    except InputError as error:
        if case.output.fields != "none" or case.output.checkpoint_every:
            raise
        warn("folder-unshared", f"the run could not be stopped and resumed: {error}")


def _last_checkpoint(comm: MPI.Intracomm, folder: Folder) -> tuple[Forest | None, State | None, Progress]:
    damaged: list[tuple[Path, DamagedCheckpoint]] = []
    for path in comm.bcast(list(folder.checkpoints().values()) if comm.rank == 0 else None):
        try:
            forest, state, notes = read_checkpoint(comm, path)
        except DamagedCheckpoint as error:
            damaged.append((path, error))
            continue
        for other, reason in damaged if comm.rank == 0 else ():
            warnings.warn(f"{reason}; continuing from {path.name}", stacklevel=1)
            # Out of the way, it cannot displace the sound one when the next is written.
            with suppress(OSError):
                other.rename(other.with_suffix(".damaged"))
        return forest, state, Progress(**notes)
    if damaged:
        raise InputError(
            f"{damaged[0][1]}, and no earlier checkpoint is sound; start again with parfem run --overwrite"
        )
    return None, None, Progress()
