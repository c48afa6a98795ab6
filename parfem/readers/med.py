"""MED files from Salome and code_aster. meshio is not used: it lacks some cell types, and fails on unrelated fields."""

from pathlib import Path

import h5py
import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged, reading
from parfem.readers.raw_mesh import FAMILIES, USE_PLAIN_CELLS, Elements, RawMesh, group_by, type_name
from parfem.readers.remarks import Remark
from parfem.readers.text import decode

_NODE_COUNTS = {
    "vertex": {"PO1": 1},
    "line": {"SE2": 2, "SE3": 3, "SE4": 4},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quad": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetra": {"TE4": 4, "T10": 10},
    "pyramid": {"PY5": 5, "P13": 13},
    "wedge": {"PE6": 6, "P15": 15, "P18": 18},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
}
_TYPES = {code: (family, count) for family, counts in _NODE_COUNTS.items() for code, count in counts.items()}
# Otherwise a MED cell is the mirror image of VTK's, which needs no reordering.
_HEXAHEDRON27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]
_NAME_BYTES = 80


def read(path: Path, name: str = "") -> RawMesh:
    with h5py.File(path, "r") as file:
        names = _names_by_size(file, name)
        mesh = file["ENS_MAA"][names[0]]
        step = _first_step(mesh)
        # Since version 3, a mesh's families are stored apart.
        families = mesh.get("FAS") or file.get(f"FAS/{names[0]}", {})
        if "MAI" not in step:
            raise InputError("the mesh lists no cells. Compute it, and export it as an unstructured mesh.")
        coordinates = step["NOE/COO"]
        raw = RawMesh(coordinates[()].reshape(-1, int(coordinates.attrs["NBR"])).T, _labels(step["NOE"]))
        _add_groups(raw.node_groups, np.arange(len(raw.points)), step["NOE"], _groups(families, "NOEUD"))
        groups = _groups(families, "ELEME")
        for code, cells in step["MAI"].items():
            if code not in _TYPES:
                raise InputError(
                    f"MED cells of type {code} (polygons, polyhedra or the like) are not supported. {USE_PLAIN_CELLS}"
                )
            with reading(f"cells {code}"):
                family, count = _TYPES[code]
                nodes = cells["NOD"][()].astype(np.int64).reshape(count, -1).T - 1
                nodes = nodes[:, _HEXAHEDRON27] if count == 27 else nodes
                elements = raw.add(Elements(type_name(family, count), nodes, _labels(cells)))
                _add_groups(raw.element_groups, elements, cells, groups)
    if len(names) > 1:
        raw.remarks.add(
            Remark.OTHER_MESHES,
            f"it holds {len(names)} meshes, and only the largest, {names[0].strip()}, is read. To read another "
            f"({', '.join(map(str.strip, names[1:]))}), name it as in {path.name}#{names[1].strip()}. To read them "
            "together, export their compound",
        )
    return raw


def _names_by_size(file: h5py.File, wanted: str) -> list[str]:
    """The one `wanted`, or else all the meshes: first those of the highest dimension, and of them the largest."""
    names = list(file.get("ENS_MAA", []))
    if not names:
        raise InputError("the file holds no mesh. Export the mesh along with any fields.")
    if wanted:
        if found := [name for name in names if name.strip() == wanted]:
            return found
        raise InputError(f"it has no mesh {wanted!r}. Choose from {', '.join(map(str.strip, names))}.")

    def size(name: str) -> tuple[int, int]:
        by_dimension = [0, 0, 0, 0]
        for code, cells in _first_step(file["ENS_MAA"][name]).get("MAI", {}).items():
            if code in _TYPES and "NOD" in cells:
                family, count = _TYPES[code]
                by_dimension[FAMILIES[family][0]] += cells["NOD"].size // count
        return max(((dimension, count) for dimension, count in enumerate(by_dimension) if count), default=(0, 0))

    return sorted(names, key=size, reverse=True)


def _first_step(mesh: h5py.Group) -> h5py.Group:
    """Since version 3, a mesh has a group for each time step."""
    return mesh if "NOE" in mesh or not len(mesh) else mesh[min(mesh)]


def _labels(entities: h5py.Group) -> np.ndarray | None:
    return entities["NUM"][()] if "NUM" in entities else None


def _groups(families: h5py.Group, kind: str) -> dict[int, list[str]]:
    """The names of the groups that hold each family."""
    groups = {}
    for family in families.get(kind, {}).values():
        packed = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        names = [decode(packed[start : start + _NAME_BYTES]) for start in range(0, len(packed), _NAME_BYTES)]
        groups[int(family.attrs["NUM"])] = [name for name in names if name]
    return groups


def _add_groups(
    target: dict[str, list[np.ndarray]], indices: np.ndarray, entities: h5py.Group, groups: dict[int, list[str]]
) -> None:
    if "FAM" not in entities:
        return
    if entities["FAM"].shape != indices.shape:
        raise damaged("there is not one family number for each entity")
    for family, chosen in group_by(entities["FAM"][()]):
        for name in groups.get(family, [str(family)] if family else []):
            target[name].append(indices[chosen])
