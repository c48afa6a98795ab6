"""Legacy VTK files. meshio is not used: it fails on most integer types, on strings, and on normals."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged, machine_memory, reading
from parfem.readers.raw_mesh import USE_PLAIN_CELLS, Elements, RawMesh, group_by
from parfem.readers.text import read_bytes, record_starts
from parfem.readers.vtk.grids import Grid, as_tags, mesh_of_grids
from parfem.readers.vtk.legacy_stream import Stream

_CELL_TYPES = {
    **{1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra", 11: "voxel"},
    **{12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10"},
    **{25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27", 30: "quad6"},
    **{32: "wedge18", 34: "triangle7", 35: "line4", 42: "polyhedron"},
    **{68: "VTK_LAGRANGE_CURVE", 69: "VTK_LAGRANGE_TRIANGLE", 70: "VTK_LAGRANGE_QUADRILATERAL"},
    **{71: "VTK_LAGRANGE_TETRAHEDRON", 72: "VTK_LAGRANGE_HEXAHEDRON", 73: "VTK_LAGRANGE_WEDGE"},
}
_DATASETS = ("UNSTRUCTURED_GRID", "STRUCTURED_GRID", "RECTILINEAR_GRID", "STRUCTURED_POINTS")
# The components of attributes that are no tags.
_OTHER_ATTRIBUTES = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_OTHER_ATTRIBUTES |= dict.fromkeys(["GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"], 1)
_BYTES_A_POINT = 2000  # that reading and checking take


def read(path: Path) -> RawMesh:
    stream = Stream(read_bytes(path))
    dataset = " ".join((stream.take("DATASET") or ["", "untitled"])[1:]).upper()
    if dataset not in _DATASETS:
        raise InputError(
            f"{dataset[:40]} datasets are not supported. Save the cells as an unstructured grid, as with ParaView's "
            "Clean to Grid. A surface is no solid, and must be meshed first."
        )
    shape: dict[str, np.ndarray] = {}
    data: dict[str, dict[str, np.ndarray]] = {"": {}, "CELL_DATA": {}, "POINT_DATA": {}}
    section, count = "", 0
    while words := stream.words():
        key = words[0].upper()
        with reading(f"section {words[0][:40]}"):
            if len(words) < 2:
                raise damaged("its first line is incomplete")
            if key in data:
                section, count = key, int(words[1])
            elif section or key == "FIELD":
                data[section] |= _attributes(stream, key, words[1:], count)
            else:
                shape |= _shape_arrays(stream, key, words[1:])
    points, blocks, order = _unstructured(shape) if dataset == "UNSTRUCTURED_GRID" else _structured(shape)
    return mesh_of_grids(points, [Grid(blocks, _cell_tags(data["CELL_DATA"], order), _whole(data["POINT_DATA"]))])


def _shape_arrays(stream: Stream, key: str, words: list[str]) -> dict[str, np.ndarray]:
    if key == "POINTS":
        return {key: stream.array(3 * int(words[0]), words[1]).reshape(-1, 3)}
    if key in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
        return {key: stream.array(int(words[0]), words[1])}
    if key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
        return {key.replace("ASPECT_RATIO", "SPACING"): np.array(words[:3], float)}
    if key == "CELLS" and (offsets := stream.take("OFFSETS")):
        arrays = {"OFFSETS": stream.array(int(words[0]), offsets[1])}
        if not (nodes := stream.take("CONNECTIVITY")):
            raise damaged("the offsets are not followed by CONNECTIVITY")
        return arrays | {key: stream.array(int(words[1]), nodes[1])}
    if key == "CELLS":
        # Scripts often overstate this size, which the cells do not need.
        return {key: stream.array(stream.count_before(b"CELL_TYPES", int(words[1])), "int")}
    if key == "CELL_TYPES":
        return {key: stream.array(int(words[0]), "int")}
    raise InputError("it is not supported. Save the mesh as a .vtu file.")


def _attributes(stream: Stream, key: str, words: list[str], count: int) -> Iterator[tuple[str, np.ndarray]]:
    """Read an attribute, and yield its arrays that have one component. `count` counts the cells or points."""
    if key == "SCALARS":
        stream.take("LOOKUP_TABLE")
        components = int(words[2]) if len(words) > 2 else 1
        values = stream.array(count * components, words[1])
        yield from [(words[0], values)] * (components == 1)
    elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        size = int(words[1]) * (count if key == "COLOR_SCALARS" else 4)
        values = stream.array(size, "unsigned_char") if stream.is_binary else 255 * stream.array(size, "double")
        # VTK writes any active array of unsigned char in this way.
        yield from [(words[0], np.rint(values).astype(np.uint8))] * (key == "COLOR_SCALARS" and size == count)
    elif key == "FIELD":
        for _ in range(int(words[-1])):
            if (header := stream.words()) == ["NULL_ARRAY"]:
                continue
            if len(header) != 4:
                raise damaged("there are fewer arrays than announced")
            values = stream.array(int(header[1]) * int(header[2]), header[3])
            yield from [(header[0], values)] * (int(header[1]) == 1)
    elif key in _OTHER_ATTRIBUTES or key == "TEXTURE_COORDINATES":
        stream.array(count * (_OTHER_ATTRIBUTES.get(key) or int(words[1])), words[-1])
    else:
        raise InputError("it is not supported. Save the mesh as a .vtu file.")


def _whole(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: values.astype(np.int64) for name, values in arrays.items() if values.dtype.kind != "f"}


def _cell_tags(arrays: dict[str, np.ndarray], order: np.ndarray) -> dict[str, np.ndarray]:
    """Flags and shades of grey are more often for display, so they are tags only if no other array is."""
    tags = {
        name: tags for name, values in _whole(arrays).items() if (tags := as_tags(name, values, len(order))) is not None
    }
    plain = [name for name in tags if arrays[name].dtype == np.int64]
    return {name: tags[name][order] for name in plain or tags}


def _required(shape: dict[str, np.ndarray], *keys: str) -> list[np.ndarray]:
    if missing := [key for key in keys if key not in shape]:
        raise damaged(f"there is no section {missing[0]}")
    return [shape[key] for key in keys]


def _unstructured(shape: dict[str, np.ndarray]) -> tuple[np.ndarray, list[Elements], np.ndarray]:
    """The points, the cells by type, and each one's place in the file."""
    points, nodes, types = _required(shape, "POINTS", "CELLS", "CELL_TYPES")
    if "OFFSETS" in shape:
        starts, sizes = shape["OFFSETS"][:-1], np.diff(shape["OFFSETS"])
    else:
        places = record_starts(nodes + 1)[0]
        starts, sizes = places + 1, nodes[places]
    if len(starts) != len(types) or ((starts < 0) | (sizes < 0) | (sizes > len(nodes) - starts)).any():
        raise damaged("the sections CELLS and CELL_TYPES do not agree")
    if unknown := set(np.unique(types).tolist()) - _CELL_TYPES.keys():
        raise InputError(f"cells of type {min(unknown)} are not supported. {USE_PLAIN_CELLS}")
    alike = sorted((cells for _, cells in group_by(sizes * 256 + types)), key=lambda cells: cells[0])
    blocks = [
        Elements(_CELL_TYPES[types[cells[0]]], nodes[starts[cells, None] + np.arange(sizes[cells[0]])], cells + 1)
        for cells in alike
    ]
    return points, blocks, np.concatenate([types[:0], *alike])


