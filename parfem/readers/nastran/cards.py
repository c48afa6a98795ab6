"""The bulk data of a Nastran deck as arrays of fields, from small, large and free field formats."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.includes import Includes
from parfem.readers.text import decode, parse_numbers, read_lines

_COMMENT = re.compile(rb"\$.*")
_OPTISTRUCT_COMMENT = re.compile(rb"\n[ \t]*(?://|#).*")
# HyperMesh says in a comment which component the next elements are in. As a card, that keeps its place among them.
_COMPONENT = re.compile(rb"\n\$HMCOMP +ID +(\d+).*")
_NOTE = re.compile(rb"\$HM(?:NAME|SET) .*|\$HMMOVE .*(?:\n\$[ \d][ \dTHRU]*(?=\n))*")
_GRID = re.compile(rb"\n[ \t]*GRID\b")
_INCLUDE = re.compile(rb"""\n[ \t]*INCLUDE[ \t]*(?:'([^']*)'|"([^"]*)"|(\S+))""", re.I)
_BEGIN = re.compile(rb"\n[ \t]*BEGIN[ \t]+BULK.*")
_END = re.compile(rb"\n[ \t]*ENDDATA")
_SUPERELEMENT = re.compile(rb"\n[ \t]*BEGIN\b")
_SIGN_OF_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[-+])")
_FIELD = "S32"


class Cards:
    """All data fields in one array, with each card's name and span.

    `control` is the text before the bulk data, and `notes` that of HyperMesh's comments.
    """

    def __init__(self, path: Path) -> None:
        notes: list[bytes] = []
        self.control, bulk = _control_and_bulk(_expanded(Includes(path), (path,), notes).upper())
        self.notes = b"\n".join(notes)
        lines = [line.expandtabs(8) for line in bulk.split(b"\n") if line.strip()]
        heads, fields, counts = _split(lines)
        opens = np.char.isalpha(heads.astype("S1"))
        self.fields = np.append(fields[np.arange(8) < counts[:, None]], b"")
        self.names = np.char.rstrip(heads[opens], b"* ")
        self.starts = (np.cumsum(counts) - counts)[opens]
        self.ends = np.append(self.starts[1:], counts.sum())[: len(self.starts)]
        self.counts = Counter(name.decode("latin-1") for name in self.names.tolist())

    def places(self, name: str) -> np.ndarray:
        """The positions among all cards of those called `name`."""
        return np.flatnonzero(self.names == name.encode()) if name in self.counts else np.empty(0, np.int64)

    def each(self, name: str) -> list[list[bytes]]:
        """All the fields of each card called `name`."""
        return [self.fields[self.starts[card] : self.ends[card]].tolist() for card in self.places(name)]

    def table(self, name: str, width: int) -> np.ndarray:
        """The first `width` fields `(cards, width)` of the cards called `name`. Absent fields are blank."""
        chosen = self.places(name)
        positions = self.starts[chosen, None] + np.arange(width)
        return self.fields[np.where(positions < self.ends[chosen, None], positions, -1)]


def numbers(fields: np.ndarray, dtype: type) -> np.ndarray:
    """The fields' values, with zero for a blank. A real may leave out its E, as in 1.5-3."""
    if (np.char.str_len(fields) == np.dtype(_FIELD).itemsize).any():
        raise InputError("a number is too long for a field. Write it with at most 17 digits.")
    text = b" ".join(np.where(fields == b"", b"0", fields).ravel().tolist())
    if dtype is float:
        text = _SIGN_OF_BARE_EXPONENT.sub(b"E", text.replace(b"D", b"E"))
    values = parse_numbers(text, dtype)
    if len(values) != fields.size:
        raise InputError("a field holds two numbers. Align the fields to 8 columns, or separate them by commas.")
    return values.reshape(fields.shape)


def _control_and_bulk(text: bytes) -> tuple[bytes, bytes]:
    if not _GRID.search(text):
        raise InputError(
            "there are no GRID cards, so this is no Nastran mesh (other programs also use the suffix .dat). Give the "
            "deck that holds or includes the mesh, or export it in a supported format."
        )
    begin = _BEGIN.search(text)
    control, text = (text[: begin.start()], text[begin.end() :]) if begin else (b"", text)
    end = _END.search(text)
    if begin and not end:
        raise InputError("BEGIN BULK has no ENDDATA. If the deck is whole, add that line; if not, copy it again.")
    text = text[: end.start()] if end else text
    if _SUPERELEMENT.search(text):
        raise InputError("superelements and modules (a second BEGIN) are not supported. Export one flat model.")
    if b"\n=" in text:
        raise InputError("cards replicated with = are not supported. Export the deck with every card written out.")
    return control, text


def _expanded(includes: Includes, chain: tuple[Path, ...], notes: list[bytes]) -> bytes:
    def included(line: re.Match[bytes]) -> bytes:
        name = decode(b"".join(piece.strip() for piece in (line[1] or line[2] or line[3] or b"").splitlines()))
        return _expanded(includes, (*chain, includes.find(name, chain)), notes)

    text = b"\n" + read_lines(chain[-1])
    notes += _NOTE.findall(text)
    text = _COMMENT.sub(b"", _COMPONENT.sub(rb"\nHMCOMP,\1", _OPTISTRUCT_COMMENT.sub(b"", text)))
    return _INCLUDE.sub(included, text)


def _split(lines: list[bytes]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's first field, its data fields `(lines, 8)`, and how many those are: 4 in large format, else 8."""
    lines = [piece for line in lines for piece in _folded(line)]
    columns = np.array(lines, "S72").view("S1").reshape(-1, 72)
    heads = np.ascontiguousarray(columns[:, :8]).view("S8").ravel()
    data = np.ascontiguousarray(columns[:, 8:])
    fields = data.view("S8").astype(_FIELD)
    large = np.char.find(heads, b"*") >= 0
    fields[large, :4] = data[large].view("S16")
    free = np.flatnonzero((columns == b",").any(axis=1))
    if len(free):
        words = np.array([(lines[i].replace(b" ", b"") + b"," * 9).split(b",")[:9] for i in free], _FIELD)
        heads[free], fields[free] = words[:, 0], words[:, 1:]
    heads = np.char.strip(heads)
    return heads, np.char.strip(fields), np.where(np.char.find(heads, b"*") >= 0, 4, 8)


def _folded(line: bytes) -> list[bytes]:
    """A free-field line may run on past its tenth field, in place of a continuation line."""
    if line.count(b",") < 9:
        return [line]
    words = line.rstrip(b", ").split(b",")
    if len(words) < 10 or (len(words) == 10 and not words[9].strip()[:1].isdigit()):
        return [line]
    return [b",".join([words[0] if i == 1 else b"+", *words[i : i + 8]]) for i in range(1, len(words), 8)]
