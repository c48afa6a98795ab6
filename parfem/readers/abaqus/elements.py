"""The element types of Abaqus and CalculiX, and the data lines of *ELEMENT."""

import re
from dataclasses import dataclass

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.abaqus.keywords import Keyword
from parfem.readers.raw_mesh import SideTables, type_name
from parfem.readers.remarks import Remark
from parfem.readers.text import parse_lines, parse_numbers, record_starts

# The faces S1, S2, ... of each family.
SIDES: SideTables = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}
_SOLID = re.compile(r"(?:DCC|DC|AC|EC|EMC|QEC|C|F|Q)3D(\d+)")
_PLANE = re.compile(r"(?:CPS|CPEG|CPE|CGAX|CAX|DCAX|DCCAX|ACAX|(?:DCC|DC|AC|EMC)2D)(\d)")
_SHELL = re.compile(r"(?:STRI|DS|S|M3D|SFM3D|R3D)([34689])")
_LINE = re.compile(r"T[23]D([23])|DC1D([23])|R(?:2D|AX)(2)|(?:(?:B|PIPE)[23]|D?SAX|MG?AX|SFMAX)([123])")
_AXISYMMETRIC = re.compile(r"[A-Z]*CG?AX\d")
_RIGID = re.compile(r"R(?:[23]D|AX|B[23]D)")
_NOT_PART_OF_A_BODY = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|GAP|DGAP|DCOUP|JOINT|ITT|RB[23]D|D$")
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys([8, 20, 27], "hexahedron")
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_FULL_LINE = 11  # numbers; Abaqus allows 16, and CalculiX GraphiX writes 11
_HEXAHEDRON27 = [*range(20), 26, 24, 23, 25, 21, 22, 20]


@dataclass(frozen=True)
class ElementCard:
    """One *ELEMENT, with node labels in VTK's order. Springs, masses and the like have no `cell_type` or nodes."""

    cell_type: str | None
    labels: np.ndarray
    nodes: np.ndarray
    is_shell: bool = False


def remark_on(name: str) -> Remark | None:
    """What is lost of an element type, other than shells and beams, which depends on the cells beside them."""
    if _AXISYMMETRIC.match(name):
        return Remark.AXISYMMETRIC
    if _RIGID.match(name):
        return Remark.RIGID
    if name.startswith(("GAP", "DGAP", "ITT")):
        return Remark.CONTACT
    return Remark.EQUATION if name.startswith("DCOUP") else None


def may_be_marker(name: str) -> bool:
    """Meshers write the faces and edges of their groups as plane elements and trusses."""
    return bool(_PLANE.match(name)) or name.startswith(("T2D", "T3D", "DC1D"))


def read_elements(keyword: Keyword) -> ElementCard:
    name = keyword.required("TYPE").upper()
    text = keyword.data.replace(b",", b" ")
    line = _LINE.match(name)
    # A connecting element may name nodes of several instances, as in Part-1.7.
    if _NOT_PART_OF_A_BODY.match(name) or (line and b"." in text):
        labels = parse_numbers(" ".join(row[0] for row in keyword.rows()).encode(), np.int64)
        return ElementCard(None, labels, np.empty((len(labels), 0), np.int64))
    values, starts, widths = parse_lines(text, np.int64)
    if line:
        count = 3 if "3" in line.groups()[:2] or line[4] == "2" else 2
        _require(name, count, values[starts[widths <= count]])
        # The middle node of three is listed between the ends.
        return ElementCard("line", values[starts], values[starts[:, None] + [1, count]])

    family, count = _family_and_node_count(name)
    rows = values[_element_starts(name, count, values, starts)[:, None] + np.arange(count + 1)]
    nodes = rows[:, 1:][:, _HEXAHEDRON27] if count == 27 else rows[:, 1:]
    return ElementCard(type_name(family, count), rows[:, 0].copy(), nodes, bool(_SHELL.match(name)))


def _element_starts(name: str, count: int, values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """An element takes whole `lines` until it has its nodes, and any further numbers are ignored."""
    bounds = np.append(lines, len(values))
    firsts = np.arange(0, len(values) + 1, count + 1)
    if len(values) % (count + 1) == 0 and np.isin(firsts, bounds).all():
        return firsts[:-1]
    taken = np.append(*record_starts(np.searchsorted(bounds, lines + count + 1) - np.arange(len(lines))))
    firsts = bounds[taken[:-1]]
    lengths = np.append(bounds, 0)[taken[1:]] - firsts
    # An element that lacks a node would take the next one's line, so only a full line may run on into a surplus.
    doubtful = (np.diff(taken) > 1) & (lengths > count + 1) & (bounds[taken[:-1] + 1] - firsts < _FULL_LINE)
    _require(name, count, values[firsts[(lengths <= count) | doubtful]])
    return firsts


def _family_and_node_count(name: str) -> tuple[str, int]:
    for pattern, families in ((_SOLID, _SOLIDS), (_PLANE, _SURFACES), (_SHELL, _SURFACES)):
        if (found := pattern.match(name)) and int(found[1]) in families:
            return families[int(found[1])], int(found[1])
    raise InputError(
        f"element type {name} is not supported. Use solid elements (the C3D family) or plane ones (CPS, CPE, CAX)."
    )


def _require(name: str, count: int, faulty_labels: np.ndarray) -> None:
    if len(faulty_labels):
        raise InputError(
            f"element {faulty_labels[0]} does not have the {count} nodes of a {name}. Correct it or the TYPE."
        )
