"""Material properties from arrays of voxels, in .npy or HDF5 files.

An array is indexed [x, y] or [x, y, z]. Each rank reads only the tiles that its points fall in, when it needs them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from parfem.formulas import Expression
from parfem.formulas.terms import term
from parfem.mesh.forest import Forest
from parfem.parallel.errors import InputError, about, collective

_TILE_BITS = {2: 7, 3: 5}  # by dimension: a tile's side is 2 to this power
_TILES_KEPT = 256
# Rounding and curved boundaries put points outside the array. The edge's value holds this far, of its extent.
_OVERHANG = 1e-3


def read_voxels(
    forest: Forest, path: Path, dataset: str | None, lower: Sequence[float], upper: Sequence[float], key: str
) -> Expression:
    """The function that is constant on each voxel of an array that fills the box `lower` to `upper`. Collective."""
    with collective(forest.comm):
        if not len(lower) == len(upper) == forest.dim or not all(low < high for low, high in zip(lower, upper)):
            raise InputError(f"{key}: this mesh needs {forest.dim} numbers in lower and in upper, with lower < upper")
        with about(f"{key}.file"), _reading(path):
            array = _open(path, dataset)
            if len(array.shape) != forest.dim or not math.prod(array.shape):
                raise InputError(f"the array in {path} has the shape {array.shape}; this mesh needs {forest.dim} axes")
            if array.dtype.kind not in "fiub":
                raise InputError(f"the array in {path} holds {array.dtype}; store real numbers")
        grid = _Grid(array, path, np.array(lower, float), np.array(upper, float), key)
        grid.indices(forest.leaves.geometry[:, : forest.leaves.keys.shape[1]].reshape(-1, forest.dim))
    return _Voxels(term("x"), key, grid=grid)


@dataclass(frozen=True, kw_only=True)
class _Voxels(Expression):
    """Its `root` says only that it varies in space."""

    grid: _Grid

    def __call__(self, x: np.ndarray, t: float = 1.0) -> np.ndarray:
        return self.grid.values(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])

    @property
    def steps(self) -> list[Expression]:
        return [self]

    def derivative(self, axis: int) -> Expression:
        return Expression(term(0.0), self.key)


class _Grid:
    def __init__(self, array: Any, path: Path, lower: np.ndarray, upper: np.ndarray, key: str) -> None:
        self.lower, self.upper, self.key = lower, upper, key
        self.shape, self.bits = np.array(array.shape), _TILE_BITS[len(lower)]
        self.tiles = tuple((self.shape >> self.bits) + 1)

        @lru_cache(_TILES_KEPT)
        def tile(*place: int) -> np.ndarray:
            with about(f"{key}.file"), _reading(path):
                return np.array(array[tuple(slice(i << self.bits, (i + 1) << self.bits) for i in place)])

        self.tile = tile

    def indices(self, x: np.ndarray) -> np.ndarray:
        """The voxels `(dim, points)` that hold the points `x (points, dim)`."""
        fractions = (np.ascontiguousarray(x.T) - self.lower[:, None]) / (self.upper - self.lower)[:, None]
        if fractions.size and not -_OVERHANG <= fractions.min() <= fractions.max() <= 1 + _OVERHANG:
            point = x[abs(fractions - 0.5).max(axis=0).argmax()]
            raise InputError(
                f"{self.key}: the point {point.round(9).tolist()} of the mesh is outside the voxels, which reach from "
                f"{self.lower.tolist()} to {self.upper.tolist()}; correct lower and upper"
            )
        return np.minimum((fractions * self.shape[:, None]).astype(np.int64).clip(0), self.shape[:, None] - 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        indices, values = self.indices(x), np.empty(len(x))
        places, within = indices >> self.bits, indices & ((1 << self.bits) - 1)
        numbers = np.ravel_multi_index(tuple(places), self.tiles)
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(x) else ():
            values[rows] = self.tile(*places[:, rows[0]].tolist())[tuple(within.take(rows, axis=1))]
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(f"{self.key}: the voxel {indices[:, row].tolist()} holds {values[row]}; give it a number")
        return values


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"there is no file {path}; paths are relative to the case file") from None
    except (OSError, ValueError, EOFError, KeyError, RuntimeError) as error:
        raise InputError(f"cannot read {path} as an array of numbers: {error}") from None


def _open(path: Path, dataset: str | None) -> Any:
    """An array whose values stay on the disk until it is sliced."""
    with path.open("rb") as file:
        is_npy = file.read(6) == b"\x93NUMPY"
    if is_npy:
        if dataset is not None:
            raise InputError(f"{path} is a .npy file, which has no datasets; remove dataset")
        return np.load(path, mmap_mode="r", allow_pickle=False)

    import h5py

    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is neither a .npy nor an HDF5 file; save the array with numpy.save or h5py")
    store, names = h5py.File(path, "r", locking=False), []
    store.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
    if dataset is None and len(names) == 1:
        return store[names[0]]
    if dataset is None or dataset.strip("/") not in names:
        fault = "does not hold exactly one dataset" if dataset is None else f'has no dataset "{dataset}"'
        raise InputError(f"{path} {fault}; set dataset to one of: {', '.join(names[:20]) or 'it has none'}")
    return store[dataset]
