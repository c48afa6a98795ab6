"""An archive as a list of commands, and the tables in fixed columns that follow some of them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged
from parfem.readers.text import PLAIN_EXPONENTS, decode, parse_numbers, read_lines

_COMMAND = re.compile(rb"\n[ \t]*([A-Za-z/*][^\n!]*)")
# A dollar sign parts the commands of one line, but not in a text that is quoted or takes the rest of the line.
_ONE_COMMAND = re.compile(r"\s*(?:/(?:COM|TIT|STI)|C\*\*\*).*|(?:'[^']*'|[^$])+", re.IGNORECASE)
_FORMAT = re.compile(rb"[^\n]*\n[ \t]*\(([^\n]*)\)[^\n]*")
_COLUMNS = re.compile(r"(\d{0,2})([IEFGDA])(\d{1,2})(?:\.\d+(?:E\d)?)?")
_END_OF_TABLE = re.compile(rb"\n[ \t]*(?:-1[ \t]*(?=\n)|[A-Za-z/*!])")


@dataclass(frozen=True)
class Command:
    """`name` and `fields` are in capitals. A block has the `widths` of its columns, and its `lines`."""

    name: str
    fields: list[str]
    line: int
    widths: list[int]
    lines: list[bytes]
    text: str

    @property
    def place(self) -> str:
        return f"line {self.line} ({self.name[:40]})"

    def word(self, position: int) -> str:
        return self.fields[position] if position < len(self.fields) else ""

    def integer(self, position: int) -> int:
        return int(self.numbers(np.int64, position, position + 1)[0])

    def numbers(self, dtype: type, start: int, stop: int) -> np.ndarray:
        """A blank field is zero."""
        text = " ".join(self.word(position).replace(" ", "") or "0" for position in range(start, stop))
        return parse_numbers(text.encode().translate(PLAIN_EXPONENTS), dtype)

    def table(self, dtype: type, columns: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The first `columns` of the block, with zero for a blank, and how many fields each line has."""
        widths = np.array(self.widths[:columns])
        ends = np.cumsum(widths)
        characters = np.array(self.lines, f"S{ends[-1]}").view(np.uint8).reshape(-1, ends[-1])
        given = np.logical_or.reduceat(characters > ord(" "), ends - widths, axis=1)
        # Numbers may fill their columns, so blanks go between them.
        spaced = np.insert(np.maximum(characters, ord(" ")), ends, ord(" "), axis=1)
        values = parse_numbers(spaced.tobytes().translate(PLAIN_EXPONENTS), dtype)
        if len(values) != given.sum():
            raise InputError("its numbers do not stand in the columns that its format gives. Export it again.")
        table: np.ndarray = np.zeros(given.shape, dtype)
        table[given] = values
        return table, (given * np.arange(1, len(widths) + 1)).max(axis=1)


def read_commands(path: Path) -> Iterator[Command]:
    text = b"\n" + read_lines(path) + b"\n"
    at, counted, line = 0, 0, 0
    while found := _COMMAND.search(text, at):
        at, line, counted = found.end(), line + text.count(b"\n", counted, found.start(1)), found.start(1)
        *others, last = (_command(each, line) for each in _ONE_COMMAND.findall(decode(found[1]).rstrip("$ \t")))
        yield from others
        if (name := last.name) in ("NBLOCK", "EBLOCK", "CMBLOCK", "ETBLOCK"):
            layout, end = _FORMAT.match(text, at), None
            if layout:
                end = _END_OF_TABLE.search(text, layout.end())
            if not layout or (end is None and name != "CMBLOCK"):
                raise damaged(f"line {line}: the {name} has no {'end' if layout else 'format'}")
            widths, at = _widths(decode(layout[1]), line + 1), end.start() if end else len(text)
            lines = [each for each in text[layout.end() : at].split(b"\n") if each.strip()]
            last = replace(last, widths=widths, lines=lines)
        yield last


def _command(text: str, line: int) -> Command:
    name, *fields = (word.strip() for word in text.upper().split(","))
    return Command(name, fields, line, [], [], text)


def _widths(layout: str, line: int) -> list[int]:
    """Of a Fortran format such as 3i9,6e21.13e3."""
    found = [_COLUMNS.fullmatch(part.strip().upper().removeprefix("1P")) for part in layout.split(",")]
    widths = [int(each[3]) for each in found if each for _ in range(int(each[1] or 1))]
    if not (all(found) and 0 < len(widths) < 100 and all(widths)):
        raise InputError(f"line {line}: the format ({layout[:40]}) is not supported. Write the file with CDWRITE.")
    return widths
