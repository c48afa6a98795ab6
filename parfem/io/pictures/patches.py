"""A mesh's faces as triangles, in patches that are alike in their face, their sets and their bodies."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from parfem.io.face_list import FacesOf
from parfem.io.pictures.drawing import INK, averaged, brightness, raster_of, shown_lines
from parfem.io.pictures.raster import camera
from parfem.io.pictures.surface import Surface
from parfem.mesh.roots.adjacency import Adjacency
from parfem.mesh.roots.node_sets import covered_sets, entity_keys
from parfem.mesh.roots.root_mesh import RootMesh, solid_title
from parfem.readers.raw_mesh import group_by

NO_FACE, INSIDE = -1, -2  # too small to be listed; the cells of a plane mesh
# A plane mesh's curves are ribbons of this fraction of its size, so that one can point at them.
_RIBBON = 0.014
_LABEL_SIZE, _LEAST_PIXELS_OF_A_LABEL = (130, 36), 600
# The triangles of a plane cell with this many nodes, in VTK's order.
_TRIANGLES = {
    3: [[0, 1, 2]],
    4: [[0, 1, 2], [0, 2, 3]],
    6: [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]],
    8: [[0, 4, 7], [1, 5, 4], [2, 6, 5], [3, 7, 6], [4, 5, 6], [4, 6, 7]],
}


@dataclass(frozen=True)
class Patch:
    face: int  # its place among the faces of `inspect_mesh`
    sets: list[str]
    regions: list[str]
    bodies: list[int]  # two where it lies between solids


class Patches:
    """The triangles have `corners (triangles, 3, 3)`, and each its number in `patches` in `of_triangles`."""

    def __init__(self, mesh: RootMesh) -> None:
        adjacency, sets = Adjacency(mesh), covered_sets(mesh)
        faces = FacesOf(mesh, adjacency.facets[adjacency.exterior])
        regions = {each.name: each.members for each in sets if each.dimension == mesh.dim}
        boundaries = {each.name: each.members for each in sets if each.dimension == mesh.dim - 1}
        self.body_names, bodies = _bodies(mesh, adjacency, regions)
        of_cells, in_regions = _memberships(adjacency.cell_count, regions)
        of_facets, in_sets = _memberships(len(faces.corners), _rows_of_sets(faces.corners, boundaries))

        face = np.full(len(faces.corners), NO_FACE)
        for number, rows in enumerate(faces.rows):
            face[rows] = number
        cells = _owners(faces.corners, adjacency, len(mesh.points))
        kinds, pieces = np.column_stack([face, of_facets, of_cells[cells], bodies[cells]]), faces.facets.pieces
        if mesh.dim == 2:
            pieces = _ribbons(pieces, _RIBBON * np.ptp(pieces.reshape(-1, 2), axis=0).max())
        self.corners, owners = pieces.reshape(-1, 3, 3), np.repeat(np.arange(len(kinds)), pieces.shape[1])
        if mesh.dim == 2:
            corners, cells = _plane_cells(mesh)
            self.corners, owners = np.concatenate([self.corners, corners]), np.append(owners, len(kinds) + cells)
            inside = np.column_stack([np.full_like(bodies, INSIDE), 0 * bodies, of_cells, of_cells, bodies, bodies])
            kinds = np.vstack([kinds, inside])
        _, first, numbers = np.unique(_row_keys(kinds), return_index=True, return_inverse=True)
        self.of_triangles = numbers[owners]
        self.patches = [
            Patch(face, in_sets[sets], list(dict.fromkeys(in_regions[a] + in_regions[b])), sorted(set(both)))
            for face, sets, a, b, *both in kinds[first].tolist()
        ]


def _row_keys(rows: np.ndarray) -> np.ndarray:
    keys = np.zeros(len(rows), np.int64)
    for column in (rows - rows.min(axis=0)).T:
        keys = np.unique(keys * (column.max() + 1) + column, return_inverse=True)[1]
    return keys


def _bodies(mesh: RootMesh, adjacency: Adjacency, regions: dict[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
    """A CAD model's solids, or else the connected bodies: their names, and each cell's."""
    if not mesh.solids or any(solid.name not in regions for solid in mesh.solids):
        return [f"body {number + 1}" for number in range(adjacency.bodies.max() + 1)], adjacency.bodies
    of_cells = np.zeros(adjacency.cell_count, np.int64)
    for number, solid in enumerate(mesh.solids):
        of_cells[regions[solid.name]] = number
    return [solid_title(solid.name, solid.parts) for solid in mesh.solids], of_cells


def _memberships(count: int, sets: dict[str, np.ndarray]) -> tuple[np.ndarray, list[list[str]]]:
    """A number for each item, and for each number the names of its sets. 0 is in none."""
    numbers, names = np.zeros(count, np.int64), [list[str]()]
    for name, members in sets.items():
        before, places = np.unique(numbers[members], return_inverse=True)
        numbers[members] = len(names) + places
        names += [[*names[number], name] for number in before]
    return numbers, names


def _rows_of_sets(corners: np.ndarray, sets: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The rows of the facets with these `corners` that are in each set."""
    _, same = np.unique(entity_keys(np.concatenate([corners, *sets.values()])), return_inverse=True)
    own, *of_sets = np.split(same, np.cumsum([len(corners), *map(len, sets.values())]))
    row_of = np.full(len(same), -1)
    row_of[own] = np.arange(len(corners))
    return {name: row_of[keys][row_of[keys] >= 0] for name, keys in zip(sets, of_sets)}


