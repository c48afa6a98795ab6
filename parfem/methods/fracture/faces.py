"""The faces of a crack, which press on each other without friction once it has shut. Not collective.

With the crack's normal n and the sound stress's part s = n . C eps n, a shut cell has s < 0 and the stress

    omega C eps + (1 - omega) s C nn / M

So it passes all of s. The term is the slope of a convex energy, is in proportion to the strain, and vanishes in an open
crack.
"""

import numpy as np

from parfem.methods.fracture.cells import Cells


class Faces:
    """Those in the leaves `rows`, whose `openings (leaves, dim, dim)` are nn, summed over the work that opened them."""

    def __init__(self, cells: Cells, openings: np.ndarray) -> None:
        self.cells, self.rows = cells, np.flatnonzero(openings.any(axis=(1, 2)))
        self.across = along_the_tension(openings[self.rows])
        self._stiffness = cells.stress_of(self.across, self.rows)  # C nn

    def pressures(self, stress: np.ndarray) -> np.ndarray:
        """-s in its rows, from the sound `stress` of all leaves."""
        return -np.einsum("cij,cij->c", stress[self.rows], self.across)

    def stress(self, sound: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """What they add in all leaves. The `fractions` are 1 - omega in the shut rows, and 0 in the others."""
        added, amounts = np.zeros_like(sound), -fractions * self.pressures(sound) / self.cells.modulus[self.rows]
        added[self.rows] = amounts[:, None, None] * self._stiffness
        return added

    def matrices(self, cells: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """`(cells, nodes, nodes, dim, dim)`, for these `fractions` of some `cells` among its rows."""
        forces = self.cells.work_on_basis(self._stiffness[np.searchsorted(self.rows, cells)], cells)
        factors = fractions / (self.cells.volumes * self.cells.modulus)[cells]
        return np.einsum("c,cai,cbj->cabij", factors, forces, forces)


def along_the_tension(tensors: np.ndarray) -> np.ndarray:
    """nn for the direction n of each one's largest principal value."""
    normals = np.linalg.eigh(tensors)[1][:, :, -1]
    return normals[:, :, None] * normals[:, None]
