"""Writing a run's summary, history, result frames and checkpoints."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from itertools import chain
from typing import Any

from parfem.conditions.marks import marks_of
from parfem.io.checkpoint import write_checkpoint
from parfem.io.files import replace_text, writing
from parfem.io.frames import frame_path
from parfem.io.xdmf import Series, write_frame
from parfem.mesh.forest import Forest
from parfem.methods.state import State
from parfem.parallel.errors import collective
from parfem.study.folder import FORMAT, Folder
from parfem.study.progress import Progress
from parfem.study.results import Fields, fields_of_load_cases, frame_fields
from parfem.study.study import Study
from parfem.study.summary import describe, history_csv
from parfem.verdict.breaking import breaking_entries
from parfem.verdict.formatting import Record
from parfem.verdict.goals import Assessment, Assessments
from parfem.verdict.load_cases import joined, leading
from parfem.verdict.load_curve import peak_entries

# However few solves it has made, a run that keeps checkpoints writes one after this long.
_CHECKPOINT_SECONDS = 1800
# The summary is written whole. To keep a long run's cost linear, it waits until this fraction of its entries is new,
_NEW_FRACTION = 1 / 20
# or until a second has passed and writing it would take under this fraction of the time.
_TIME_FRACTION = 1 / 50
_UNASKED_BYTES, _THINNING = 100e6, 1.5  # of frames, past which each one's step is this many times the one before


class Recorder:
    """Without a `folder` it keeps the records only. `on_record` is told of each. Every method is collective."""

    def __init__(
        self, study: Study, folder: Folder | None, on_record: Callable[[Record], None] | None, recorded: int
    ) -> None:
        self.case, self.comm, self.stopwatch = study.case, study.comm, study.method.stopwatch
        self.folder, self.on_record = folder, on_record
        self._note, self._tolerance = study.record.note, study.goal.tolerance
        self._series = None if folder is None else Series(folder.series)
        self._recorded_at_checkpoint, self._time_of_checkpoint = recorded, time.monotonic()
        self._published, self._time_to_publish = 0, 0.0
        self._frames_counted = self._bytes = 0
        self._record_texts: list[str] = []

    def summary(self, progress: Progress, status: str, message: str | None = None) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "status": status,
            **({"message": message} if message else {}),
            "tolerance": self.case.adapt and self.case.adapt.tolerance,
            **({"cap": progress.cap} if progress.cap else {}),
            **({"note": self._note} if self._note else {}),
            **peak_entries(progress.records, self.case.follows_path),
            **{key: record[key] for record in progress.records[-1:] for key in record.keys() & {"failure"}},
            **breaking_entries(progress.records, self._tolerance, self.case.aims_at_failure),
            "warnings": progress.warnings,
            "ranks": self.comm.size,
            "cycles": progress.records,
        }

    def record(self, progress: Progress, assessments: Assessments) -> None:
        lead = leading(assessments)
        with self.stopwatch("output"):
            record = joined({name: describe(self.case, progress.step, a) for name, a in assessments.items()}, lead)
            if self.case.output.fields == "all" and self._has_room_for_a_frame(progress):
                self.frame(progress, len(progress.records) + 1, assessments[lead])
        progress.records.append(record | {"seconds": self.stopwatch.take(self.comm)})
        with self.stopwatch("output"):
            new, late = len(progress.records) - self._published, time.monotonic() > self._time_to_publish
            if self.folder is not None and self.comm.bcast(late or new >= int(_NEW_FRACTION * len(progress.records))):
                self.publish(progress, "running")
        if self.on_record is not None:
            self.on_record(progress.records[-1])

    def _has_room_for_a_frame(self, progress: Progress) -> bool:
        """A long run that has not asked for all of them gets ever fewer."""
        if self.folder is None or self.case.steps is None or "fields" in self.case.output.model_fields_set:
            return True
        paths = [frame_path(self.folder.path, n).with_suffix(".h5") for n in progress.frames[self._frames_counted :]]
        self._frames_counted += len(paths)
        self._bytes += self.comm.bcast(self.comm.rank == 0 and sum(p.stat().st_size for p in paths if p.exists()))
        return self._bytes < _UNASKED_BYTES or len(progress.records) + 1 >= _THINNING * progress.frames[-1]

    def frame(self, progress: Progress, number: int, assessment: Assessment, others: Fields | None = None) -> None:
        """`others` are more fields at its nodes."""
        if self.folder is None:
            return
        solution, path = assessment.solution, frame_path(self.folder.path, number)
        places, nodes, cells = frame_fields(solution, assessment.estimate)
        marks = json.dumps(marks_of(solution.boundary))
        write_frame(path, solution.region_space, places, nodes | (others or {}), cells, marks)
        progress.frames += [number] * (number not in progress.frames)

    def last_frame(self, progress: Progress, assessments: Assessments) -> None:
        """That of the load case which governs, with the main fields of each."""
        number, name = len(progress.records), progress.records[-1].get("load_case", "")
        if self.folder is not None and self.case.output.fields != "none" and (name or number not in progress.frames):
            solutions = {each: assessment.solution for each, assessment in assessments.items() if each}
            self.frame(progress, number, assessments[name], fields_of_load_cases(solutions))

    def publish(self, progress: Progress, status: str, message: str | None = None) -> None:
        """Bring the series, the history and, last of all, the summary up to date."""
        if self.folder is None or self._series is None:
            return
        start = time.monotonic()
        with collective(self.comm):
            if self.comm.rank == 0:
                by_t = self.case.steps is not None and not self.case.follows_path
                times = [progress.records[n - 1]["t"] if by_t else n for n in progress.frames]
                self._series.write([(frame_path(self.folder.path, n), at) for n, at in zip(progress.frames, times)])
                replace_text(self.folder.history, history_csv(progress.records))
                parts = json.JSONEncoder(indent=1).iterencode(self.summary(progress, status, message))
                replace_text(self.folder.summary, chain(parts, "\n"))
        self._published = len(progress.records)
        self._time_to_publish = start + max((time.monotonic() - start) / _TIME_FRACTION, 1.0)

    def checkpoint_due(self, progress: Progress) -> bool:
        every = self.case.output.checkpoint_every
        late = time.monotonic() - self._time_of_checkpoint > _CHECKPOINT_SECONDS
        return every > 0 and self.comm.bcast(late or len(progress.records) - self._recorded_at_checkpoint >= every)

    def checkpoint(self, forest: Forest, state: State | None, progress: Progress) -> None:
        """Write a checkpoint, and keep the one before it."""
        if self.folder is None:
            return
        earlier = self.comm.bcast(self.folder.checkpoints() if self.comm.rank == 0 else None)
        notes = self._notes(progress) if self.comm.rank == 0 else "{}"
        write_checkpoint(self.folder.checkpoint(max(earlier, default=0) + 1), forest, state, notes)
        self._recorded_at_checkpoint, self._time_of_checkpoint = len(progress.records), time.monotonic()
        with collective(self.comm), writing(self.folder.path):
            for path in list(earlier.values())[1:] if self.comm.rank == 0 else ():
                path.unlink(missing_ok=True)

    def _notes(self, progress: Progress) -> str:
        """The progress as JSON. Only the last record can still change, so the others are encoded once."""
        texts = self._record_texts
        del texts[-1:]
        texts += map(json.dumps, progress.records[len(texts) :])
        others = json.dumps({name: value for name, value in vars(progress).items() if name != "records"})
        return f'{others[:-1]}, "records": [{", ".join(texts)}]}}'
