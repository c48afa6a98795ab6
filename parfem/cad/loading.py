"""Loading a geometry file into Gmsh as what its suffix says, and nothing beside it. Runs in a child process.

`gmsh.open` is never used. It takes any suffix that it does not know for a script's, and runs NAME.opt after NAME.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parfem.parallel.errors import InputError
from parfem.readers import isolation
from parfem.readers.faults import damaged

_FORMATS = {".step": "step", ".stp": "step", ".brep": "brep", ".iges": "iges", ".igs": "iges"}
# OpenCASCADE mends shapes as it reads them, so it gets longer than a mesh's reader.
_SECONDS_PER_MEGABYTE = 20.0
_READING = "reading"


def load(gmsh: Any, path: Path) -> list[str]:
    """Returns the files of options that a script has had Gmsh run, by merging a file that has one beside it."""
    if path.suffix.lower() == ".geo":
        return _run_script(gmsh, path)
    if (kind := _FORMATS[path.suffix.lower()]) == "brep":
        _require_whole_brep(path.read_bytes())
    seconds = isolation.BASE_SECONDS + _SECONDS_PER_MEGABYTE * path.stat().st_size / 1e6
    with isolation.stage(_READING, seconds), failure_explained("Gmsh failed to read it", "Export it again."):
        gmsh.model.occ.importShapes(str(path), highestDimOnly=False, format=kind)
        gmsh.model.occ.synchronize()
    return []


def refuse_if_unreadable(error: InputError) -> None:
    """In the parent: no other attempt can help a child that has failed while reading."""
    if isinstance(error, isolation.ChildFailed) and error.stage == _READING:
        raise damaged(f"Gmsh {error} while reading it") from None


@contextmanager
def failure_explained(what: str, cure: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f"{what}: {str(error).rstrip('.')}. {cure}") from None


def _run_script(gmsh: Any, path: Path) -> list[str]:
    gmsh.model.setFileName(str(path))
    gmsh.logger.start()
    with failure_explained("Gmsh failed to run it", "Correct the script."):
        gmsh.parser.parse(str(path))
        gmsh.model.occ.synchronize()
        gmsh.model.geo.synchronize()
    log = "\n".join(gmsh.logger.get())
    gmsh.logger.stop()
    return re.findall(r"^Info: Reading '(.*\.opt)'", log, re.MULTILINE)


def _require_whole_brep(text: bytes) -> None:
    """OpenCASCADE reads past the end of a file for ever. Each of the shapes that it announces ends in a star."""
    shapes = re.search(rb"^TShapes (\d+)", text, re.MULTILINE)
    if shapes is None or text.count(b"*", shapes.end()) < int(shapes[1]):
        raise damaged("it does not hold all its shapes")
