"""Checkpoints: the leaves in forest order with their state, so that any number of ranks can read slices of them.

`docs/reference/formats.md` describes the layout.
"""

import base64
import json
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parfem.io.hdf5 import write_rows
from parfem.mesh.curved.cad import CadEntity, CadModel
from parfem.mesh.curved.surfaces import Surface
from parfem.mesh.forest import Forest
from parfem.mesh.joints import Joint
from parfem.mesh.keys import scramble
from parfem.mesh.leaves import Leaves
from parfem.mesh.sets.table import SetTable
from parfem.mesh.shapes import SHAPES
from parfem.methods.state import State, degree_of
from parfem.parallel import reductions
from parfem.parallel.compiled import kernel
from parfem.parallel.errors import InputError, collective

FORMAT = 3


class DamagedCheckpoint(InputError):
    """A checkpoint that is cut short or whose bytes have changed."""


def write_checkpoint(path: Path, forest: Forest, state: State | None, notes: dict[str, Any] | str) -> None:
    """Write to the disk, whole or not at all. Rank 0's `notes` are any JSON object, or its text. Collective."""
    arrays = {f"leaves.{name}": array for name, array in forest.leaves.arrays().items()}
    if state is not None:
        arrays |= {f"nodal.{name}": array for name, array in state.nodal.items()}
        arrays |= {f"cellwise.{name}": array for name, array in state.cellwise.items()}
    header = {
        "format": FORMAT,
        "cells": forest.cell_count,
        "shapes": [shape.name for shape in forest.shapes],
        "sets": forest.sets.sets,
        "labels": [np.flatnonzero(row).tolist() for row in forest.sets.members],
        **_shape_entries(forest),
        "joints": [asdict(joint) for joint in forest.joints],
        "degree": state and max(map(degree_of, state.nodal.values()), default=1),
        "checksums": _checksums(forest.comm, arrays),
    }
    text = f'{json.dumps(header)[:-1]}, "notes": {notes if isinstance(notes, str) else json.dumps(notes)}}}'
    write_rows(
        forest.comm, path, arrays, {"header": text, "header_crc32": str(zlib.crc32(text.encode()))}, durable=True
    )


def read_checkpoint(comm: MPI.Intracomm, path: Path) -> tuple[Forest, State | None, dict[str, Any]]:
    """The forest in equal slices, its state, and the notes. Collective."""
    with collective(comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                text, crc = (_checked(file[name], None, path)[:].tobytes() for name in ("header", "header_crc32"))
                if zlib.crc32(text) != int(crc):
                    raise DamagedCheckpoint(f"{path}: its header has changed since it was written")
                header = json.loads(text)
                if header["format"] > FORMAT:
                    raise InputError(
                        f"{path}: format {header['format']} is newer than this parfem reads; upgrade parfem"
                    )
                rows = slice(header["cells"] * comm.rank // comm.size, header["cells"] * (comm.rank + 1) // comm.size)
                arrays = {name: _checked(file[name], header["cells"], path)[rows] for name in header["checksums"]}
        except (OSError, KeyError, ValueError, RuntimeError, TypeError):
            raise DamagedCheckpoint(f"{path}: it is cut short or unreadable") from None
    if _checksums(comm, arrays) != header["checksums"]:
        raise DamagedCheckpoint(f"{path}: its data have changed since they were written")

    def group(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    members = np.zeros((len(header["labels"]), len(header["sets"])), bool)
    for label, in_sets in enumerate(header["labels"]):
        members[label, in_sets] = True
    sets = SetTable(tuple(map(tuple, header["sets"])), members)
    # Format 1 has no gaps, and no CAD model.
    leaves = Leaves(**{"gap": np.zeros(len(arrays["leaves.kind"]), np.float32), **group("leaves.")})
    shapes, joints = tuple(SHAPES[name] for name in header["shapes"]), tuple(map(_joint, header.get("joints", ())))
    forest = Forest(comm, shapes, leaves, sets, *_true_shape(header), joints=joints)
    return forest, header["degree"] and State(group("nodal."), group("cellwise.")), header["notes"]


def _joint(entry: dict[str, Any]) -> Joint:
    return replace(Joint(**entry), sides=tuple(entry["sides"]), misfit=tuple(entry["misfit"]))


def _shape_entries(forest: Forest) -> dict[str, Any]:
    cad = forest.cad and {
        "brep": base64.b64encode(forest.cad.brep).decode(),
        "entities": [asdict(entity) for entity in forest.cad.entities],
        "scale": forest.cad.scale,
        "height": forest.cad.height,
    }
    return {"surfaces": [asdict(surface) for surface in forest.surfaces], "cad": cad}


def _true_shape(header: dict[str, Any]) -> tuple[tuple[Surface, ...], CadModel | None]:
    surfaces = tuple(
        Surface(tuple(s["on"]), tuple(s["center"]), s["radius"], s["axis"] and tuple(s["axis"]))
        for s in header["surfaces"]
    )
    if cad := header.get("cad"):
        entities = tuple(
            CadEntity(**entity | {"follows": tuple(entity.get("follows", ()))}) for entity in cad["entities"]
        )
        cad = CadModel(base64.b64decode(cad["brep"]), entities, cad["scale"], cad["height"])
    return surfaces, cad


def _checked(dataset: h5py.Dataset, rows: int | None, path: Path) -> h5py.Dataset:
    """Damage to HDF5's own records shows as an impossible size or type."""
    if (
        not isinstance(dataset, h5py.Dataset)
        or dataset.nbytes > path.stat().st_size
        or rows not in (None, len(dataset))
        or dataset.dtype.kind not in "biuf"
    ):
        raise DamagedCheckpoint(f"{path}: its layout has changed since it was written")
    return dataset


def _checksums(comm: MPI.Intracomm, arrays: dict[str, np.ndarray]) -> dict[str, int]:
    """For each array, the exclusive or of a hash of each row and its place, which no partition changes."""
    size = len(arrays["leaves.kind"])
    seeds = scramble(reductions.offsets(comm, size)[comm.rank] + np.arange(size))[:, 0].copy()
    words = (np.ascontiguousarray(array).view(f"u{min(array.itemsize, 4)}") for array in arrays.values())
    sums = [_hash_rows(each.reshape(size, -1), seeds) if size else 0 for each in words]
    return dict(zip(arrays, reductions.combine(comm, np.array(sums, np.int64), MPI.BXOR).tolist()))


@kernel
def _hash_rows(words: np.ndarray, seeds: np.ndarray) -> int:
    result = 0
    for row in range(len(words)):
        hashed = seeds[row]
        for column in range(words.shape[1]):
            hashed = (hashed ^ np.int64(words[row, column])) * 0x5851F42D4C957F2D
            hashed ^= (hashed >> 32) & 0xFFFFFFFF
        result ^= hashed
    return result
