"""Ordering points along a Hilbert curve, so that runs of the order are compact."""

import numpy as np


def hilbert_order(points: np.ndarray) -> np.ndarray:
    """The permutation that sorts `points (points, dim)` along the curve through their bounding cube."""
    dim = points.shape[1]
    bits = 48 // dim
    low = points.min(axis=0)
    span = (points.max(axis=0) - low).max() or 1.0
    axes = list(((points - low) / span * ((1 << bits) - 1)).astype(np.int32).T.copy())
    # Skilling, Programming the Hilbert curve: undo each level's reflections and swaps, then undo the Gray code.
    for bit in range(bits - 1, 0, -1):
        lower_bits = (1 << bit) - 1
        for axis in axes:
            is_set = (axis >> bit) & 1
            swap = (axes[0] ^ axis) & ((1 - is_set) * lower_bits)
            axes[0] ^= swap | (is_set * lower_bits)
            axis ^= swap
    index = np.zeros(len(points), np.int64)
    for bit in range(bits - 1, -1, -1):
        for axis in axes:
            index = (index << 1) | ((index ^ (axis >> bit)) & 1)
    return np.argsort(index, kind="stable")
