"""MED files from Salome and code_aster. meshio is not used: it lacks some cell types, and fails on unrelated fields."""

from pathlib import Path

import h5py
import numpy as np

from parfem.io.readers.faults import damaged, reading
from parfem.io.readers.raw_mesh import Elements, RawMesh, group_by, type_name
from parfem.io.readers.text import decode
from parfem.parallel.errors import InputError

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


def read(path: Path) -> RawMesh:
    with h5py.File(path, "r") as file:
        names = list(file.get("ENS_MAA", []))
        if len(names) != 1:
            raise InputError(f"the file holds {len(names)} meshes {names}. Export exactly one.")
        mesh = file["ENS_MAA"][names[0]]
        # Since version 3, a mesh has a group for each time step, and its families are stored apart.
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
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
                    f"MED cells of type {code} (polygons, polyhedra or the like) are not supported. Mesh with "
                    "triangles, quadrilaterals, tetrahedra or hexahedra."
                )
            with reading(f"cells {code}"):
                family, count = _TYPES[code]
                nodes = cells["NOD"][()].astype(np.int64).reshape(count, -1).T - 1
                nodes = nodes[:, _HEXAHEDRON27] if count == 27 else nodes
                elements = raw.add(Elements(type_name(family, count), nodes, _labels(cells)))
                _add_groups(raw.element_groups, elements, cells, groups)
    return raw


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
