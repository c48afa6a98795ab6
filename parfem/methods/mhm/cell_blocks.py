"""The cells' blocks of the skeleton's system, in the faces' orientation and scale. Nothing here communicates."""

import numpy as np

from parfem.methods.mhm.faces import Facets
from parfem.methods.mhm.local import Responses
from parfem.methods.mhm.traces import placements
from parfem.parallel.errors import NumericalError


class CellBlocks:
    """For one shape. `to_facets (cells, facets, n, n)` and `to_motion` take the unknowns to the cells' own."""

    def __init__(self, responses: Responses, facets: Facets) -> None:
        self.responses, self.faces = responses, facets.faces
        restrictions, numbers = placements(responses.template.traces)
        chosen = numbers[facets.family_rows, np.arange(numbers.shape[1]), facets.orientations]
        self.to_facets = np.kron(restrictions, np.eye(responses.template.shape.dim))[chosen]
        self.to_facets *= facets.signs[..., None, None]

    def to_faces(self, work: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The work of the faces' tractions, from that of the cells' own. Both are `(cells, tractions, k)`."""
        to_facets = self.to_facets[rows]
        return (to_facets.swapaxes(2, 3) @ work.reshape(*to_facets.shape[:3], work.shape[2])).reshape(work.shape)

    def face_blocks(self) -> np.ndarray:
        cells, facets, size, _ = self.to_facets.shape
        blocks = np.einsum(
            "cfafb->cfab", self.responses.flexibility[..., :-1].reshape(cells, facets, size, facets, size)
        )
        return self.to_facets.swapaxes(2, 3) @ np.ascontiguousarray(blocks) @ self.to_facets

    def rescale(self, scales: np.ndarray) -> None:
        self.to_facets = self.to_facets @ scales[self.faces]
        balance = self.to_faces(self.responses.resultants[..., :-1].swapaxes(1, 2).copy())
        self.to_motion = inverse_roots(balance.swapaxes(1, 2) @ balance)
        self._balance = balance @ self.to_motion

    def matrices(self, rows: slice) -> np.ndarray:
        """The cells' blocks of the system."""
        half = self.to_faces(self.responses.flexibility[rows, :, :-1], rows).swapaxes(1, 2).copy()
        balance = self._balance[rows]
        corner = np.zeros((len(balance), balance.shape[2], balance.shape[2]))
        return np.block([[self.to_faces(half, rows), balance], [balance.swapaxes(1, 2), corner]])


def inverse_roots(blocks: np.ndarray) -> np.ndarray:
    """Z with Z^T D Z = I for each of the `blocks` D."""
    try:
        return np.linalg.inv(np.linalg.cholesky(blocks)).swapaxes(1, 2).copy()
    except np.linalg.LinAlgError:
        raise NumericalError(
            "the local problems do not determine the tractions; raise mhm.levels, or lessen the contrast of materials"
        ) from None
