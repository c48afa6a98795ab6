"""Where VTK's nodes lie in our shapes."""

from functools import cache

import numpy as np

from parfem.mesh.shapes import Shape

# Each of VTK's nodes as the corners, in our numbering, of the entity at whose centre it lies.
_VTK_NODES = {
    "triangle": "0 1 2 01 12 02",
    "quadrilateral": "0 1 3 2 01 13 23 02 0123",
    "tetrahedron": "0 1 2 3 01 12 02 03 13 23",
    "hexahedron": "0 1 3 2 4 5 7 6 01 13 23 02 45 57 67 46 04 15 37 26 0246 1357 0145 2367 0123 4567 01234567",
}


@cache
def from_vtk(shape: Shape) -> np.ndarray:
    """Our node number for each node of VTK's quadratic cell. The cells with fewer nodes have the first of them."""
    return np.array([shape.entities.index([int(corner) for corner in node]) for node in _VTK_NODES[shape.name].split()])


def permuted_nodes(shape: Shape, corners: list[int] | np.ndarray) -> np.ndarray:
    """The order of the lattice of a cell whose corner i is the old corner `corners[i]`."""
    lattice = shape.entities[: len(shape.nodes(2))]
    return np.array([shape.entities.index(sorted(int(corners[corner]) for corner in entity)) for entity in lattice])
