"""Loading a geometry file into Gmsh as what its suffix says, and nothing beside it. Runs in a child process.

`gmsh.open` is never used. It takes any suffix that it does not know for a script's, and runs NAME.opt after NAME.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from parfem.cad.names import with_quoted_names
from parfem.cad.packing import unpacked
from parfem.cad.units import iges_unit, step_unit
from parfem.mesh.curved.cad import Unit
from parfem.mesh.roots.root_mesh import MeshWarning
from parfem.parallel.errors import InputError
from parfem.readers import isolation
from parfem.readers.faults import damaged
from parfem.readers.formats import geometry_suffix
from parfem.readers.text import without_byte_order_mark

_FORMATS = {".step": "step", ".stp": "step", ".stpz": "step", ".brep": "brep", ".iges": "iges", ".igs": "iges"}
# OpenCASCADE mends shapes as it reads them, so it gets longer than a mesh's reader.
_SECONDS_PER_MEGABYTE = 20.0
_READING = "reading"


class Loaded(NamedTuple):
    unit: Unit | None
    warnings: list[MeshWarning]


def load(gmsh: Any, path: Path) -> Loaded:
    if (suffix := geometry_suffix(path)) == ".geo":
        return Loaded(None, _run_script(gmsh, path))
    kind, stored = _FORMATS[suffix or ""], path.read_bytes()
    text, loaded = without_byte_order_mark(unpacked(stored)), Loaded(None, [])
    if kind == "brep":
        _require_whole_brep(text)
    seconds = isolation.BASE_SECONDS + _SECONDS_PER_MEGABYTE * len(text) / 1e6
    with isolation.stage(_READING, seconds):
        if kind == "step":
            text, warnings = with_quoted_names(text)
            loaded = Loaded(step_unit(text), warnings)
        elif kind == "iges":
            loaded = Loaded(iges_unit(text), [])
        source = path if text == stored else _copy(path, text, kind)
        with failure_explained("Gmsh failed to read it", "Export it again."):
            gmsh.model.occ.importShapes(str(source), highestDimOnly=False, format=kind)
            gmsh.model.occ.synchronize()
    return loaded


def _copy(path: Path, text: bytes, kind: str) -> Path:
    """In the child's scratch folder. An assembly may keep its parts in the files beside it."""
    folder = Path(tempfile.mkdtemp())
    copy = folder / f"{folder.name}.{kind}"
    copy.write_bytes(text)
    if b"DOCUMENT_FILE" in text:
        for beside in path.absolute().parent.iterdir():
            (folder / beside.name).symlink_to(beside)
    return copy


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


def _run_script(gmsh: Any, path: Path) -> list[MeshWarning]:
    gmsh.model.setFileName(str(path))
    gmsh.logger.start()
    with failure_explained("Gmsh failed to run it", "Correct the script."):
        gmsh.parser.parse(str(path))
        gmsh.model.occ.synchronize()
        gmsh.model.geo.synchronize()
    log = "\n".join(gmsh.logger.get())
    gmsh.logger.stop()
    return [
        MeshWarning("gmsh-options", f"as it merges a file, Gmsh has also run {name}; if that is not meant, remove it")
        for name in re.findall(r"^Info: Reading '(.*\.opt)'", log, re.MULTILINE)
    ]


def _require_whole_brep(text: bytes) -> None:
    """OpenCASCADE reads past the end of a file for ever. Each of the shapes that it announces ends in a star."""
    shapes = re.search(rb"^TShapes (\d+)", text, re.MULTILINE)
    if shapes is None or text.count(b"*", shapes.end()) < int(shapes[1]):
        raise damaged("it does not hold all its shapes")
