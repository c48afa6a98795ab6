"""Writing files so that a crash or a full disk never leaves half of one under its name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parfem.parallel.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals within the block into a message about `path`."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"cannot write {path}: {reason}; free some space, or choose another --output") from None


def partial_name(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def publish(path: Path, durable: bool = False) -> None:
    """Give the finished partial file its real name. If `durable`, both reach the disk before this returns."""
    if durable:
        _sync(partial_name(path))
    os.replace(partial_name(path), path)
    if durable:
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_text(path: Path, text: str, durable: bool = False) -> None:
    """Write a text file atomically. Not collective."""
    with writing(path):
        try:
            partial_name(path).write_text(text, encoding="utf-8", newline="")
            publish(path, durable)
        except OSError:
            with suppress(OSError):
                partial_name(path).unlink()
            raise


def printable(text: object) -> str:
    """A user's text with escapes in place of the characters that a terminal would obey or XML would refuse."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))