def _owners(corners: np.ndarray, adjacency: Adjacency, point_count: int) -> np.ndarray:
    """The cells `(facets, 2)` on both sides of the facets with these `corners`; of an exterior one, its cell twice."""
    marked = np.zeros(point_count, bool)
    marked[corners] = True
    near = np.flatnonzero(marked[adjacency.facets].all(axis=1))
    wanted, keys = np.split(entity_keys(np.concatenate([corners, adjacency.facets[near]])), [len(corners)])
    order = np.argsort(keys)
    ends = [np.searchsorted(keys[order], wanted, "left"), np.searchsorted(keys[order], wanted, "right") - 1]
    return adjacency.owners[near[order]][np.column_stack(ends)]


def _ribbons(segments: np.ndarray, width: float) -> np.ndarray:
    """Two triangles for each of the `segments (facets, pieces, 2, 2)`, a little above the plane."""
    along = segments[:, :, 1:] - segments[:, :, :1]
    across = along[..., ::-1] * [width / 2, -width / 2] / np.linalg.norm(along, axis=3, keepdims=True)
    corners = np.concatenate([segments - across, segments + across], axis=2)[:, :, [[0, 1, 3], [0, 3, 2]]]
    return np.insert(corners.reshape(len(segments), -1, 3, 2), 2, width / 2, axis=3)


def _plane_cells(mesh: RootMesh) -> tuple[np.ndarray, np.ndarray]:
    """The corners of their triangles, and each triangle's cell."""
    triangles = [block.nodes[:, _TRIANGLES[min(block.nodes.shape[1], 8)]] for block in mesh.blocks]
    counts = np.concatenate([np.full(len(each), each.shape[1]) for each in triangles])
    corners = mesh.points[np.concatenate([each.reshape(-1, 3) for each in triangles])]
    return np.insert(corners, 2, 0, axis=2), np.repeat(np.arange(len(counts)), counts)


def draw_faces(
    axes: Axes, corners: np.ndarray, faces: np.ndarray, colours: np.ndarray, names: list[str], view: tuple[float, float]
) -> None:
    """Draw triangles with their `faces` and `colours (triangles, 3)`, and name the faces that show most."""
    corners = corners @ camera(*view).T
    raster = raster_of(corners, 640)
    covered = raster.triangle >= 0
    image = np.zeros((*covered.shape, 4))
    image[covered] = np.insert(colours * brightness(corners)[:, None], 3, 1, axis=1)[raster.triangle[covered]]
    image[shown_lines(raster, Surface(corners, faces - INSIDE, faces), edges=True)] = np.append(INK, 1)
    axes.imshow(averaged(image), origin="lower", extent=(0, covered.shape[1], 0, covered.shape[0]))
    axes.set_axis_off()
    pixels = np.argwhere(covered)[:, ::-1]
    seen = [(face, pixels[rows]) for face, rows in group_by(faces[raster.triangle[covered]]) if face >= 0]
    labelled: list[np.ndarray] = []
    for face, own in sorted(seen, key=lambda each: -len(each[1])):
        middle = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()]
        if len(own) >= _LEAST_PIXELS_OF_A_LABEL and all(
            (abs(middle - other) > _LABEL_SIZE).any() for other in labelled
        ):
            labelled.append(middle)
            axes.plot(*middle, ".", color=INK, markersize=2)
            axes.annotate(names[face], middle, (0, 2), textcoords="offset points", ha="center", fontsize=5.5)
