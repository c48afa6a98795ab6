"""Turns whatever goes wrong in a reader into an `InputError` that says where."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from parfem.parallel import host
from parfem.parallel.errors import InputError, ParfemError

EXPORT_AGAIN = "The file is cut short or damaged: export or copy it again."
TRY_ANOTHER_FORMAT = (
    "If the file opens in the program that wrote it, export it in another format, such as Gmsh's or Abaqus's; if not, "
    "export or copy it again."
)
# What libraries say when data ends early or fails its own checks.
_SIGNS_OF_DAMAGE = re.compile(
    r"ParseError|EOFError|truncated|cannot reshape|buffer size must|Incorrect padding|while decompressing|checksum"
)


def machine_memory() -> int:
    """In bytes, or the lower limit that this process runs under."""
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *host.memory_limits().values()])


def damaged(what: str) -> InputError:
    return InputError(f"{what}. {EXPORT_AGAIN}")


def require_data(needed: int, left: int) -> None:
    """Check a count that a file announces before anything of that size is made."""
    if not 0 <= needed <= left:
        raise damaged("there is less data than the counts announce")


@contextmanager
def reading(place: object = None) -> Iterator[None]:
    """Raise any failure of the block as an `InputError` whose message starts with `place`."""
    prefix = "" if place is None else f"{place}: "
    try:
        yield
    except InputError as error:
        error.args = (f"{prefix}{error}",)
        raise error from error.__cause__
    except ParfemError:
        raise
    except MemoryError as error:
        raise InputError(
            f"{prefix}reading needs more memory than there is. Unless the mesh is that large, a count in the file is "
            "damaged: export it again."
        ) from error
    except PermissionError as error:
        raise InputError(f"{prefix}permission to read is denied. Change the file's permissions.") from error
    except (Exception, SystemExit) as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(":")
        if _SIGNS_OF_DAMAGE.search(detail):
            raise damaged(f"{prefix}the contents do not follow the format ({detail})") from error
        raise InputError(f"{prefix}parfem cannot follow the contents ({detail}). {TRY_ANOTHER_FORMAT}") from error
