"""A hash table that numbers keys, which are pairs of 64-bit integers."""

import numpy as np

from parfem.parallel.compiled import kernel


class KeyTable:
    """Numbers keys from 0 in the order in which they first arrive. Not collective."""

    def __init__(self, expected: int = 0) -> None:
        capacity = 1 << int(max(expected, 8)).bit_length()
        self._slots = np.full(2 * capacity, -1, np.int32)
        self._keys = np.empty((capacity, 2), np.int64)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def keys(self) -> np.ndarray:
        """The distinct keys, `(len(self), 2)`."""
        return self._keys[: self._count]

    def add(self, keys: np.ndarray) -> np.ndarray:
        """The numbers `(...)` of `keys (..., 2)`, adding those that are new."""
        flat = np.ascontiguousarray(keys).reshape(-1, 2)
        numbers = np.empty(len(flat), np.int32)
        done = 0
        while True:
            added, self._count = _add(self._slots, self._keys, self._count, flat[done:], numbers[done:])
            done += added
            if done == len(flat):
                return numbers.reshape(keys.shape[:-1])
            known = self.keys
            KeyTable.__init__(self, 2 * len(known))
            self.add(known)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The numbers `(...)` of `keys (..., 2)`, with -1 for those that are absent."""
        return _find(self._slots, self._keys, np.ascontiguousarray(keys).reshape(-1, 2)).reshape(keys.shape[:-1])


@kernel
def _slot(slots: np.ndarray, stored: np.ndarray, first: int, second: int) -> int:
    mask = len(slots) - 1
    mixed = (first ^ (second * 0x2545F4914F6CDD1D)) * 0x5851F42D4C957F2D
    slot = (mixed ^ (mixed >> 32)) & mask
    while slots[slot] >= 0 and (stored[slots[slot], 0] != first or stored[slots[slot], 1] != second):
        slot = (slot + 1) & mask
    return slot


@kernel
def _add(slots: np.ndarray, stored: np.ndarray, count: int, keys: np.ndarray, numbers: np.ndarray) -> tuple[int, int]:
    for i in range(len(keys)):
        slot = _slot(slots, stored, keys[i, 0], keys[i, 1])
        if slots[slot] < 0:
            if count == len(stored):
                return i, count
            stored[count, 0], stored[count, 1] = keys[i, 0], keys[i, 1]
            slots[slot] = count
            count += 1
        numbers[i] = slots[slot]
    return len(keys), count


@kernel
def _find(slots: np.ndarray, stored: np.ndarray, keys: np.ndarray) -> np.ndarray:
    numbers = np.empty(len(keys), np.int32)
    for i in range(len(keys)):
        numbers[i] = slots[_slot(slots, stored, keys[i, 0], keys[i, 1])]
    return numbers
