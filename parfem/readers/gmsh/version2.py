"""Gmsh format 2, which writes an element once for each physical group that holds it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from parfem.mesh.roots.node_sets import entity_keys
from parfem.readers.faults import damaged, reading
from parfem.readers.gmsh.element_types import gmsh_elements, node_count
from parfem.readers.gmsh.sections import GmshSections
from parfem.readers.numbering import Numbering
from parfem.readers.raw_mesh import RawMesh, group_by
from parfem.readers.text import parse_lines, whole_numbers

# An element type with rows of (label, physical tag, nodes...).
Records = Iterator[tuple[int, np.ndarray]]


def read_version2(file: GmshSections) -> RawMesh:
    section = "ParametricNodes" if "ParametricNodes" in file.bodies and not file.binary else "Nodes"
    with reading(f"section ${section}"):
        labels, points = _nodes(file, section)
        numbering = Numbering(labels, "node")
    raw = RawMesh(points, labels)
    with reading("section $Elements"):
        count, body = _counted(file, "Elements")
        by_type = defaultdict(list)
        for type_number, rows in _binary_records(body, file.byte_order) if file.binary else _text_records(body):
            by_type[type_number].append(rows)
        if sum(len(rows) for parts in by_type.values() for rows in parts) != count:
            raise damaged(f"the number of elements is not the {count} announced")
        for type_number, parts in by_type.items():
            rows = np.concatenate(parts, dtype=np.int64)
            nodes, tags = numbering.positions(rows[:, 2:]), rows[:, 1]
            kept, element_of_row = _without_repeats(nodes, tags)
            block = gmsh_elements(type_number, nodes[kept], rows[kept, 0])
            elements = raw.add(block)[element_of_row]
            for tag, chosen in group_by(tags):
                if tag:
                    raw.element_groups[file.group_name(block.dimension, tag)].append(elements[chosen])
    return raw


def _counted(file: GmshSections, section: str) -> tuple[int, bytes]:
    count, _, body = bytes(file.body(section)).lstrip().partition(b"\n")
    return int(count), body


def _nodes(file: GmshSections, section: str) -> tuple[np.ndarray, np.ndarray]:
    count, body = _counted(file, section)
    if section == "ParametricNodes":
        values, starts, widths = parse_lines(body, float)
        if len(starts) != count or (widths < 4).any():
            raise damaged(f"there are not the {count} nodes announced")
        return whole_numbers(values[starts]), values[starts[:, None] + [1, 2, 3]]
    stream = file.stream(memoryview(body), float)
    labels, points = stream.table(count, ("int", 1), ("double", 3))
    stream.finish()
    return labels.ravel(), points


def _text_records(body: bytes) -> Records:
    values, starts, widths = parse_lines(body, np.int64)
    if (widths < 4).any():
        raise damaged(f"element {values[starts[widths < 4][0]]} is incomplete")
    for type_number, lines in group_by(values[starts + 1]):
        first, nodes = starts[lines], node_count(type_number)
        tag_counts = values[first + 2]
        wrong = (tag_counts < 0) | (widths[lines] != 3 + tag_counts + nodes)
        if wrong.any():
            raise damaged(f"element {values[first[wrong][0]]} does not have {nodes} nodes")
        tags = np.where(tag_counts > 0, values[first + 3], 0)
        yield type_number, np.c_[values[first], tags, values[(first + 3 + tag_counts)[:, None] + np.arange(nodes)]]


def _binary_records(body: bytes, byte_order: str) -> Records:
    values = np.frombuffer(body, f"{byte_order}i4", len(body) // 4)
    while len(values):
        type_number, count, tag_count = values[:3].tolist()
        width = 1 + tag_count + node_count(type_number)
        length = 3 + count * width
        if count < 0 or tag_count < 0 or length > len(values):
            raise damaged("there is less data than the counts announce")
        # Gmsh gives every element a header of its own, so runs of equal headers are taken at once.
        runs = values[: min(len(values) // length, 4096) * length].reshape(-1, length)
        runs = runs[: np.logical_and.accumulate((runs[:, :3] == values[:3]).all(axis=1)).sum()]
        rows = runs[:, 3:].reshape(-1, width)
        yield type_number, np.c_[rows[:, 0], rows[:, 1] * (tag_count > 0), rows[:, 1 + tag_count :]]
        values = values[runs.size :]


def _without_repeats(nodes: np.ndarray, tags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows to keep, and for every row the position among those of the element that it stands for."""
    rows = np.arange(len(nodes))
    if len(np.unique(tags)) < 2:
        return rows, rows
    _, first, inverse = np.unique(entity_keys(nodes), return_index=True, return_inverse=True)
    # A repeat within one group is a true duplicate. It stays, to be refused.
    original = np.where(tags == tags[first[inverse]], rows, first[inverse])
    kept = original == rows
    return rows[kept], (np.cumsum(kept) - 1)[original]
