"""Universal files (.unv) from Salome, I-DEAS, NX and Gmsh. pyuff is not used: it reads no cell of over eight nodes."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged, reading
from parfem.readers.numbering import Numbering
from parfem.readers.raw_mesh import USE_PLAIN_CELLS, Elements, RawMesh, group_by, type_name
from parfem.readers.remarks import Remark
from parfem.readers.text import PLAIN_EXPONENTS, decode, parse_numbers, read_lines, record_starts, whole_numbers

_DELIMITER = re.compile(rb"\n {0,4}-1 *(?=\n)")
# For each dataset of elements, the length of an element's first record, and of the one that a beam adds.
_ELEMENT_DATASETS = {2412: (6, 3), 780: (8, 5), 71: (7, 0)}
# For each dataset of groups, the numbers to a member.
_GROUP_DATASETS = {2467: 4, 2477: 4, 2452: 4, 2435: 4, 2432: 2, 2430: 2, 2429: 2, 2417: 2, 752: 2}
_NODE, _ELEMENT = 7, 8
_BEAMS, _SURFACES, _AXISYMMETRIC = range(11, 33), range(41, 97), range(81, 86)
_SOLIDS = {101, 102, 104, 105, *range(111, 120), 312, 319}
_NOT_APPLIED = (
    dict.fromkeys([121, 122], Remark.RIGID) | dict.fromkeys([151, 152], Remark.CONTACT) | {181: Remark.EQUATION}
)
# By node count, the family and VTK's order. The file goes round each ring of corners and mid-side nodes in turn.
_SURFACE_SHAPES = {
    3: ("triangle", range(3)),
    4: ("quad", range(4)),
    6: ("triangle", [0, 2, 4, 1, 3, 5]),
    7: ("triangle", [0, 2, 4, 1, 3, 5, 6]),
    8: ("quad", [0, 2, 4, 6, 1, 3, 5, 7]),
    9: ("quad", [0, 2, 4, 6, 1, 3, 5, 7, 8]),
}
_SOLID_SHAPES = {
    4: ("tetra", range(4)),
    5: ("pyramid", range(5)),
    6: ("wedge", range(6)),
    8: ("hexahedron", range(8)),
    10: ("tetra", [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]),
    13: ("pyramid", [0, 2, 4, 6, 12, 1, 3, 5, 7, 8, 9, 10, 11]),
    15: ("wedge", [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8]),
    20: ("hexahedron", [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11]),
}


def read(path: Path) -> RawMesh:
    datasets = _datasets(path)
    with reading("the nodes"):
        values = parse_numbers(
            b"\n".join(datasets[2411] + datasets[781] + datasets[15]).translate(PLAIN_EXPONENTS), float
        )
        if not len(values):
            raise InputError("there are none (dataset 2411), so this is no mesh. Export the nodes and elements.")
        if len(values) % 7:
            raise damaged("a node's record is incomplete")
        raw = RawMesh(values.reshape(-1, 7)[:, 4:], whole_numbers(values[::7]))
        nodes = Numbering(whole_numbers(values[::7]), "node")
    labels, indices = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for number, lengths in _ELEMENT_DATASETS.items():
        with reading(f"dataset {number}"):
            for new_labels, new_indices in _add_elements(raw, nodes, b"\n".join(datasets[number]), *lengths):
                labels.append(new_labels)
                indices.append(new_indices)
    elements, index_of = Numbering(np.concatenate(labels), "element"), np.concatenate(indices)
    for number, width in _GROUP_DATASETS.items():
        with reading(f"dataset {number}"):
            for name, rows in (group for body in datasets[number] for group in _groups(body, width)):
                members = index_of[elements.members(rows[rows[:, 0] == _ELEMENT, 1], name, raw.remarks)]
                raw.element_groups[name].append(members[members >= 0])
                raw.node_groups[name].append(nodes.members(rows[rows[:, 0] == _NODE, 1], name, raw.remarks))
    return raw


def _datasets(path: Path) -> dict[int, list[bytes]]:
    """Each dataset stands between two lines of -1, and starts with its number."""
    _, *pieces = _DELIMITER.split(b"\n" + read_lines(path) + b"\n")
    if not pieces:
        raise InputError("there are no datasets between lines of -1, so this is no universal file. Export it again.")
    if len(pieces) % 2 and pieces[-1].strip():
        raise damaged("the last dataset has no closing -1")
    datasets = defaultdict(list)
    for piece in pieces[::2]:
        title, _, body = piece.lstrip().partition(b"\n")
        if number := re.match(rb"\d{1,6}", title):
            datasets[int(number[0])].append(body)
    return datasets


def _add_elements(
    raw: RawMesh, nodes: Numbering, body: bytes, head: int, of_beam: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns the labels and the indices of each kind, with -1 for elements that are no part of a body."""
    values, added = parse_numbers(body, np.int64), []
    kind_at = 2 if head == 7 else 1  # dataset 71 has one more number before the kind
    counts = values[head - 1 :]
    is_beam = (values >= _BEAMS.start) & (values < _BEAMS.stop)
    starts, end = record_starts((head + counts + of_beam * is_beam[kind_at:][: len(counts)]) * (counts > 0))
    if end != len(values):
        raise damaged(f"the record of element {values[starts[-1] if len(starts) else 0]} or the next is incomplete")
    for kind, of_kind in group_by(values[starts + kind_at]):
        for count, same in group_by(values[starts[of_kind] + head - 1]):
            first = starts[of_kind[same]]
            labels = values[first]
            listed = values[(first + head + of_beam * (kind in _BEAMS))[:, None] + np.arange(count)]
            shapes = _SOLID_SHAPES if kind in _SOLIDS else _SURFACE_SHAPES if kind in _SURFACES else {}
            if kind in _BEAMS:
                block = Elements("line", nodes.positions(listed[:, [0, -1]]), labels)
            elif count in shapes:
                family, order = shapes[count]
                block = Elements(type_name(family, count), nodes.positions(listed[:, list(order)]), labels)
            elif kind < 120 or shapes:
                raise InputError(f"elements of type {kind} with {count} nodes are not supported. {USE_PLAIN_CELLS}")
            else:
                raw.remarks.add(_NOT_APPLIED.get(kind, Remark.ELEMENTS), f"{len(labels)} elements of type {kind}")
                added.append((labels, np.full(len(labels), -1)))
                continue
            if kind in _AXISYMMETRIC:
                raw.remarks.add(Remark.AXISYMMETRIC, f"type {kind}")
            added.append((labels, raw.add(block)))
    return added


def _groups(body: bytes, width: int) -> list[tuple[str, np.ndarray]]:
    """Each group's name, and rows that start with a member's kind and label."""
    lines, groups, at = body.split(b"\n"), [], 0
    while at < len(lines):
        if not len(header := parse_numbers(lines[at], np.int64)):
            at += 1
            continue
        count = int(header[-1])
        end = at + 2 + -(-count * width // 8)
        members = parse_numbers(b" ".join(lines[at + 2 : end]), np.int64)
        if count < 0 or end > len(lines) or len(members) != count * width:
            raise damaged(f"group {header[0]} does not have the {count} members announced")
        groups.append((decode(lines[at + 1]) or str(header[0]), members.reshape(-1, width)))
        at = end
    return groups
