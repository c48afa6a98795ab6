"""Nastran and OptiStruct decks. meshio is not used: it ignores coordinate systems."""

import re
from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.coordinate_systems import Frame, from_cylindrical, from_spherical, unit
from parfem.readers.faults import reading
from parfem.readers.gmsh.element_types import reordered_if_gmsh_wrote
from parfem.readers.nastran.cards import Cards, numbers
from parfem.readers.nastran.sets import SetReader
from parfem.readers.numbering import Numbering
from parfem.readers.raw_mesh import FAMILIES, UPRIGHT_EDGES_LAST, Elements, RawMesh, group_by, type_name
from parfem.readers.remarks import Remark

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
_PROPERTIES = {"line": r"P(ROD|BARL?|BEAML?|BCOMP|TUBE)"}
_PROPERTIES |= dict.fromkeys(["triangle", "quad"], r"P(SHELL|COMP[GP]?|SHEAR|L?PLANE)")
_NOT_APPLIED = {
    Remark.TIE: r"BGSET|TIE",
    Remark.CONTACT: r"BCTSET|BCTABLE|BCTABL1|BCONECT|BCBODY1?|BCONP|BSCONP|CONTACT|CGAPG?",
    Remark.EQUATION: r"MPC|MPCD|RBE3|RSPLINE|RSSCON|BOLT|PRETENS",
    Remark.RIGID: r"RBE[12]|RBE2GS|RBAR1?|RROD|RTRPLT1?|RJOINT|RBODY|MATRIG",
    Remark.ELEMENTS: r"CONROD|CBEND|CBEAM3|C(ELAS|DAMP|MASS)\d|CONM\d|CBUSH(\dD)?|CVISC|CWELD|CFAST|CSEAM|CTRIAX6"
    r"|CHEXCZ|CPENTCZ|CIFHEX|CIFPENT|CGASK\d+|GENEL",
    Remark.AXISYMMETRIC: r"CTRAX[36]|CTRIAX|CQUADX[48]?",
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
    records = [np.empty((0, 3), np.int64)]
    for name in _ELEMENT_CARDS:
        with reading(f"{name} cards"):
            records += _add_elements(raw, numbering, cards, name)
    SetReader(raw, cards, numbering, *np.concatenate(records).T).add_groups()
    for name, count in cards.counts.items():
        for remark, pattern in _NOT_APPLIED.items():
            if re.fullmatch(pattern, name):
                raw.remarks.add(remark, f"{count} {name}")
    return raw


def _add_elements(raw: RawMesh, numbering: Numbering, cards: Cards, name: str) -> list[np.ndarray]:
    """Returns rows of each element's label, its property, and its card's position."""
    (family, counts), records = _ELEMENT_CARDS[name], []
    rows = numbers(cards.table(name, 2 + counts[-1]), np.int64)
    # Meshers write the faces and edges of their groups as shells and bars, but give them no properties.
    structure = name * any(re.fullmatch(_PROPERTIES.get(family, ""), card) for card in cards.counts)
    for count, chosen in group_by((rows[:, 2:] != 0).sum(axis=1)):
        labels, properties, nodes = rows[chosen, 0], rows[chosen, 1], rows[chosen, 2 : 2 + count]
        faulty = (nodes == 0).any(axis=1) | (count not in counts)
        if faulty.any():
            raise InputError(
                f"element {labels[faulty][0]} has {count} nodes. Give its {FAMILIES[family][1]} corners, and all of "
                "its mid-side nodes or none."
            )
        cell_type, properties = type_name(family, count), np.where(properties == 0, labels, properties)
        nodes = numbering.positions(nodes[:, UPRIGHT_EDGES_LAST.get(cell_type, slice(None))])
        block = reordered_if_gmsh_wrote(raw.points, Elements(cell_type, nodes, labels, structure=structure))
        raw.add_tags(raw.add(block), properties)
        records.append(np.column_stack([labels, properties, cards.places(name)[chosen]]))
    return records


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
