"""A crack's surface, seen through its part."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from parfem.io.frames import Frame
from parfem.io.pictures.drawing import INK, PLAIN, averaged, brightness, raster_of, shown_lines
from parfem.io.pictures.raster import camera
from parfem.io.pictures.surface import surface_of

CRACK_LEVEL = 0.75  # of the damage
_CRACK, _OPACITY = np.array([0.95, 0.33, 0.16]), 0.3
# A hexahedron in VTK's order, as tetrahedra around its diagonal.
_TETRAHEDRA = [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])]
# With a tetrahedron's corners in falling order and 1, 2 or 3 of them above the level: the edges of its triangles.
_CUTS = [
    (1, [(0, 1), (0, 2), (0, 3)]),
    (2, [(0, 2), (0, 3), (1, 3)]),
    (2, [(0, 2), (1, 3), (1, 2)]),
    (3, [(0, 3), (1, 3), (2, 3)]),
]


def level_surface(frame: Frame, values: np.ndarray, level: float) -> np.ndarray:
    """The triangles `(triangles, 3, 3)` on which the `values (nodes,)` of a 3D frame equal `level`."""
    triangles = []
    for shape, _, nodes in frame.blocks:
        nodes = nodes[(values[nodes] > level).any(axis=1)]
        nodes = nodes[:, :4] if shape.simplex else nodes[:, _TETRAHEDRA].reshape(-1, 4)
        nodes = np.take_along_axis(nodes, np.argsort(-values[nodes], axis=1), axis=1)
        for count, edges in _CUTS:
            high, low = np.moveaxis(nodes[(values[nodes] > level).sum(axis=1) == count][:, edges], -1, 0)
            fractions = ((values[high] - level) / (values[high] - values[low]))[..., None]
            triangles.append(frame.points[high] + fractions * (frame.points[low] - frame.points[high]))
    return np.concatenate(triangles)


def draw_crack(axes: Axes, frame: Frame, *, view: tuple[float, float] = (-55, 25), pixels: int = 640) -> None:
    """Draw a 3D part as glass, with the surface around its broken material inside. `view` is as for `draw`."""
    surface, axes_of_camera = surface_of(frame), camera(*view).T
    part = frame.points[surface.triangles] @ axes_of_camera
    crack = level_surface(frame, frame.node_fields["damage"].ravel(), CRACK_LEVEL) @ axes_of_camera
    outside, inside = raster_of(part, pixels), raster_of(crack, pixels, part)
    image = np.zeros((*outside.triangle.shape, 4))
    for raster, corners, colour, opacity in [(outside, part, PLAIN, _OPACITY), (inside, crack, _CRACK, 1.0)]:
        covered = raster.triangle >= 0
        image[covered] = opacity * np.insert(brightness(corners)[raster.triangle[covered], None] * colour, 3, 1, axis=1)
    normals = np.cross(part[:, 1] - part[:, 0], part[:, 2] - part[:, 0])
    image[shown_lines(outside, surface, edges=False, normals=normals)] = np.append(INK, 1)
    axes.imshow(averaged(image), origin="lower")
    axes.set_axis_off()
