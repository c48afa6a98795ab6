"""Numbers and names out of text, a whole block at a time."""

import codecs
import re
import warnings
from pathlib import Path

import numpy as np

from parfem.parallel.errors import InputError

_NOT_AN_INTEGER = re.compile(rb"(?<!\S)(?![-+]?\d+(?!\S))\S+")
_NOT_A_REAL = re.compile(rb"(?<!\S)(?![-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf)(?!\S))\S+", re.I)
_CORRECT_IT = "Correct it, or export the mesh again."
# For `bytes.translate`: Fortran writes 1.5e3 as 1.5D3.
PLAIN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


def read_bytes(path: Path) -> bytes:
    return without_byte_order_mark(path.read_bytes())


def without_byte_order_mark(data: bytes) -> bytes:
    """UTF-16 is turned into UTF-8."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def read_lines(path: Path) -> bytes:
    """A text file's bytes, with its lines ended as on Unix."""
    text = read_bytes(path)
    return (text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text).rstrip(b"\x1a")


def decode(name: bytes) -> str:
    """A name without its padding. What is not UTF-8 is taken for the Western Windows code page."""
    name = name.partition(b"\0")[0].strip()
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def parse_numbers(text: bytes, dtype: type) -> np.ndarray:
    """All the numbers of `text`, which holds nothing else but white space."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings():
            # Older numpy only warns when it stops early.
            warnings.simplefilter("error")
            return np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        found = (_NOT_AN_INTEGER if dtype is np.int64 else _NOT_A_REAL).search(text)
        word = decode(found.group()[:40]) if found else "a word"
        cure = "Write decimal points, not commas." if re.fullmatch(r"-?\d+,\d\S*", word) else _CORRECT_IT
        raise InputError(f"{word!r} is not a {'whole ' * (dtype is np.int64)}number. {cure}") from None


def parse_lines(text: bytes, dtype: type) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers of `text`, and for each line that is not blank the index of its first number and their count."""
    values = parse_numbers(text, dtype)
    characters = np.frombuffer(b"\n" + text + b"\n", np.uint8)
    blank = characters <= ord(" ")
    words = np.flatnonzero(blank[:-1] > blank[1:])
    if len(words) != len(values):
        raise InputError("some numbers are incomplete or run together. Correct them, or export the mesh again.")
    bounds = np.searchsorted(words, np.flatnonzero(characters == ord("\n")))
    counts = np.diff(bounds)
    return values, bounds[:-1][counts > 0], counts[counts > 0]


def record_starts(lengths: np.ndarray) -> tuple[np.ndarray, int]:
    """Where records start that follow each other from 0, and where the last one ends.

    `lengths` has the length that a record would have at each place. One that is not positive ends the walk.
    """
    starts, at, view = [], 0, np.ascontiguousarray(lengths, np.int64).data
    while at < len(view) and view[at] > 0:
        starts.append(at)
        at += view[at]
    return np.array(starts, np.int64), at


def whole_numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        wrong = ~(np.abs(values) < 2**53) | (values != np.floor(values))
        if wrong.any():
            raise InputError(f"{values[wrong][0]} stands where a whole number belongs. {_CORRECT_IT}")
    return values.astype(np.int64, copy=False)
