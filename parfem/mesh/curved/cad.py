"""A part's CAD model, and the nearest points on its faces and edges. Not collective."""

from __future__ import annotations

import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from parfem.mesh.curved.analytic import Projector
from parfem.mesh.curved.gmsh_library import started_gmsh
from parfem.mesh.curved.projection import projector

# The set of the model's vertices, which never move.
CAD_POINTS = "(CAD points)"


@dataclass(frozen=True)
class Unit:
    """The unit of length of a STEP or IGES file, from which it is converted to millimetres."""

    name: str  # in the plural
    millimetres: float


@dataclass(frozen=True)
class CadEntity:
    """An edge or a face. Its facets or edges in a mesh form the set `set_name`."""

    dim: int
    tag: int  # its number in the user's file
    stored_tag: int  # its number in the model's `brep`
    kind: str  # such as "plane", "cylinder", "line" or "spline"
    radius: float | None = None
    measure: float | None = None  # Gmsh's built-in kernel cannot measure
    # The tags of an edge's faces that have been joined across a misfit. It may lie off them by that, so they win.
    follows: Sequence[int] = ()

    @property
    def name(self) -> str:
        return f"{('curve', 'surface')[self.dim - 1]}_{self.tag}"

    @property
    def set_name(self) -> str:
        return f"(CAD {self.name})"

    @property
    def flat(self) -> bool:
        return self.kind in ("line", "plane")


@dataclass(frozen=True, eq=False)
class CadModel:
    """`brep` is the model in OpenCASCADE's format, compressed. The mesh's coordinates are `scale` times the model's."""

    brep: bytes
    entities: tuple[CadEntity, ...]
    scale: float = 1.0
    height: float = 0.0  # the z of a plane model
    unit: Unit | None = None
    _projectors: dict[int, Projector] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return CadModel, (self.brep, self.entities, self.scale, self.height, self.unit)

    @property
    def curved(self) -> bool:
        return not all(entity.flat for entity in self.entities)

    def nearest(self, entities: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The point nearest to each of `x (points, dim)` on the entity with that place in `entities`.

        A point beside a plane, cylinder, cone, sphere or torus, or beyond the end of a line or arc, lands on its
        continuation. On a spline it stays within the range of parameters that the entity uses.
        """
        if not len(x):
            return x
        points = self._in_model(x)
        order = np.argsort(entities, kind="stable")
        with self.opened() as model:
            for rows in np.split(order, np.flatnonzero(np.diff(entities[order])) + 1):
                entity = self.entities[number := int(entities[rows[0]])]
                faces = (
                    [n for n, each in enumerate(self.entities) if each.dim == 2 and each.tag in entity.follows]
                    if entity.follows
                    else []
                )
                for guide in (number, *faces):
                    points[rows] = self._projector(model, guide).feet(points[rows])[0]
        return self.scale * points[:, : x.shape[1]]

    def normals(self, number: int, x: np.ndarray) -> np.ndarray:
        """Normals of any length and sign `(points, dim)` at points `x` on a face, or on an edge of a plane model."""
        entity = self.entities[number]
        with self.opened() as model:
            parameters = self._projector(model, number).feet(self._in_model(x))[1].ravel()
            if entity.dim == 2:
                return model.getNormal(entity.stored_tag, parameters).reshape(-1, 3)
            return model.getDerivative(1, entity.stored_tag, parameters).reshape(-1, 3)[:, 1::-1] * [1, -1]

    def contains(self, number: int, x: np.ndarray) -> np.ndarray:
        """Flags of the points `x` on an entity that lie within its rim."""
        entity = self.entities[number]
        if not len(x):
            return np.zeros(0, bool)
        with self.opened() as model:
            parameters = self._projector(model, number).feet(self._in_model(x))[1]
            return np.array([model.isInside(entity.dim, entity.stored_tag, each, True) for each in parameters], bool)

    def _projector(self, model: Any, number: int) -> Projector:
        if number not in self._projectors:
            self._projectors[number] = projector(model, self.entities[number].dim, self.entities[number].stored_tag)
        return self._projectors[number]

    def _in_model(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([x / self.scale, np.full((len(x), 3 - x.shape[1]), self.height)])

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Gmsh's `model`, set to this one. A script's own Gmsh session is left as it was."""
        gmsh, name = started_gmsh(), f"parfem {len(self.brep)} {zlib.crc32(self.brep)}"
        earlier, terminal = gmsh.model.getCurrent(), gmsh.option.getNumber("General.Terminal")
        gmsh.option.setNumber("General.Terminal", 0)
        try:
            if name not in gmsh.model.list():
                for other in [other for other in gmsh.model.list() if other.startswith("parfem ")]:
                    gmsh.model.setCurrent(other)
                    gmsh.model.remove()
                load_brep(gmsh, name, self.brep)
            gmsh.model.setCurrent(name)
            yield gmsh.model
        finally:
            if earlier in gmsh.model.list():
                gmsh.model.setCurrent(earlier)
            gmsh.option.setNumber("General.Terminal", terminal)


def load_brep(gmsh: Any, name: str, brep: bytes) -> None:
    """Add a Gmsh model of this name."""
    gmsh.model.add(name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.brep")
        path.write_bytes(zlib.decompress(brep))
        gmsh.model.occ.importShapes(str(path), highestDimOnly=False)
    gmsh.model.occ.synchronize()
