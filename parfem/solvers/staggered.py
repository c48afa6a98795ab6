"""The staggered iteration x = g(x) of two coupled fields, with Anderson's acceleration. Collective."""

from abc import ABC, abstractmethod

import numpy as np
from mpi4py import MPI

from parfem.parallel import reductions
from parfem.parallel.errors import NumericalError


class Anderson:
    """Remembers `depth` steps, and forgets them whenever the residual grows."""

    def __init__(self, comm: MPI.Intracomm, depth: int = 5) -> None:
        self.comm, self.depth = comm, depth
        self._images: list[np.ndarray] = []
        self._residuals: list[np.ndarray] = []
        self._last_square = np.inf

    def next(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The mixture of the latest images g(x) whose residuals g(x) - x cancel best."""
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


class Staggered(ABC):
    """A sweep g solves for the first field with the second, x, fixed, and then for the x that this drives."""

    comm: MPI.Intracomm
    name: str  # for the message if it fails, with what is `measured` and a `cure`
    measured: str
    cure: str

    @abstractmethod
    def sweep(self, x: np.ndarray, count: int) -> tuple[np.ndarray, float, bool]:
        """g(x); how far it is from x, which is infinite if there is no hope; and whether that ends the iteration."""

    @abstractmethod
    def mixed(self, anderson: Anderson, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The next x: Anderson's mixture, where that is admissible."""

    def converged(self, x: np.ndarray, most_sweeps: int) -> tuple[np.ndarray, int]:
        """The last image, and the number of sweeps."""
        anderson = Anderson(self.comm)
        for count in range(1, most_sweeps + 1):
            image, change, ends = self.sweep(x, count)
            if ends:
                return image, count
            if change == np.inf:
                break
            x = self.mixed(anderson, x, image)
        raise NumericalError(
            f"the {self.name} iteration did not converge: after {count} sweeps the {self.measured} still changes by "
            f"{change:.2g}; {self.cure}, or raise solver.nonlinear_iterations"
        )
