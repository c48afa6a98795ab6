"""ANSYS archives (.cdb), and the input files that Workbench writes, with a set for each component and material.

mapdl-archive is not used: it silently loses a second block of nodes, unblocked data, and contact elements.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from parfem.readers.ansys.commands import Command, read_commands
from parfem.readers.ansys.elements import ElementType
from parfem.readers.ansys.model import Model
from parfem.readers.faults import damaged, reading
from parfem.readers.raw_mesh import RawMesh, group_by
from parfem.readers.remarks import Remark
from parfem.readers.text import record_starts

_NOT_APPLIED = {
    **dict.fromkeys(["CE", "CP", "CEINTF", "CPINTF", "CECYC", "CPCYC", "RBE3", "CYCLIC"], Remark.EQUATION),
    "CERIG": Remark.RIGID,
    **dict.fromkeys(["NGEN", "EGEN", "ENGEN", "FILL", "NSYM", "ESYM", "NSCALE", "NMODIF", "EMODIF"], Remark.INPUT),
    **dict.fromkeys(["NDELE", "EDELE", "EKILL", "NUMMRG", "NUMCMP", "UPGEOM", "TRANSFER"], Remark.INPUT),
    **dict.fromkeys(["/INPUT", "CDREAD", "NREAD", "EREAD"], Remark.INPUT),
}
# For each kind of EBLOCK: the fields before an element's nodes, and those of its number, type and material that it has.
_ELEMENT_HEADS = {"SOLID": (11, [10, 1, 0]), "COMPACT": (1, [0]), "": (5, [0, 1, 3])}
_UNBLOCKED = ("R5", "UNBL")


def read(path: Path) -> RawMesh:
    reader = _Reader()
    for command in read_commands(path):
        with reading(command.place):
            reader.apply(command)
    for row in reader.single_elements:
        reader.model.add_elements(np.array([row]))
    return reader.model.mesh()


class _Reader:
    def __init__(self) -> None:
        self.model = Model()
        # What an element takes if it does not say, and the coordinate system of N commands.
        self.current: dict[str, int] = defaultdict(int, TYPE=1, MAT=1)
        self.single_elements: list[list[int]] = []

    def apply(self, command: Command) -> None:
        name, model = command.name, self.model
        if name in ("TYPE", "MAT", "CSYS"):
            # A parameter's value is not known, so nothing that follows must rely on it.
            self.current[name] = command.integer(0) if re.fullmatch(r"\d*", command.word(0)) else -1
        elif name == "ET" and (number := re.fullmatch(r"[A-Z]*(\d+)", command.word(1))):
            options = {i - 1: int(word) for i, word in enumerate(command.fields) if i > 1 and word.isdigit()}
            if command.word(0).isdigit():
                model.types[command.integer(0)] = ElementType(int(number[1]), options)
            elif remark := ElementType(int(number[1])).remark:
                model.remarks.add(remark, f"elements of type {number[1]}")
        elif name in ("KEYO", "KEYOP", "KEYOPT") and all(command.word(i).isdigit() for i in range(3)):
            if command.integer(0) in model.types:
                model.types[command.integer(0)].options[command.integer(1)] = command.integer(2)
        elif name == "ETBLOCK":
            for label, kind, *values in command.table(np.int64)[0].tolist():
                model.types[label] = ElementType(kind, dict(enumerate(values, 1)))
        elif name == "NBLOCK":
            # The whole numbers before the coordinates have narrower columns.
            head = next((i for i, width in enumerate(command.widths) if width > 12), 1)
            table = np.pad(command.table(float, head + 3)[0], ((0, 0), (0, 3)))
            model.add_nodes(table[:, 0], table[:, head : head + 3])
        elif name == "EBLOCK":
            self._element_block(command)
        elif name == "CMBLOCK":
            self._component(command)
        elif name in ("N", "EN", "E", "EMORE"):
            (self._node if name == "N" else self._element)(command)
        elif name == "CM" and command.word(1)[:4] in ("NODE", "ELEM"):
            model.remarks.add(Remark.UNREAD_SET, f"{command.word(0)[:40]}, by CM at line {command.line}")
        elif name in _NOT_APPLIED:
            model.remarks.add(_NOT_APPLIED[name], f"{name} commands")

    def _element_block(self, command: Command) -> None:
        table, counts = command.table(np.int64)
        values, lines = table[np.arange(table.shape[1]) < counts[:, None]], np.cumsum(counts) - counts
        head, columns = _ELEMENT_HEADS.get(command.word(1), _ELEMENT_HEADS[""])
        if command.word(1) == "SOLID":
            firsts, end = record_starts((head + values[8:]) * (values[8:] > 0))
            if end != len(values) or not np.isin(firsts, lines).all():
                raise damaged("an element does not have the nodes that it announces")
        else:
            # A full line runs on, unless all are full.
            runs_on = (counts == table.shape[1]) & (counts < table.shape[1]).any() & (command.word(1) == "COMPACT")
            firsts = lines[~np.roll(runs_on, 1)]
        for length, same in group_by(np.diff(firsts, append=len(values))):
            if length <= head:
                raise damaged("an element has no nodes")
            rows = values[firsts[same, None] + np.arange(length)]
            described = np.tile([0, self.current["TYPE"], self.current["MAT"]], (len(rows), 1))
            described[:, : len(columns)] = rows[:, columns]
            self.model.add_elements(np.hstack([described, rows[:, head:]]))

    def _component(self, command: Command) -> None:
        """A negative number ends the range that the one before it starts."""
        table, counts = command.table(np.int64)
        items = table[np.arange(table.shape[1]) < counts[:, None]]
        if len(items) < command.integer(2):
            raise damaged(f"it has fewer than the {command.integer(2)} items announced")
        name = command.text.split(",")[1].strip()
        self.model.components[name, command.word(1)[:4]] = items

    def _node(self, command: Command) -> None:
        """CDWRITE's unblocked form is N,R5.3,LOC,node,solid model,parameter,x,y,z."""
        if not command.word(0).startswith(_UNBLOCKED):
            if self.current["CSYS"] or not command.word(0).isdigit():
                self.model.remarks.add(Remark.INPUT, "N commands in a local system or without a number")
            else:
                self.model.add_nodes(command.numbers(float, 0, 1), command.numbers(float, 1, 4)[None])
        elif command.word(1) == "LOC" and command.integer(2) > 0:
            self.model.add_nodes(command.numbers(float, 2, 3), command.numbers(float, 5, 8)[None])

    def _element(self, command: Command) -> None:
        """The unblocked form is EN,R5.5,ATTR,node count,material,type,real,section,system,number, then EN,R5.5,NODE."""
        words = command.fields[: max((i + 1 for i, word in enumerate(command.fields) if word), default=0)]
        is_unblocked = command.word(0).startswith(_UNBLOCKED)
        if not all(re.fullmatch(r"(-?\d+)?", word) for word in words[2 * is_unblocked :]):
            self.model.remarks.add(Remark.INPUT, f"{command.name} commands with parameters")
            return
        values = command.numbers(np.int64, 2 * is_unblocked, len(words)).tolist()
        if command.name == "EMORE" or (is_unblocked and command.word(1) == "NODE"):
            if self.single_elements:
                self.single_elements[-1] += values
        elif not is_unblocked:
            # An element without a number can be in no component, so any free one will do.
            label = values.pop(0) if command.name == "EN" and values else -1 - len(self.single_elements)
            self.single_elements.append([label, self.current["TYPE"], self.current["MAT"], *values])
        elif command.word(1) == "ATTR" and command.integer(2) > 0:
            self.single_elements.append([command.integer(position) for position in (8, 4, 3)])
