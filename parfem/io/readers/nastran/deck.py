"""Nastran bulk data, with a set for each property number. meshio is not used: it ignores coordinate systems."""

from pathlib import Path

import numpy as np

from parfem.io.readers.coordinate_systems import Frame, from_cylindrical, from_spherical, unit
from parfem.io.readers.faults import reading
from parfem.io.readers.nastran.cards import Cards, numbers
from parfem.io.readers.raw_mesh import FAMILIES, UPRIGHT_EDGES_LAST, Elements, Numbering, RawMesh, group_by, type_name
from parfem.parallel.errors import InputError

# Each card's family and the node counts that it allows.
_ELEMENT_CARDS = {
    **dict.fromkeys(["CROD", "CBAR", "CBEAM", "CTUBE"], ("line", (2,))),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"], ("triangle", (3,))),
    **dict.fromkeys(["CTRIA6", "CTRIAX", "CPLSTN6", "CPLSTS6", "CTRAX6"], ("triangle", (3, 6))),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4", "CQUADX4"], ("quad", (4,))),
    **dict.fromkeys(["CQUAD8", "CPLSTN8", "CPLSTS8", "CQUADX8"], ("quad", (4, 8))),
    **dict.fromkeys(["CQUAD", "CQUAD9", "CQUADX"], ("quad", (4, 8, 9))),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid", (5, 13))),
    "CTETRA": ("tetra", (4, 10)),
    "CPENTA": ("wedge", (6, 15)),
    "CHEXA": ("hexahedron", (8, 20)),
}
_TO_RECTANGULAR = {"CORD2R": lambda points: points, "CORD2C": from_cylindrical, "CORD2S": from_spherical}


def read(path: Path) -> RawMesh:
    cards = Cards(path)
    with reading("GRID cards"):
        grids = cards.table("GRID", 5)
        labels, points = numbers(grids[:, 0], np.int64), numbers(grids[:, 2:], float)
        for default in cards.table("GRDSET", 2)[:, 1]:
            grids[grids[:, 1] == b"", 1] = default
        for system, rows in group_by(numbers(grids[:, 1], np.int64)):
            points[rows] = _to_basic(cards, system, points[rows], ())
        numbering = Numbering(labels, "node")
    raw = RawMesh(points, labels)
    for name, (family, counts) in _ELEMENT_CARDS.items():
        with reading(f"{name} cards"):
            _add_elements(raw, numbering, numbers(cards.table(name, 2 + counts[-1]), np.int64), family, counts)
    return raw


def _add_elements(raw: RawMesh, numbering: Numbering, rows: np.ndarray, family: str, counts: tuple[int, ...]) -> None:
    for count, chosen in group_by((rows[:, 2:] != 0).sum(axis=1)):
        labels, properties, nodes = rows[chosen, 0], rows[chosen, 1], rows[chosen, 2 : 2 + count]
        faulty = (nodes == 0).any(axis=1) | (count not in counts)
        if faulty.any():
            raise InputError(
                f"element {labels[faulty][0]} has {count} nodes. Give its {FAMILIES[family][1]} corners, and all of "
                "its mid-side nodes or none."
            )
        nodes = numbering.positions(nodes[:, UPRIGHT_EDGES_LAST] if count == 20 else nodes)
        elements = raw.add(Elements(type_name(family, count), nodes, labels))
        raw.add_tags(elements, np.where(properties == 0, labels, properties))


def _to_basic(cards: Cards, system: int, points: np.ndarray, referrers: tuple[int, ...]) -> np.ndarray:
    """A CORD2 card gives its origin, a point on its z axis and one in its xz plane, all in another system."""
    if system == 0:
        return points
    if system in referrers:
        raise InputError(f"coordinate system {system} is defined in terms of itself. Correct its CORD2 card.")
    for name, to_rectangular in _TO_RECTANGULAR.items():
        table = cards.table(name, 11)
        for card in table[numbers(table[:, 0], np.int64) == system]:
            reference = int(numbers(card[1:2], np.int64)[0])
            a, b, c = _to_basic(cards, reference, numbers(card[2:], float).reshape(3, 3), (*referrers, system))
            z = unit(b - a)
            y = unit(np.cross(z, c - a))
            return Frame(a, np.array([np.cross(y, z), y, z])).to_global(to_rectangular(points))
    raise InputError(
        f"coordinate system {system} has no CORD2R, CORD2C or CORD2S card. Add one, or export in the basic system."
    )
