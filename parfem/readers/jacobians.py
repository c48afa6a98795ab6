"""The Jacobians of the cells' maps at sample points, for judging validity, quality and measure."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product

import basix
import numpy as np

from parfem.mesh.roots.cells import shape_of
from parfem.mesh.roots.node_sets import EDGES, FACETS
from parfem.mesh.roots.root_mesh import CELL_TYPES, CellBlock

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS: dict[str, Sequence[tuple[int, ...]]] = {
    "triangle": [(0, 0), (1, 0), (0, 1)],
    "quadrilateral": _SQUARE,
    "tetrahedron": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "hexahedron": [(x, y, z) for z in (0, 1) for x, y in _SQUARE],
}
SIMPLICES = ("triangle", "tetrahedron")
_JACOBIANS_PER_CHUNK = 2**15


def reference_nodes(shape: str, count: int) -> np.ndarray:
    """The first `count` nodes of the reference cell, `(count, dim)`, in VTK's order."""
    corners = np.array(_CORNERS[shape], float)
    centres_of = [*EDGES[shape], *(FACETS[shape] if shape == "hexahedron" else []), range(len(corners))]
    return np.vstack([corners, *(corners[list(entity)].mean(axis=0) for entity in centres_of)])[:count]


def sample_points(block: CellBlock, per_side: int = 5) -> np.ndarray:
    """One point where J is constant, the corners of a multilinear cell, and a lattice in a second-order cell."""
    shape, corners = CELL_TYPES[block.cell_type]
    if block.nodes.shape[1] == corners:
        return reference_nodes(shape, 1 if shape in SIMPLICES else corners)
    lattice = np.array(list(product(np.linspace(0, 1, per_side), repeat=len(_CORNERS[shape][0]))))
    return lattice[lattice.sum(axis=1) <= 1] if shape in SIMPLICES else lattice


def jacobians(points: np.ndarray, shape: str, nodes: np.ndarray, samples: np.ndarray) -> Iterator[np.ndarray]:
    """J[i, j] = dx_i / dxi_j as `(dim, dim, cells, samples)`, for one run of cells after another."""
    gradients = _basis_gradients(shape, nodes.shape[1], samples)
    step = _JACOBIANS_PER_CHUNK // len(samples)
    for start in range(0, len(nodes), step):
        x = points[nodes[start : start + step]]
        x = np.ascontiguousarray((x - x[:, :1]).transpose(2, 0, 1))
        yield x[:, None] @ gradients


def determinants(j: np.ndarray) -> np.ndarray:
    """det J over the first two axes."""
    if len(j) == 2:
        return j[0, 0] * j[1, 1] - j[0, 1] * j[1, 0]
    first, second, third = (
        j[0, a] * (j[1, b] * j[2, c] - j[1, c] * j[2, b]) for a, b, c in [(0, 1, 2), (1, 2, 0), (2, 0, 1)]
    )
    return first + second + third


def cell_measures(points: np.ndarray, block: CellBlock, curved: bool) -> np.ndarray:
    """The area or volume of each cell, with its sides straight unless `curved`. The rule is exact for det J."""
    shape, corners = CELL_TYPES[block.cell_type]
    nodes = block.nodes if curved else block.nodes[:, :corners]
    order = 5 if nodes.shape[1] > corners else 1 if shape in SIMPLICES else 2
    samples, weights = map(np.asarray, basix.make_quadrature(shape_of(block).basix_cell, order))
    return np.abs(np.concatenate([determinants(j) @ weights for j in jacobians(points, shape, nodes, samples)]))


def basis_values(shape: str, count: int, samples: np.ndarray) -> np.ndarray:
    """The values `(samples, nodes)` of the nodal basis."""
    powers, to_nodal = _monomials(shape, count)
    return (to_nodal @ (samples ** powers[:, None]).prod(axis=2)).T


def _basis_gradients(shape: str, count: int, samples: np.ndarray) -> np.ndarray:
    """The gradients `(dim, nodes, samples)` of the nodal basis."""
    powers, to_nodal = _monomials(shape, count)
    slopes = [
        powers[:, [axis]] * (samples ** np.maximum(powers - unit, 0)[:, None]).prod(axis=2)
        for axis, unit in enumerate(np.eye(samples.shape[1], dtype=int))
    ]
    return to_nodal @ np.array(slopes)


@cache
def _monomials(shape: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The powers `(nodes, dim)` of the monomials that span the nodal basis, and the matrix that combines them."""
    dim = len(_CORNERS[shape][0])
    degree = 1 if count == len(_CORNERS[shape]) else 2
    powers = np.array(list(product(range(degree + 1), repeat=dim)))
    if shape in SIMPLICES:
        powers = powers[powers.sum(axis=1) <= degree]
    elif count < len(powers):
        powers = powers[(powers == 2).sum(axis=1) <= 1]
    return powers, np.linalg.inv((reference_nodes(shape, count) ** powers[:, None]).prod(axis=2))
