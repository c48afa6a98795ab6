"""ANSYS's element types, and the shapes that its elements take when they repeat nodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from parfem.readers.raw_mesh import FAMILIES, group_by, type_name
from parfem.readers.remarks import Remark

_BRICKS = {5, 30, 45, 46, 62, 64, 65, 69, 70, 80, 89, 90, 95, 96, 97, 107, 117, 120, 122, 164, 185, 186, 190, 215, 216}
_BRICKS |= {220, 225, 226, 231, 236, 239, 278, 279}
_TETRAHEDRA = {72, 87, 92, 98, 119, 123, 168, 187, 217, 221, 227, 232, 237, 240, 285, 291}
_PLANES = {2, 13, 25, 29, 35, 42, 53, 55, 67, 75, 77, 78, 82, 83, 88, 106, 108, 121, 162, 182, 183, 212, 213, 222, 223}
_PLANES |= {230, 233, 238, 292, 293}
_SHELLS = {28, 41, 43, 57, 63, 91, 93, 99, 131, 132, 143, 157, 163, 181, 281}
_BEAMS = {1, 3, 4, 8, 10, 16, 18, 20, 23, 24, 32, 33, 44, 51, 54, 59, 61, 180, 188, 189, 208, 209, 288, 289, 290}
# These only carry loads.
_ON_FACES, _ON_EDGES = {22, 152, 154, 252}, {19, 151, 153, 156, 251}
_CONTACTS = {12, 26, 48, 49, 52, *range(169, 179)}
_HARMONIC = {25, 75, 78, 83}
_MESH_ONLY = 200
# The family of MESH200 for each pair of values of its first option.
_MESH_ONLY_FAMILIES = ("line", "line", "triangle", "quad", "tetra", "hexahedron")
_ORDERS = {"line": (2,), "triangle": (3, 6), "quad": (4, 8), "tetra": (4, 10), "hexahedron": (8, 20)}
# By family: the pairs of corners that are one node, and the family and the nodes in VTK's order that this leaves.
_COLLAPSES = {
    "quad": [([(2, 3)], "triangle", [0, 1, 2, 4, 5, 7])],
    "hexahedron": [
        ([(2, 3), (4, 5), (4, 6), (4, 7)], "tetra", [0, 1, 2, 4, 8, 9, 11, 16, 17, 18]),
        ([(4, 5), (4, 6), (4, 7)], "pyramid", [0, 1, 2, 3, 4, 8, 9, 10, 11, 16, 17, 18, 19]),
        ([(2, 3), (6, 7)], "wedge", [0, 1, 2, 4, 5, 6, 8, 9, 11, 12, 13, 15, 16, 17, 18]),
    ],
}


@dataclass
class ElementType:
    """`number` is as in SOLID186, and `options` are its KEYOPTs."""

    number: int
    options: dict[int, int] = field(default_factory=dict)

    @property
    def family(self) -> str | None:
        """None for elements that have no part in the shape of a body."""
        if self.number == _MESH_ONLY:
            return _MESH_ONLY_FAMILIES[self.options.get(1, 0) // 2 % len(_MESH_ONLY_FAMILIES)]
        if self.number in (2, 35):
            return "triangle"
        kinds = {"hexahedron": _BRICKS, "tetra": _TETRAHEDRA, "quad": _PLANES | _SHELLS | _ON_FACES}
        return next((name for name, of in (kinds | {"line": _BEAMS | _ON_EDGES}).items() if self.number in of), None)

    @property
    def structure(self) -> str:
        return (
            f"shells of type {self.number}"
            if self.is_shell
            else f"beams of type {self.number}" * (self.number in _BEAMS)
        )

    @property
    def is_shell(self) -> bool:
        return self.number in _SHELLS

    @property
    def is_plane(self) -> bool:
        return self.number in _PLANES

    @property
    def remark(self) -> Remark | None:
        if self.number in _HARMONIC or (self.is_plane and self.options.get(3) == 1):
            return Remark.AXISYMMETRIC
        if self.family is None:
            return (
                Remark.CONTACT if self.number in _CONTACTS else Remark.RIGID if self.number == 184 else Remark.ELEMENTS
            )
        return None


def shapes(family: str, nodes: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Elements by cell type: its name, their rows, and their nodes. A mid-side node that was dropped stays 0."""
    nodes = np.pad(nodes, ((0, 0), (0, max(_ORDERS[family][-1] - nodes.shape[1], 0))))
    forms = _COLLAPSES.get(family, [])
    form_of = np.full(len(nodes), len(forms))
    for form, (pairs, _, _) in reversed(list(enumerate(forms))):
        form_of[np.all([nodes[:, a] == nodes[:, b] for a, b in pairs], axis=0)] = form
    for form, rows in group_by(form_of):
        name, columns = forms[form][1:] if form < len(forms) else (family, range(_ORDERS[family][-1]))
        chosen, corners = nodes[rows][:, list(columns)], FAMILIES[name][1]
        for has_middles, same in group_by(chosen[:, corners:].any(axis=1).astype(int)):
            count = len(columns) if has_middles else corners
            yield type_name(name, count), rows[same], chosen[same, :count]
