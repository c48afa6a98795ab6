"""The faces of a crack, which press and grip each other once it has shut. Not collective.

They are rough, so they slide by at most their opening over a slope mu. With the traction of the sound stress C eps on
the crack, a cell has the energy

    omega eps : C eps / 2 + (1 - omega) (p^2 / M + q^2 / G) / 2

where the pressure p and the shear q are the nearest to that traction, in that same measure, with |q| <= mu p. This is
convex, gives stresses in proportion to the strain, and adds nothing in an open crack.
"""

from typing import NamedTuple

import numpy as np

from parfem.methods.fracture.cells import Cells

_ROUGHNESS = 0.5  # mu: a usual friction between broken faces


class Shut(NamedTuple):
    """Each of the leaves `rows` has the further stiffness C A (x) C A for its `modes (rows, dim, dim, dim)` A."""

    rows: np.ndarray
    modes: np.ndarray

    def matrices(self, cells: Cells, among: np.ndarray) -> np.ndarray:
        """`(cells, nodes, nodes, dim, dim)` for some of its rows."""
        rows = self.rows[among]
        forces = np.array(
            [cells.work_on_basis(cells.stress_of(each, rows), rows) for each in self.modes[among].swapaxes(0, 1)]
        )
        return np.einsum("c,kcai,kcbj->cabij", 1 / cells.volumes[rows], forces, forces)


class Faces:
    """Those in the leaves `rows`, whose `openings (leaves, dim, dim)` are nn, summed over the work that opened them."""

    def __init__(self, cells: Cells, openings: np.ndarray) -> None:
        self._cells, self.rows = cells, np.flatnonzero(openings.any(axis=(1, 2)))
        self._axes = np.linalg.eigh(openings[self.rows])[1].swapaxes(1, 2)[:, ::-1]
        self.normals = self._axes[:, 0]
        self._moduli = np.column_stack([cells.modulus, *[cells.shear_modulus] * (cells.space.dim - 1)])[self.rows]

    def shut(self, stress: np.ndarray, lacking: np.ndarray) -> Shut:
        """Under the sound `stress`, where all leaves are `lacking` these fractions of their stiffness."""
        tractions = np.einsum("cki,ci->ck", self._axes, np.einsum("cij,cj->ci", stress[self.rows], self.normals))
        shears, (modulus, shear_modulus) = np.linalg.norm(tractions[:, 1:], axis=1), self._moduli.T[:2]
        own = np.flatnonzero(tractions[:, 0] / modulus < _ROUGHNESS * shears / shear_modulus)
        tractions, shears, moduli, dim = tractions[own], shears[own, None], self._moduli[own], stress.shape[1]
        # In the crack's axes: a mode for each where it sticks, and one alone up the slope where it slides.
        slope = np.insert(_ROUGHNESS * tractions[:, 1:] / np.maximum(shears, 1e-300), 0, -1, axis=1)
        sliding = slope / moduli / np.sqrt((slope**2 / moduli).sum(axis=1, keepdims=True))
        sticks = (shears <= -_ROUGHNESS * tractions[:, :1])[:, :, None]
        weights = np.where(sticks, np.eye(dim) / np.sqrt(moduli[:, None]), np.eye(dim)[:, :1] * sliding[:, None])
        directions = np.sqrt(lacking[self.rows[own]])[:, None, None] * (weights @ self._axes[own])
        modes = directions[..., None] * self.normals[own, None, None]
        return Shut(self.rows[own], (modes + modes.swapaxes(2, 3)) / 2)

    def stress(self, shut: Shut, sound: np.ndarray) -> np.ndarray:
        """What those that are `shut` add in its rows, under the `sound` stress of all leaves."""
        added, amounts = np.zeros_like(self._axes), np.einsum("ckij,cij->ck", shut.modes, sound[shut.rows])
        strains = np.einsum("ck,ckij->cij", amounts, shut.modes)
        added[np.searchsorted(self.rows, shut.rows)] = self._cells.stress_of(strains, shut.rows)
        return added


def along_the_tension(stresses: np.ndarray) -> np.ndarray:
    """nn for the direction n of each one's largest principal value."""
    normals = np.linalg.eigh(stresses)[1][:, :, -1]
    return normals[:, :, None] * normals[:, None]
