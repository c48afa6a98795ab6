"""The face that a PLOAD4 card names by two grids, G1 and G3."""

import numpy as np

from parfem.readers.raw_mesh import FAMILIES, RawMesh, SideTables

_FACES: SideTables = {
    "tetra": [(0, 1, 2), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def loaded_faces(raw: RawMesh, elements: np.ndarray, grids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the faces to the mesh. Returns their indices, and the elements of which the grids name no one face.

    `grids` is `(elements, 2)`, with -1 for a blank. A shell is its own face.
    """
    faces, unclear = [elements[:0]], [elements[:0]]
    order = np.argsort(elements, kind="stable")
    elements, grids, done = elements[order], grids[order], 0
    for index, rows in list(raw.by_block(elements)):
        block, own, given = raw.blocks[index], elements[done : done + len(rows)], grids[done : done + len(rows)]
        done += len(rows)
        if block.family not in _FACES:
            faces.append(own)
            continue
        corners = block.nodes[rows, : FAMILIES[block.family][1]]
        named = np.array([_is_named(block.family, corners[:, face], *given.T) for face in _FACES[block.family]])
        clear = named.sum(axis=0) == 1
        faces += [raw.add_sides(own[flags & clear], side, _FACES) for side, flags in enumerate(named, 1)]
        unclear.append(own[~clear])
    return np.concatenate(faces), np.concatenate(unclear)


def _is_named(family: str, face: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    is_first, is_second = face == first[:, None], face == second[:, None]
    has_first, has_second, is_blank = is_first.any(axis=1), is_second.any(axis=1), second < 0
    if family == "tetra":
        # The second grid is the corner off the face.
        return ~has_second & ~is_blank
    if face.shape[1] == 4:
        return (is_first & np.roll(is_second, 2, axis=1)).any(axis=1) | (has_first & is_blank & (family == "pyramid"))
    # A wedge's triangle has the first grid alone, and a pyramid's both.
    return has_first & (is_blank if family == "wedge" else has_second)
