"""Keys, which name points and entities alike on all ranks without communication.

A key is two independent words modulo the prime 2^61 - 1. Root vertices get pseudo-random keys, and the key of an
entity's centre is the mean of its corners' keys. Keys are therefore linear in reference coordinates: every cell derives
the same key for the same point, and a parent's corners follow from a child's. Coordinates are never compared.
"""

import numpy as np

from parfem.mesh.shapes import Tables
from parfem.parallel.compiled import kernel

PRIME = (1 << 61) - 1


def scramble(numbers: np.ndarray) -> np.ndarray:
    """Pseudo-random keys `(..., 2)` for integers `(...)`, by the SplitMix64 finaliser."""
    words = (2 * np.asarray(numbers).astype(np.uint64)[..., None] + np.array([1, 2], np.uint64)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return ((words ^ (words >> np.uint64(31))) % np.uint64(PRIME)).astype(np.int64)


def centre_keys(corners: np.ndarray) -> np.ndarray:
    """The keys `(entities, 2)` of entities of root cells, from the keys of their `corners (entities, corners, 2)`."""
    count, size = corners.shape[:2]
    zeros = np.zeros(count, np.int8)
    return _entity_keys(
        corners, zeros, zeros, np.arange(count), zeros.astype(np.int64), np.array([[size]]), np.arange(size)[None, None]
    )


def entity_keys(
    tables: Tables, corners: np.ndarray, kind: np.ndarray, level: np.ndarray, cells: np.ndarray, entities: np.ndarray
) -> np.ndarray:
    """The key `(..., 2)` of entity `entities (...)` of cell `cells (...)`, for cells with `corners (cells, corners,
    2)`.
    """
    shape = np.broadcast_shapes(cells.shape, entities.shape)
    cells, entities = (np.array(np.broadcast_to(index, shape), np.int64).ravel() for index in (cells, entities))
    keys = _entity_keys(corners, kind, level, cells, entities, tables.entity_sizes, tables.entity_corners)
    return keys.reshape(*shape, 2)


@kernel
def _reduced(word: int) -> int:
    return word - PRIME if word >= PRIME else word


@kernel
def _entity_keys(
    corners: np.ndarray,
    kind: np.ndarray,
    level: np.ndarray,
    cells: np.ndarray,
    entities: np.ndarray,
    sizes: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    keys = np.empty((len(cells), 2), np.int64)
    for i in range(len(cells)):
        cell, entity = cells[i], entities[i]
        size = sizes[kind[cell], entity]
        # Halving modulo 2^61 - 1 rotates the 61 bits.
        turns = (size > 1) + (size > 2) + (size > 4)
        for word in range(2):
            # A triangle shares its centre with its middle child, so the level tells the two apart.
            key = 1 + level[cell] if size == 3 else 0
            for corner in range(size):
                key = _reduced(key + corners[cell, members[kind[cell], entity, corner], word])
            keys[i, word] = (key >> turns) | ((key & ((1 << turns) - 1)) << (61 - turns))
    return keys


@kernel
def parent_keys(corners: np.ndarray, kind: np.ndarray, child: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The corner keys of the parents of cells with `corners (cells, corners, 2)`, by `Tables.parent_corners`."""
    parents = np.empty_like(corners)
    for cell in range(len(corners)):
        for i in range(corners.shape[1]):
            for word in range(2):
                key = 0
                for j in range(corners.shape[1]):
                    factor = factors[kind[cell], child[cell], i, j]
                    term = corners[cell, j, word] if factor > 0 else PRIME - corners[cell, j, word]
                    for _ in range(abs(factor)):
                        key = _reduced(key + term)
                parents[cell, i, word] = key
    return parents
