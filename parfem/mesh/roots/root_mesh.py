"""A whole mesh as a file holds it. It lives on one rank, and only until it is scattered."""

from dataclasses import dataclass, field

import numpy as np

from parfem.mesh.curved.cad import CadModel
from parfem.mesh.joints import Joint

# Cell types by their meshio names: the shape, and how many of the nodes are corners.
CELL_TYPES = {
    "triangle": ("triangle", 3),
    "triangle6": ("triangle", 3),
    "quad": ("quadrilateral", 4),
    "quad8": ("quadrilateral", 4),
    "quad9": ("quadrilateral", 4),
    "tetra": ("tetrahedron", 4),
    "tetra10": ("tetrahedron", 4),
    "hexahedron": ("hexahedron", 8),
    "hexahedron20": ("hexahedron", 8),
    "hexahedron27": ("hexahedron", 8),
}


@dataclass(frozen=True)
class CellBlock:
    """Cells of one of the `CELL_TYPES`. `nodes` is `(cells, nodes)`, in VTK's node order and either orientation."""

    cell_type: str
    nodes: np.ndarray


@dataclass(frozen=True)
class MeshSet:
    """A named set of cells, facets, edges or points. One name may be used once in each dimension.

    A set of cells has `members` of shape `(size,)`, which count through the blocks in order. Any other set has
    `(size, corners)`: the corner points of each member, in any order. A `node_set` has dimension 0 and stands for the
    facets, edges and points that its nodes cover.
    """

    name: str
    dimension: int
    members: np.ndarray
    node_set: bool = False


@dataclass(frozen=True)
class MeshedSolid:
    """A solid of a CAD model, with its volume there and in a mesh of curved cells."""

    name: str
    parts: tuple[str, ...]  # its names in an assembly; where two parts overlap, both
    cad_measure: float | None
    measure: float
    shared_by: tuple[str, ...] = ()  # if it is where two solids overlap: the largest piece of each

    @property
    def error(self) -> float:
        return abs(self.measure / self.cad_measure - 1) if self.cad_measure else 0.0


@dataclass(frozen=True)
class Misfit:
    """Two CAD faces that nearly fit. If they have been joined, they are now the `faces` with these sets."""

    gaps: tuple[float, float]  # the least and the greatest
    area: float
    at: list[float]
    formula: str  # of the gap
    faces: tuple[str, ...]
    solids: tuple[str, ...] = ()


def solid_title(name: str, parts: tuple[str, ...]) -> str:
    return f"{name} ({', '.join(parts)})" if parts else name


@dataclass(frozen=True)
class MeshWarning:
    """A reason to doubt that the mesh is what its file means, with the `code` of its warning."""

    code: str
    message: str


@dataclass(frozen=True)
class Split:
    """The file's own cells, where some had to be cut into simplices. Those come last in the mesh.

    `cells` has their corners, with wedges and pyramids as hexahedra that repeat some. `parents` has one of them for
    each cell of the mesh.
    """

    cells: list[CellBlock]
    parents: np.ndarray
    cell_types: dict[str, int]
    cut_types: dict[str, int]
    needs_curves: bool = False  # whether some simplex is inside out when its sides are straight


@dataclass(frozen=True)
class RootMesh:
    """`points` is `(points, dim)` with dim 2 or 3; some may be unused. `blocks` hold the top-dimension cells only.

    With a `cad` model, `cad_sets` has the facets, edges and points on its entities, and `solids` its solids.
    """

    points: np.ndarray
    blocks: list[CellBlock]
    sets: list[MeshSet] = field(default_factory=list)
    cad: CadModel | None = None
    cad_sets: list[MeshSet] = field(default_factory=list)
    solids: list[MeshedSolid] = field(default_factory=list)
    split: Split | None = None
    file_points: int | None = None  # how many of the points the file has, if more were made
    warnings: list[MeshWarning] = field(default_factory=list)
    solid_of: np.ndarray | None = None  # each cell's place among the `solids`
    misfits: list[Misfit] = field(default_factory=list)
    joints: tuple[Joint, ...] = ()
    twins: np.ndarray | None = None  # if it is cut along joints: for each point, a number that its copies share

    @property
    def dim(self) -> int:
        return self.points.shape[1]
