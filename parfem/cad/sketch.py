"""A rough picture of a model that cannot be meshed: its edges, and as many of its faces as Gmsh manages."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parfem.cad.flaws import outline_of
from parfem.cad.loading import load
from parfem.cad.opening import diagonal, set_options
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.readers import isolation
from parfem.readers.faults import machine_memory

_SECONDS = 60.0
_SIZES = {"Mesh.MeshSizeMin": 0.01, "Mesh.MeshSizeMax": 0.05}  # of the diagonal
_ROUGH = {"Mesh.MeshSizeFromCurvature": 12, "Mesh.LcIntegrationPrecision": 1e-3, "Mesh.MeshSizeFactor": 1}
_PLAIN_TRIANGLES = {"Mesh.Algorithm": 1, "Mesh.ElementOrder": 1, "Mesh.RecombineAll": 0}
_CARRY_ON = {"General.AbortOnError": 0, "Mesh.MaxRetries": 1}


@dataclass(frozen=True)
class Sketch:
    edges: np.ndarray  # (curves, points, 3)
    triangles: np.ndarray  # (triangles, 3, 3)


def sketch_of(path: Path) -> Sketch:
    """Without faces if those crash Gmsh, and empty if the edges do too."""
    for with_faces in (True, False):
        try:
            return isolation.call_in_child("cad.sketch.drawn", (path, with_faces), _SECONDS, machine_memory() // 2)
        except isolation.ChildFailed:
            continue
    return Sketch(np.empty((0, 2, 3)), np.empty((0, 3, 3)))


def drawn(path: Path, with_faces: bool) -> Sketch:
    """Runs in a child process."""
    gmsh = started_gmsh()
    load(gmsh, path)
    model, length = gmsh.model, diagonal(gmsh)
    set_options(
        gmsh, {name: fraction * length for name, fraction in _SIZES.items()} | _ROUGH | _PLAIN_TRIANGLES | _CARRY_ON
    )
    model.mesh.clear()
    if with_faces:
        model.mesh.generate(2)
    triangles = model.mesh.getNodesByElementType(2, returnParametricCoord=False)[1].reshape(-1, 3, 3)
    return Sketch(outline_of(model, model.getEntities(1)), triangles)
