"""Gmsh's element types and their node order."""

from dataclasses import replace

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.raw_mesh import EDGES_OF_FAMILY, FAMILIES, USE_PLAIN_CELLS, Elements, type_name

# For each family, Gmsh's type numbers with their node counts.
_NODE_COUNTS = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36, 39: 12},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
    "wedge": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
_TYPES = {number: (family, count) for family, counts in _NODE_COUNTS.items() for number, count in counts.items()}
_HEXAHEDRON20 = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_WEDGE15 = [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11]
_PYRAMID13 = [*range(5), 5, 8, 10, 6, 7, 9, 11, 12]
_VTK_ORDER = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON20,
    "hexahedron27": [*_HEXAHEDRON20, 22, 23, 21, 24, 20, 25, 26],
    "wedge15": _WEDGE15,
    "wedge18": [*_WEDGE15, 15, 17, 16],
    "pyramid13": _PYRAMID13,
    "pyramid14": [*_PYRAMID13, 13],
}


def node_count(type_number: int) -> int:
    if type_number not in _TYPES:
        raise InputError(f"Gmsh element type {type_number} is not supported. {USE_PLAIN_CELLS}")
    return _TYPES[type_number][1]


def reordered_if_gmsh_wrote(points: np.ndarray, block: Elements) -> Elements:
    """Gmsh leaves the nodes of some second-order wedges and pyramids in its own order when it writes other formats."""
    if block.family not in ("wedge", "pyramid") or block.cell_type not in _VTK_ORDER:
        return block
    corners, edges = FAMILIES[block.family][1], EDGES_OF_FAMILY[block.family]

    def misfit(nodes: np.ndarray) -> float:
        x = points.take(nodes[:100], axis=0, mode="clip")
        return float(abs(x[:, edges].mean(axis=2) - x[:, corners : corners + len(edges)]).sum())

    return replace(block, nodes=min(block.nodes, block.nodes[:, _VTK_ORDER[block.cell_type]], key=misfit))


def gmsh_elements(type_number: int, nodes: np.ndarray, labels: np.ndarray) -> Elements:
    cell_type = type_name(*_TYPES[type_number])
    return Elements(cell_type, nodes[:, _VTK_ORDER[cell_type]] if cell_type in _VTK_ORDER else nodes, labels.copy())
