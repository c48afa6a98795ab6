"""What the process that meshes a geometry file is asked. It can be asked before the solver has loaded."""

from pathlib import Path
from typing import Any

from parfem.cad.fits import Closing
from parfem.cad.sizes import Sizing
from parfem.readers.faults import machine_memory

FIRST_ATTEMPT_SECONDS = 3600.0


def meshing_request(
    path: Path, closing: Closing, sizing: Sizing, order: int | None, seconds: float = FIRST_ATTEMPT_SECONDS
) -> tuple[str, tuple[Any, ...], float, int]:
    return "cad.mesher.mesh_once", (path, closing, sizing, order), seconds, machine_memory() // 2
