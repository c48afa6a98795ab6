"""Ways to look at a mesh, and writers for the binary formats."""

from pathlib import Path

import numpy as np
import pytest

from parfem.io.readers import read_mesh
from parfem.parallel.errors import InputError

FIXTURES = Path(__file__).parent / "fixtures"
CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], float)
# The corners around each further node of a HEX27, counted from 1 as in the Exodus manual.
EXODUS_HEX27 = "12 23 34 41 15 26 37 48 56 67 78 85 12345678 1234 5678 1458 2367 1256 3478"


def sizes(mesh):
    return {(each.name, each.dimension): len(each.members) for each in mesh.sets}


def warnings_of(mesh):
    return {
        code: " ".join(each.message for each in mesh.warnings if each.code == code)
        for code in {each.code for each in mesh.warnings}
    }


def places(mesh, name, dimension):
    """The centre of each member of a set, in sorted order."""
    (members,) = [each.members for each in mesh.sets if (each.name, each.dimension) == (name, dimension)]
    if dimension == mesh.dim:
        centres = np.concatenate([mesh.points[block.nodes].mean(axis=1) for block in mesh.blocks])[members]
    else:
        centres = mesh.points[members].mean(axis=1)
    return sorted(map(tuple, centres.round(3).tolist()))


def edited(folder, name, old, new):
    text = (FIXTURES / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return folder / name


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_mesh(path, **options)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value).removeprefix(f"{path}: ")


def cube_nodes(count):
    further = [CUBE[[int(digit) - 1 for digit in word]].mean(axis=0) for word in EXODUS_HEX27.split()]
    return np.vstack([CUBE, further])[:count]


def write_deck(path, points, *blocks):
    """An .inp deck from points and (type, rows of node numbers) pairs."""
    lines = ["*NODE", *(", ".join(map(str, [label, *point])) for label, point in enumerate(points, 1))]
    for index, (element_type, rows) in enumerate(blocks):
        lines.append(f"*ELEMENT, TYPE={element_type}")
        lines += [", ".join(map(str, [label, *row])) for label, row in enumerate(rows, 100 * index + 1)]
    path.write_text("\n".join(lines))
    return path


def write_exodus(path, points, blocks, side_sets=(), node_sets=(), file_format="NETCDF3_64BIT_OFFSET"):
    """Blocks are (type, rows), side sets (elements, sides). All are numbered from 1 and unnamed."""
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(path, "w", format=file_format) as file:

        def put(name, values, dtype="i4"):
            axes = [file.createDimension(f"{name}_{i}", n).name for i, n in enumerate(np.shape(values))]
            file.createVariable(name, dtype, axes)[:] = values

        file.createDimension("num_dim", len(points[0]))
        put("coord", np.transpose(points), "f8")
        for kind, listed in (("eb", blocks), ("ss", side_sets), ("ns", node_sets)):
            if listed:
                put(f"{kind}_prop1", np.arange(len(listed)) + 1)
        for number, (element_type, rows) in enumerate(blocks, 1):
            put(f"connect{number}", rows)
            file[f"connect{number}"].elem_type = element_type
        for number, (elements, sides) in enumerate(side_sets, 1):
            put(f"elem_ss{number}", elements)
            put(f"side_ss{number}", sides)
        for number, nodes in enumerate(node_sets, 1):
            put(f"node_ns{number}", nodes)
    return path


def write_med(path, other_meshes=()):
    """Two triangles in overlapping groups, and a group of one node. Each of the other meshes has one triangle."""
    import h5py

    with h5py.File(path, "w") as file:
        for name in other_meshes:
            file[f"ENS_MAA/{name}/step/NOE/COO"] = [0.0, 3, 0, 0, 0, 1]
            file[f"ENS_MAA/{name}/step/NOE/COO"].attrs["NBR"] = 3
            file[f"ENS_MAA/{name}/step/MAI/TR3/NOD"] = [1, 2, 3]
        step = file.create_group("ENS_MAA/plate/step")
        step["NOE/COO"] = [0.0, 1, 1, 0, 0, 0, 1, 1]
        step["NOE/COO"].attrs["NBR"] = 4
        step["NOE/FAM"] = [0, 0, 1, 0]
        step["MAI/TR3/NOD"] = [1, 1, 2, 3, 3, 4]
        step["MAI/TR3/FAM"] = [-1, -2]
        for kind, number, names in [("ELEME", -1, ["all"]), ("ELEME", -2, ["all", "upper"]), ("NOEUD", 1, ["tip"])]:
            family = file.create_group(f"FAS/plate/{kind}/family{number}")
            family.attrs["NUM"] = number
            family["GRO/NOM"] = np.array([list(name.ljust(80).encode()) for name in names], np.int8)
    return path
