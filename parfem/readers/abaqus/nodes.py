"""Where the nodes of an Abaqus deck are: *NODE, *SYSTEM and the placement of an *INSTANCE."""

import re

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.abaqus.keywords import Keyword
from parfem.readers.abaqus.vocabulary import full_parameter
from parfem.readers.coordinate_systems import Frame, from_cylindrical, unit
from parfem.readers.text import parse_lines, whole_numbers

_BLANK_FIELD = re.compile(rb",(?=[ \t]*,[ \t,]*[^\s,])")
_LONG_LINE_WITHOUT_POINTS = re.compile(rb"^[ \t]*\d+[ \t]*(?:,[-+\deE \t]*){4,}$", re.M)
_TO_PLAIN_NUMBERS = bytes.maketrans(b",dD", b" ee")


def _padded_lines(keyword: Keyword, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `width` numbers of each data line, with zero for those left out, and how many each line gives."""
    if b"<" in keyword.data:
        raise InputError("values in <brackets>, from *PARAMETER, are not supported. Write the numbers out.")
    values, starts, counts = parse_lines(_BLANK_FIELD.sub(b",0", keyword.data).translate(_TO_PLAIN_NUMBERS), float)
    given = np.arange(width) < counts[:, None]
    return np.where(given, values[(starts[:, None] + np.arange(width)) * given], 0), counts


def _refuse_decimal_commas(keyword: Keyword) -> None:
    """Fields after the third coordinate mean nothing to a solid, but they may be what decimal commas leave."""
    for line in _LONG_LINE_WITHOUT_POINTS.findall(keyword.data):
        label, _, rest = line.partition(b",")
        surplus = [abs(float(word)) for word in rest.split(b",")[3:] if word.strip()]
        is_spaced = re.search(rb",\s+\S", rest)
        if re.search(rb"\d,\d", rest) and (is_spaced or (any(surplus) and sorted(surplus) != [0, 0, 1])):
            raise InputError(
                f"node {int(label)} has {3 + len(surplus)} coordinates. Give two or three, with decimal points and "
                "not decimal commas."
            )


def read_nodes(keyword: Keyword) -> tuple[np.ndarray, np.ndarray, int]:
    """The labels, the points `(nodes, 3)`, and the most coordinates that any line gives."""
    rows, counts = _padded_lines(keyword, 4)
    labels, points = whole_numbers(rows[:, 0]), rows[:, 1:]
    if (counts > 4).any():
        _refuse_decimal_commas(keyword)
    system = full_parameter(keyword.parameters.get("SYSTEM", "R").upper(), ("RECTANGULAR", "CYLINDRICAL"))
    if system not in ("RECTANGULAR", "CYLINDRICAL"):
        raise InputError(f"SYSTEM={system} is not supported. Give rectangular or cylindrical coordinates.")
    return labels, from_cylindrical(points) if system == "CYLINDRICAL" else points, int(counts.max(initial=1)) - 1


def nodal_system(keyword: Keyword) -> Frame:
    """*SYSTEM gives an origin, perhaps a point on the x axis, and perhaps a point in the xy plane."""
    rows, counts = _padded_lines(keyword, 6)
    if not len(rows):
        return Frame()
    origin = rows[0, :3]
    if counts[0] <= 3:
        return Frame(origin)
    x = rows[0, 3:] - origin
    if len(rows) > 1:
        z = unit(np.cross(x, rows[1, :3] - origin))
    else:
        x, z = x * [1, 1, 0], np.array([0.0, 0, 1])
    return Frame(origin, np.array([unit(x), np.cross(z, unit(x)), z]))


def placement(keyword: Keyword) -> Frame:
    """An instance is translated first, and then turned about an axis through two points by an angle in degrees."""
    rows, counts = _padded_lines(keyword, 7)
    if len(rows) > 2 or (len(rows) == 2 and counts[0] > 3):
        raise InputError("the placement is not a translation line and then a rotation line. Correct it.")
    shift = rows[0, :3] if len(rows) and counts[0] <= 3 else np.zeros(3)
    if not len(rows) or rows[-1, 6] == 0:
        return Frame(shift)
    pivot, axis, angle = rows[-1, :3], unit(rows[-1, 3:6] - rows[-1, :3]), np.radians(rows[-1, 6])
    along = np.outer(axis, axis)
    axes = along + np.cos(angle) * (np.eye(3) - along) + np.sin(angle) * np.cross(axis, np.eye(3))
    return Frame(pivot + (shift - pivot) @ axes, axes)
