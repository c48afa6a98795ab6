"""The lines and arrays of a legacy VTK file, read alike from text and from binary."""

import re
from functools import cached_property

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged, require_data
from parfem.readers.text import decode, parse_numbers

_LINE = re.compile(rb"\s*([^\n]*)\n?")
_END_OF_METADATA = re.compile(rb"\n[ \t\r]*\n|\Z")
# As binary files hold them. vtkIdType has 32 bits there.
_TYPES = {
    **{"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8"},
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "long_long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4"},
    **{"unsigned_long": "u8", "unsigned_long_long": "u8", "vtkidtype": "i4", "bit": "u1"},
    **{f"vtktype{kind}{bits}": f"{kind[0]}{bits // 8}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)},
}


class Stream:
    def __init__(self, data: bytes) -> None:
        header = re.match(rb"\s*# *vtk DataFile.*\n.*\n\s*(ASCII|BINARY)", data, re.I)
        if not header:
            raise InputError("it does not start as a legacy VTK file does. If it is XML, give it the suffix .vtu.")
        self.data, self.at, self.is_binary = data, header.end(), header[1].upper() == b"BINARY"

    def words(self) -> list[str]:
        """Those of the next line that is not blank, or none at the end. Metadata is passed over."""
        while True:
            line = _LINE.match(self.data, self.at)
            assert line
            words, self.at = decode(line[1][:1024]).split(), line.end()
            if words != ["METADATA"]:
                return words
            self.at = next(_END_OF_METADATA.finditer(self.data, line.end(1))).end()

    def take(self, keyword: str) -> list[str] | None:
        """The next line's words, if it starts with the `keyword`. Otherwise nothing is read."""
        before, words = self.at, self.words()
        if words and words[0].upper() == keyword:
            return words
        self.at = before
        return None

    def array(self, count: int, kind: str) -> np.ndarray:
        """Strings are passed over, and bits become booleans."""
        kind = kind.lower()
        if kind in ("string", "utf8_string", "variant"):
            self._skip_strings(count, self.is_binary and kind != "variant")
            return np.empty(0)
        if kind not in _TYPES:
            raise InputError(f"arrays of type {kind[:40]} are not supported. Save the mesh without them.")
        dtype = np.dtype(f">{_TYPES[kind]}")
        if not self.is_binary:
            values = self._numbers(count, float if dtype.kind == "f" else np.int64)
        elif kind == "bit":
            values = np.unpackbits(np.frombuffer(self._bytes(-(-count // 8)), np.uint8))[:count]
        else:
            values = np.frombuffer(self._bytes(count * dtype.itemsize), dtype)
        return values.astype(bool if kind == "bit" else dtype.newbyteorder("=") if dtype.kind == "f" else np.int64)

    def count_before(self, keyword: bytes, most: int) -> int:
        """How many numbers a text file has before the `keyword`, if those are fewer than `most`."""
        if self.is_binary or (end := self.data.find(keyword, self.at)) < 0:
            return most
        return min(most, int(np.diff(np.searchsorted(self._word_ends, [self.at, end], side="right"))[0]))

    def _bytes(self, count: int) -> bytes:
        require_data(count, len(self.data) - self.at)
        self.at += count
        return self.data[self.at - count : self.at]

    @cached_property
    def _word_ends(self) -> np.ndarray:
        blank = np.frombuffer(self.data + b" ", np.uint8) <= ord(" ")
        return 1 + np.flatnonzero(blank[:-1] < blank[1:])

    def _numbers(self, count: int, dtype: type) -> np.ndarray:
        first = int(np.searchsorted(self._word_ends, self.at, side="right"))
        require_data(count, len(self._word_ends) - first)
        values = parse_numbers(self._bytes(int(self._word_ends[first + count - 1]) - self.at if count else 0), dtype)
        if len(values) != count:
            raise damaged("some numbers are incomplete or run together")
        return values

    def _skip_strings(self, count: int, with_lengths: bool) -> None:
        require_data(count, len(self.data) - self.at)
        for _ in range(count):
            if with_lengths:
                # The first two bits say how many bytes the length takes.
                (first,) = self._bytes(1)
                self._bytes(int.from_bytes(bytes([first & 63]) + self._bytes((8 >> (first >> 6)) - 1), "big"))
            else:
                self.at = self.data.find(b"\n", self.at) + 1 or len(self.data)