def _structured(shape: dict[str, np.ndarray]) -> tuple[np.ndarray, list[Elements], np.ndarray]:
    counts = [max(int(count), 1) for count in _required(shape, "DIMENSIONS")[0]]
    if math.prod(counts) * _BYTES_A_POINT > machine_memory():
        raise InputError(f"its {math.prod(counts):,} points need more memory than there is. Use a coarser grid.")
    if "POINTS" in shape:
        points = shape["POINTS"]
    else:
        if "SPACING" in shape:
            axes = [x + h * np.arange(n) for x, h, n in zip(shape.get("ORIGIN", np.zeros(3)), shape["SPACING"], counts)]
        else:
            axes = _required(shape, "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
        if list(map(len, axes)) != counts:
            raise damaged("the coordinates do not agree with DIMENSIONS")
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    if len(points) != math.prod(counts):
        raise damaged("the points do not agree with DIMENSIONS")
    numbers = np.arange(len(points)).reshape([count for count in counts[::-1] if count > 1])
    corners = [
        numbers[tuple(slice(k, n - 1 + k) for k, n in zip(at, numbers.shape))] for at in np.ndindex((2,) * numbers.ndim)
    ]
    nodes = np.stack(corners, axis=-1).reshape(-1, len(corners))
    return points, [Elements(("vertex", "line", "pixel", "voxel")[numbers.ndim], nodes)], np.arange(len(nodes))
