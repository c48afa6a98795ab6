"""One ordinary HDF5 file, written by all ranks at once without a parallel HDF5 library.

Rank 0 lays out contiguous datasets and tells the others where they start. Each rank then writes its own rows there,
or, where that is not safe, passes them to rank 0 piece by piece.
"""

import io
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from parfem.io.files import partial_name, publish, sync, writing
from parfem.io.shared_folders import may_write_together
from parfem.parallel.errors import ParfemError, collective

Piece = tuple[int, np.ndarray]  # a place in the file, and the bytes that go there
_PIECE_BYTES = 1 << 24
_TAG = 7342


def write_rows(
    comm: MPI.Intracomm,
    path: Path,
    arrays: Mapping[str, np.ndarray],
    texts: Mapping[str, str] | None = None,
    durable: bool = False,
) -> dict[str, int]:
    """Store each of the `arrays` with all ranks' rows in rank order, and rank 0's `texts`. Collective.

    The file appears whole or not at all. Returns the number of rows in each dataset.
    """
    counts = np.array(comm.allgather([len(array) for array in arrays.values()]), np.int64)
    rows = dict(zip(arrays, counts.sum(axis=0).tolist()))
    partial, starts = partial_name(path), None
    together = may_write_together(comm, path.parent)
    try:
        with collective(comm), writing(path):
            if comm.rank == 0:
                starts = _lay_out(partial, arrays, rows, texts or {})
        starts, first_rows = comm.bcast(starts), counts[: comm.rank].sum(axis=0).tolist()
        with collective(comm), writing(path):
            if together:
                _write_slices(partial, arrays, starts, first_rows, durable)
            else:
                _write_through_rank_0(comm, partial, _pieces(arrays, starts, first_rows))
        with collective(comm), writing(path):
            if comm.rank == 0:
                publish(path, durable)
    except ParfemError:
        with suppress(OSError):
            partial.unlink()
        raise
    return rows


class _Skeleton(io.RawIOBase):
    """A file in memory that keeps only what is written to it, so that the HDF5 library never meets a full disk."""

    def __init__(self) -> None:
        self.parts: list[tuple[int, bytes]] = []
        self.position = self.size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, data: bytes, /) -> int:  # type: ignore[override]
        self.parts.append((self.position, bytes(data)))
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def readinto(self, buffer: memoryview, /) -> int:  # type: ignore[override]
        window = bytearray(len(buffer))
        for start, data in self.parts:
            low, high = max(start, self.position), min(start + len(data), self.position + len(window))
            if low < high:
                window[low - self.position : high - self.position] = data[low - start : high - start]
        memoryview(buffer).cast("B")[:] = window
        self.position += len(window)
        return len(window)

    def truncate(self, size: int | None = None, /) -> int:
        self.size = self.position if size is None else size
        return self.size


def _lay_out(path: Path, arrays: Mapping[str, np.ndarray], rows: dict[str, int], texts: Mapping[str, str]) -> list[int]:
    skeleton = _Skeleton()
    with h5py.File(skeleton, "w") as file:
        for name, text in texts.items():
            file[name] = np.frombuffer(text.encode(), np.uint8)
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        starts = []
        for name, array in arrays.items():
            extent = h5py.h5s.create_simple((rows[name], *array.shape[1:]))
            dataset = h5py.h5d.create(file.id, name.encode(), h5py.h5t.py_create(array.dtype), extent, layout)
            starts.append(dataset.get_offset() or 0)
    with path.open("wb") as stream:
        for start, data in skeleton.parts:
            stream.seek(start)
            stream.write(data)
        stream.truncate(skeleton.size)
    return starts


def _write_slices(
    path: Path, arrays: Mapping[str, np.ndarray], starts: list[int], first_rows: list[int], durable: bool
) -> None:
    _write_pieces(path, _pieces(arrays, starts, first_rows))
    if durable:
        sync(path)


def _write_through_rank_0(comm: MPI.Intracomm, path: Path, own: Iterator[Piece]) -> None:
    if comm.rank > 0:
        # Waiting to be asked keeps the ranks' pieces from piling up on rank 0.
        comm.recv(source=0, tag=_TAG)
        for piece in own:
            comm.ssend(piece, 0, _TAG)
        comm.send(None, 0, _TAG)
        return

    def arriving() -> Iterator[Piece]:
        yield from own
        for rank in range(1, comm.size):
            comm.send(None, rank, _TAG)
            while (piece := comm.recv(source=rank, tag=_TAG)) is not None:
                yield piece

    pieces = arriving()
    try:
        _write_pieces(path, pieces)
    finally:
        for _ in pieces:  # after a failure the others still wait for their turns
            pass


def _pieces(arrays: Mapping[str, np.ndarray], starts: list[int], first_rows: list[int]) -> Iterator[Piece]:
    for array, start, first in zip(arrays.values(), starts, first_rows):
        place = start + first * array.itemsize * math.prod(array.shape[1:])
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for done in range(0, len(data), _PIECE_BYTES):
            yield place + done, data[done : done + _PIECE_BYTES]


def _write_pieces(path: Path, pieces: Iterator[Piece]) -> None:
    with path.open("r+b") as stream:
        for place, data in pieces:
            stream.seek(place)
            stream.write(data.data)
