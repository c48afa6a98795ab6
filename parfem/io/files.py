"""Writing files so that a crash or a full disk never leaves half of one under its name, and printing safely."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from parfem.parallel.errors import InputError

_CURES = {
    errno.ENOSPC: "free some space, or choose another --output",
    errno.EDQUOT: "delete files or ask for a larger quota, or choose another --output",
    errno.EFBIG: "raise the limit on a file's size (ulimit -f), or choose another --output",
    **dict.fromkeys((errno.EIO, errno.ESTALE), "try again when the file system is well, or choose another --output"),
}
# Any other answer to a sync says that the file system offers none, and not that data are lost.
_LOSSES = (errno.EIO, errno.ENOSPC, errno.EDQUOT, errno.ESTALE)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals within the block into a message about `path`."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        cure = _CURES.get(error.errno or 0, "choose another --output")
        raise InputError(f"cannot write {path}: {reason}; {cure}") from None


def partial_name(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def publish(path: Path, durable: bool = False) -> None:
    """Give the finished partial file its real name. If `durable`, both reach the disk before this returns."""
    if durable:
        sync(partial_name(path))
    os.replace(partial_name(path), path)
    if durable:
        sync(path.parent)


def sync(path: Path) -> None:
    """Force a file or folder to the disk, if its file system can."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in _LOSSES:
            raise


def replace_text(path: Path, text: str | Iterable[str], durable: bool = False) -> None:
    """Write a text, or its parts as they come, atomically. Not collective."""
    with writing(path):
        try:
            with partial_name(path).open("w", encoding="utf-8", newline="") as stream:
                stream.writelines([text] if isinstance(text, str) else text)
            publish(path, durable)
        except OSError:
            with suppress(OSError):
                partial_name(path).unlink()
            raise


def discard_printing(stream: TextIO) -> None:
    """After a broken pipe, which would fail every later print and the last flush as well."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def heard_or_not(stream: TextIO) -> Iterator[None]:
    """For printing that a run can do without, once its reader has left, as `head` does, or its terminal has closed."""
    try:
        yield
    except OSError:
        discard_printing(stream)


def printable(text: object) -> str:
    """A user's text with escapes in place of the characters that a terminal would obey or XML would refuse."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))
