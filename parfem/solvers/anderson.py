"""Anderson's acceleration of a fixed-point iteration x = g(x) on distributed arrays."""

import numpy as np
from mpi4py import MPI

from parfem.parallel import reductions


class Anderson:
    """Remembers `depth` steps, and forgets them whenever the residual grows."""

    def __init__(self, comm: MPI.Intracomm, depth: int = 5) -> None:
        self.comm, self.depth = comm, depth
        self._images: list[np.ndarray] = []
        self._residuals: list[np.ndarray] = []
        self._last_square = np.inf

    def next(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The mixture of the latest images g(x) whose residuals g(x) - x cancel best. Collective."""
        residual = image - x
        square = reductions.total(self.comm, residual @ residual)
        kept = self.depth if square < self._last_square else 0
        self._last_square = square
        self._images, self._residuals = [image, *self._images[:kept]], [residual, *self._residuals[:kept]]
        if len(self._images) == 1:
            return image
        changes = residual - np.array(self._residuals[1:])
        normal = reductions.combine(self.comm, changes @ np.vstack([changes, residual]).T)
        amounts = np.linalg.lstsq(normal[:, :-1], normal[:, -1], rcond=1e-8)[0]
        return image - amounts @ (image - np.array(self._images[1:]))
