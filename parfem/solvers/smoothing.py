"""One level of multigrid in single precision: Chebyshev's smoother on the nodes' own blocks, and the transfers.

Arrays are complete `(nodes, components)`. Every method is collective.
"""

from collections.abc import Callable

import numpy as np

from parfem.mesh.combination import Combination
from parfem.parallel.compiled import Axes, fixed, kernel
from parfem.solvers.hierarchy import Level

# The eigenvalues that are damped, as fractions of the estimate of the largest.
_LOWEST, _HIGHEST, _LANCZOS_STEPS = 0.12, 1.2, 6


class Smoother:
    """`share(x)` is this rank's part of A x, and `diagonal` the complete blocks. `keys` name the nodes on all ranks."""

    def __init__(self, level: Level, keys: np.ndarray, steps: int) -> None:
        self.level, self.steps, self._keys, self._axes = level, steps, keys, fixed(level.is_fixed.shape[1])
        self._largest: float | None = None

    def update(self, share: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray, is_similar: bool = False) -> None:
        """An operator that `is_similar` to the last keeps its estimate of the eigenvalues."""
        self._share, self._inverse = share, _inverses(diagonal, self.level.is_fixed, self._axes)
        if not is_similar or self._largest is None:
            self._largest = self._largest_eigenvalue()

    def times(self, x: np.ndarray) -> np.ndarray:
        return self.level.nodes.sharing.reduce(self._share(x))

    def smooth(self, b: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """Improve `x` in place, or start from zero."""
        assert self._largest is not None
        middle, half = (_HIGHEST + _LOWEST) / 2 * self._largest, (_HIGHEST - _LOWEST) / 2 * self._largest
        move, ratio, keep, gain = np.zeros_like(b), half / middle, 0.0, 1 / middle
        for _ in range(self.steps):
            x, image = (np.zeros_like(b), move) if x is None else (x, self.times(x))
            _step(x, move, b, image, self._inverse, np.float32(keep), np.float32(gain), self._axes)
            following = 1 / (2 * middle / half - ratio)
            ratio, keep, gain = following, following * ratio, 2 * following / half
        assert x is not None
        return x

    def _largest_eigenvalue(self) -> float:
        """Of D^-1 A, by Lanczos's method from noise that the partition does not change."""
        nodes, size = self.level.nodes, len(self._axes)
        noise = ((self._keys[:, None] >> (14 * np.arange(size) + 5)) & 0x3FFF).astype(np.float32) - 0x2000
        r = noise * ~self.level.is_fixed / np.sqrt(np.einsum("aii->ai", self._inverse) + self.level.is_fixed) / 0x2000
        direction, last, turns = np.zeros_like(r), np.inf, []
        steps: list[float] = []
        for _ in range(_LANCZOS_STEPS):
            z = np.zeros_like(r)
            _step(z, np.zeros_like(r), r, np.zeros_like(r), self._inverse, np.float32(0), np.float32(1), self._axes)
            if not (square := nodes.dot(r, z)) > 1e-10 * (last if steps else 0):
                break
            turns.append(square / last)
            direction = z + np.float32(square / last) * direction
            image, last = self.times(direction), square
            steps.append(square / nodes.dot(direction, image))
            r -= np.float32(steps[-1]) * image
        alpha, beta = np.array(steps), np.array(turns[1:])
        if not len(alpha) or not np.isfinite(alpha).all():
            return float(size + 1)
        lanczos = np.diag(1 / alpha + np.append(0, beta / alpha[:-1])) + np.diag(np.sqrt(beta) / alpha[:-1], -1)
        return float(np.linalg.eigvalsh(lanczos)[-1])


def restricted(b: np.ndarray, image: np.ndarray, p: Combination, owned: int) -> np.ndarray:
    """This rank's share of P^T (b - image)."""
    return _restricted(b, image, p.starts[: owned + 1], p.columns, p.weights, p.width, fixed(b.shape[1]))


def add_prolonged(x: np.ndarray, p: Combination, coarse: np.ndarray) -> None:
    """x += P coarse, in the rows that P has."""
    _add_prolonged(x, p.starts, p.columns, p.weights, coarse, fixed(x.shape[1]))


@kernel
def _inverses(blocks: np.ndarray, is_fixed: np.ndarray, axes: Axes) -> np.ndarray:
    """Of the blocks without their fixed rows and columns, which are zero in the result. By Gauss and Jordan."""
    result, a = np.empty(blocks.shape, np.float32), np.empty((len(axes), len(axes)))
    for node in range(len(blocks)):
        for i in range(len(axes)):
            for j in range(len(axes)):
                a[i, j] = 0.0 if is_fixed[node, i] or is_fixed[node, j] else blocks[node, i, j]
        for k in range(len(axes)):
            pivot = 0.0 if is_fixed[node, k] else 1 / a[k, k]
            a[k, k] = 1.0
            for j in range(len(axes)):
                a[k, j] *= pivot
            for i in range(len(axes)):
                if i != k:
                    factor, a[i, k] = a[i, k], 0.0
                    for j in range(len(axes)):
                        a[i, j] -= factor * a[k, j]
        for i in range(len(axes)):
            for j in range(len(axes)):
                result[node, i, j] = a[i, j]
    return result


@kernel
def _step(
    x: np.ndarray,
    move: np.ndarray,
    b: np.ndarray,
    image: np.ndarray,
    inverse: np.ndarray,
    keep: float,
    gain: float,
    axes: Axes,
) -> None:
    """move = keep move + gain D^-1 (b - image), and x += move. The image may be the move itself."""
    last = len(axes) - 1
    for node in range(len(x)):
        first, second = b[node, 0] - image[node, 0], b[node, min(1, last)] - image[node, min(1, last)]
        third = b[node, last] - image[node, last]
        for i in range(len(axes)):
            change = inverse[node, i, 0] * first
            if last > 0:
                change += inverse[node, i, 1] * second
            if last > 1:
                change += inverse[node, i, 2] * third
            move[node, i] = change = keep * move[node, i] + gain * change
            x[node, i] += change


@kernel
def _restricted(
    b: np.ndarray,
    image: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    width: int,
    axes: Axes,
) -> np.ndarray:
    coarse = np.zeros((width, len(axes)), np.float32)
    for row in range(len(starts) - 1):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            for c in range(len(axes)):
                coarse[np.uint32(columns[entry]), c] += np.float32(weights[entry]) * (b[row, c] - image[row, c])
    return coarse


@kernel
def _add_prolonged(
    x: np.ndarray, starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, coarse: np.ndarray, axes: Axes
) -> None:
    for row in range(len(starts) - 1):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            for c in range(len(axes)):
                x[row, c] += np.float32(weights[entry]) * coarse[np.uint32(columns[entry]), c]
