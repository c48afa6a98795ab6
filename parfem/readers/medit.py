"""Medit text files, with a set for each reference number. meshio is not used: it rounds some to single precision."""

import re
from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged, reading
from parfem.readers.raw_mesh import Elements, RawMesh, type_name
from parfem.readers.text import parse_numbers, read_bytes, whole_numbers

_COMMENT = re.compile(rb"#.*")
_KEYWORD = re.compile(rb"(?<!\S)(?!nan\b|inf\b)([a-z]\w*)", re.I)
_ELEMENTS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
}
_OTHER_CELLS = re.compile(r"(triangles|quadrilaterals|tetrahedra|pyramids|prisms|hexahedra)[pq]\d\w*|poly.*")


def read(path: Path) -> RawMesh:
    _, *pieces = _KEYWORD.split(_COMMENT.sub(b"", read_bytes(path)))
    sections = [(name.decode().lower(), body) for name, body in zip(pieces[::2], pieces[1::2])]
    bodies = dict(sections)
    if not {"meshversionformatted", "dimension", "vertices"} <= bodies.keys():
        raise InputError(
            "a Medit mesh has MeshVersionFormatted, Dimension and Vertices, and this file lacks some (MFEM also uses "
            "the suffix .mesh). Export it again, in a supported format."
        )
    with reading("section Vertices"):
        vertices = _table(bodies["vertices"], float, int(bodies["dimension"]) + 1, sections[-1][0] == "vertices")
        raw = RawMesh(vertices[:, :-1])
        raw.add_node_tags(whole_numbers(vertices[:, -1]), "nodes_")
    for name, body in sections:
        with reading(f"section {name.title()}"):
            if name in _ELEMENTS:
                family, count = _ELEMENTS[name]
                rows = _table(body, np.int64, count + 1, body is sections[-1][1])
                elements = raw.add(Elements(type_name(family, count), rows[:, :-1] - 1, np.arange(len(rows)) + 1))
                if rows[:, -1].any():
                    raw.add_tags(elements, rows[:, -1])
            elif _OTHER_CELLS.fullmatch(name):
                raise InputError("these cells are not supported. Export the mesh with order 1, or as a Gmsh file.")
    return raw


def _table(body: bytes, dtype: type, width: int, is_last: bool) -> np.ndarray:
    values = parse_numbers(body, dtype)
    if not len(values) or len(values) - 1 != values[0] * width:
        fault = "the amount of data is not the one announced"
        if len(values) and len(values) - 1 < values[0] * width and is_last:
            raise damaged(fault)
        raise InputError(f"{fault}. Gmsh writes some second-order cells wrongly in this format: use .msh for those.")
    return values[1:].reshape(-1, width)
