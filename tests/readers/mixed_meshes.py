"""Random meshes of a box of unit cubes, each filled with cells of one shape, and Abaqus decks of them."""

import itertools

import numpy as np

from tests.readers.support import CUBE

# From Abaqus's manual: each type's faces S1, S2, ..., and the edges of its mid-side nodes.
FACES = {
    4: "012 031 132 230",
    5: "0123 041 142 243 340",
    6: "012 354 0341 1452 2530",
    8: "0123 4765 0451 1562 2673 3740",
}
EDGES = {
    4: "01 12 20 03 13 23",
    5: "01 12 23 30 04 14 24 34",
    6: "01 12 20 34 45 53 03 14 25",
    8: "01 12 23 30 45 56 67 74 04 15 26 37",
}
COLLAPSED = {4: [0, 1, 2, 2, 3, 3, 3, 3], 5: [0, 1, 2, 3, 4, 4, 4, 4], 6: [0, 1, 2, 2, 3, 4, 5, 5]}


def picked(cell, words):
    return [tuple(cell[int(digit)] for digit in word) for word in words.split()]


def random_cells(rng, counts):
    """Cells as tuples of corner places. Two triangles may lie against a quadrilateral, or against the same two."""
    cells, diagonals = [], {}

    def halves(face):
        """The triangles of a face, cut as its other side has cut it."""
        diagonal = diagonals.setdefault(frozenset(face), set(face[rng.integers(2) :: 2]))
        return picked(face, "012 023" if face[0] in diagonal else "123 130")

    for origin in itertools.product(*map(range, counts)):
        turned = np.where(rng.integers(2, size=3), CUBE, 1 - CUBE)[:, rng.permutation(3)]
        cube, centre = list(map(tuple, turned + origin)), tuple(np.add(origin, 0.5))
        faces, shape = picked(cube, FACES[8]), rng.choice(["hexahedron", "wedge", "pyramid", "tetrahedron"])
        ends = {frozenset(cube[:4]): {cube[0], cube[2]}, frozenset(cube[4:]): {cube[4], cube[6]}}
        if shape == "wedge" and all(diagonals.get(face, cut) == cut for face, cut in ends.items()):
            diagonals |= ends
            cells += picked(cube, "012456 023467")
        elif shape == "pyramid":
            cells += [(*face, centre) for face in faces]
        elif shape == "tetrahedron":
            cells += [(*half, centre) for face in faces for half in halves(face)]
        else:
            cells.append(tuple(cube))
    return [cells[index] for index in rng.permutation(len(cells))]


def write_mixed_deck(path, rng, cells, place, order):
    """With the region LEFT (x < 1), and the surfaces MIDDLE (x = 1) and BOTTOM (z = 0) and the node set FRONT (y = 0).

    `place` maps the box onto the part. Some cells are written as collapsed hexahedra.
    """
    cells = [
        [cell[i] for i in COLLAPSED[len(cell)]] if len(cell) < 8 and rng.random() < 0.2 else cell for cell in cells
    ]
    rows = [
        [*cell, *(tuple(np.mean(edge, axis=0)) for edge in picked(cell, EDGES[len(cell)]) * (order - 1))]
        for cell in cells
    ]
    nodes = sorted({node for row in rows for node in row})
    label = dict(zip(nodes, 1 + rng.permutation(3 * len(nodes))))
    lines = ["*NODE"]
    lines += [
        ", ".join(map(repr, [int(label[nodes[i]]), *place(nodes[i]).tolist()])) for i in rng.permutation(len(nodes))
    ]
    for number, (cell, row) in enumerate(zip(cells, rows), 1):
        is_left = bool(np.mean(cell, axis=0)[0] < 1)
        lines += [f"*ELEMENT, TYPE=C3D{len(row)}" + ", ELSET=LEFT" * is_left]
        lines += [", ".join(map(str, [number, *map(label.get, row)]))]
        for side, face in enumerate(picked(cell, FACES[len(cell)]), 1):
            for name, axis, value in [("MIDDLE", 0, 1)] * is_left + [("BOTTOM", 2, 0)]:
                if all(corner[axis] == value for corner in face):
                    lines += [f"*SURFACE, NAME={name}", f"{number}, S{side}"]
    lines += ["*NSET, NSET=FRONT", *(str(label[node]) for node in nodes if node[1] == 0)]
    path.write_text("\n".join(lines))
    return path
