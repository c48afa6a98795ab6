"""Exodus II files. meshio is not used: it loses blocks and side sets, and leaves nodes in the file's order."""

from pathlib import Path
from typing import Any

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.exodus.netcdf_length import check_length
from parfem.readers.faults import damaged, reading
from parfem.readers.raw_mesh import (
    FAMILIES,
    UPRIGHT_EDGES_LAST,
    USE_PLAIN_CELLS,
    Elements,
    RawMesh,
    group_by,
    type_name,
)
from parfem.readers.text import decode

# By the first three letters of the type's name.
_FAMILIES = {"TRI": "triangle", "QUA": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"}
_FAMILIES |= dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD"], "line") | dict.fromkeys(["SPH", "CIR"], "vertex")
_VTK_ORDER = UPRIGHT_EDGES_LAST | {
    "hexahedron27": [*UPRIGHT_EDGES_LAST["hexahedron20"], 23, 24, 25, 26, 21, 22, 20],
    "wedge18": [*UPRIGHT_EDGES_LAST["wedge15"], 15, 16, 17],
}
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
}
# A shell's first two sides are its faces.
_SHELL_SIDES = {family: [tuple(range(FAMILIES[family][1]))] * 2 + _SIDES[family] for family in ("triangle", "quad")}


def read(path: Path) -> RawMesh:
    try:
        import netCDF4
    except ImportError:
        raise InputError("reading Exodus needs the netCDF4 module. Install it with `pip install netCDF4`.") from None
    check_length(path)
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        variables, dim = file.variables, len(file.dimensions["num_dim"])
        axes = variables["coord"][:] if "coord" in variables else [variables[f"coord{x}"][:] for x in "xyz"[:dim]]
        raw = RawMesh(np.transpose(axes), variables["node_num_map"][:] if "node_num_map" in variables else None)
        type_names = _add_blocks(file, raw)
        for name, _, elements in _sets(file, "els", "elem_els"):
            taken = name.isdigit() and name in raw.element_groups
            raw.element_groups[f"elementset_{name}" if taken else name].append(elements)
        side_sets = _sets(file, "ss", "elem_ss")
        _add_side_sets(file, raw, side_sets, type_names)
        for name, _, nodes in _sets(file, "ns", "node_ns"):
            # Each kind of set is numbered apart, so a shared number does not make two sets one.
            taken = name.isdigit() and any(name == side_set[0] for side_set in side_sets)
            raw.node_groups[f"nodeset_{name}" if taken else name].append(nodes)
    return raw


def _names(file: Any, kind: str) -> list[str]:
    """The name of each block or set of a kind, or else its number."""
    numbers = file[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in file.variables else []
    names = [decode(row.tobytes()) for row in file[f"{kind}_names"][:]] if f"{kind}_names" in file.variables else []
    count = sum(name.startswith("connect") for name in file.variables) if kind == "eb" else 0
    numbers = numbers or list(range(1, max(len(names), count) + 1))
    return [name or str(number) for number, name in zip(numbers, names + [""] * len(numbers))]


def _sets(file: Any, kind: str, variable: str) -> list[tuple[str, int, np.ndarray]]:
    """The name, the position from 1 and the members' indices of each set that is not empty."""
    return [
        (name, position, file[f"{variable}{position}"][:].astype(np.int64) - 1)
        for position, name in enumerate(_names(file, kind), 1)
        if f"{variable}{position}" in file.variables
    ]


def _add_blocks(file: Any, raw: RawMesh) -> list[str]:
    """Add the element blocks, and return the Exodus type of each."""
    labels = file["elem_num_map"][:] if "elem_num_map" in file.variables else None
    type_names = []
    for name, position, nodes in _sets(file, "eb", "connect"):
        with reading(f"block {name}"):
            exodus_type, count = file[f"connect{position}"].elem_type.upper(), nodes.shape[-1]
            family = _FAMILIES.get(exodus_type[:3])
            if exodus_type.startswith("SHELL"):
                family = {2: "line", 3: "triangle", 6: "triangle"}.get(count, "quad")
            if family is None:
                raise InputError(f"{exodus_type} cells are not supported. {USE_PLAIN_CELLS}")
            cell_type, first = type_name(family, count), raw.starts[-1]
            nodes = nodes[:, _VTK_ORDER.get(cell_type, slice(None))]
            numbers = None if labels is None else labels[first : first + len(nodes)]
            is_structure = "SHELL" in exodus_type or exodus_type.startswith(("BEAM", "TRUSS"))
            block = Elements(cell_type, nodes, numbers, structure=exodus_type * is_structure)
            raw.element_groups[name].append(raw.add(block))
            type_names.append(exodus_type)
    if "num_elem" in file.dimensions and len(file.dimensions["num_elem"]) != raw.starts[-1]:
        raise damaged(f"the blocks hold {raw.starts[-1]} of the {len(file.dimensions['num_elem'])} elements")
    return type_names


def _add_side_sets(file: Any, raw: RawMesh, sets: list[tuple[str, int, np.ndarray]], type_names: list[str]) -> None:
    listed = []
    used_sides: dict[str, set[int]] = {exodus_type: set() for exodus_type in type_names}
    for name, position, elements in sets:
        with reading(f"side set {name}"):
            sides = file[f"side_ss{position}"][:]
            if sides.shape != elements.shape or (elements >= raw.starts[len(type_names)]).any():
                raise damaged("its elements and sides do not match the blocks")
            for side, chosen in group_by(sides):
                for index, rows in raw.by_block(elements[chosen]):
                    listed.append((name, side, index, rows))
                    used_sides[type_names[index]].add(side)
    for name, side, index, rows in listed:
        exodus_type, family = type_names[index], raw.blocks[index].family
        as_shell = _numbered_as_shell(exodus_type, family, raw.points.shape[1], used_sides[exodus_type])
        with reading(f"side set {name}"):
            sides = raw.add_sides(raw.starts[index] + rows, side, _SHELL_SIDES if as_shell else _SIDES)
        raw.element_groups[name].append(sides)


def _numbered_as_shell(exodus_type: str, family: str, dim: int, sides: set[int]) -> bool:
    """Writers disagree on triangles in 3D and on shells in 2D, so there the side numbers in use decide."""
    is_shell = "SHELL" in exodus_type
    if family not in _SHELL_SIDES or not (is_shell or (family == "triangle" and dim == 3)):
        return False
    return (is_shell and dim == 3) or min(sides) > 2 or max(sides) > len(_SIDES[family])
