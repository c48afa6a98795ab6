"""Drawing a frame's mesh and fields with Matplotlib."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from parfem.io.frames import Frame
from parfem.io.pictures.raster import Raster, camera, rasterise
from parfem.io.pictures.surface import Surface, surface_of
from parfem.parallel.errors import InputError

PLAIN, INK = np.array([0.80, 0.85, 0.92]), np.array([0.08, 0.10, 0.15])
_LIGHT = np.array([-0.35, 0.55, 0.76])
_CREASE = 0.7  # the cosine between two faces
_OUTLINE = 20  # the step in depth, in pixels, from which two faces do not adjoin
# Pixels are averaged in squares of this side, which smooths the lines.
_OVERSAMPLING = 2


def picture(frame: Frame, field: str | None = None, *, size: tuple[float, float] = (6, 4.5), **options: Any) -> Figure:
    """A figure of `size` inches with one drawing, ready for `savefig`. The `options` are those of `draw`."""
    figure = Figure(size, dpi=150, layout="constrained")
    draw(figure.add_subplot(), frame, field, **options)
    return figure


def draw(
    axes: Axes,
    frame: Frame,
    field: str | None = None,
    *,
    edges: bool | None = None,
    view: tuple[float, float] = (-55, 25),
    warp: float = 0.0,
    keep: np.ndarray | None = None,
    colormap: str | Colormap = "viridis",
    limits: tuple[float, float] | None = None,
    colorbar: bool = True,
    pixels: int = 640,
    surface: Surface | None = None,
) -> None:
    """Draw the mesh, coloured by a node or cell `field` if one is named; of a vector, by its length.

    `edges` are drawn by default when there is no field. `view` is the azimuth and elevation in degrees, for 3D.
    `warp` times the displacement is added to the points. `keep` flags the cells to show, as for a cut-away.
    `pixels` is the length of the drawing's longer side. The field "rank" gets a colour for each value, and no bar.
    A `surface` of the frame is drawn in place of its whole one.
    """
    if field is not None and field not in (names := [*frame.node_fields, *frame.cell_fields]):
        raise InputError(f'the results have no field "{field}"; choose from {", ".join(names)}')
    axes.set_axis_off()
    surface = surface or surface_of(frame, keep)
    if not len(surface.triangles):
        return
    corners = frame.points[surface.triangles]
    if warp:
        corners = corners + warp * frame.node_fields["displacement"][surface.triangles]
    if frame.dim == 3:
        corners = corners @ camera(*view).T
    raster = raster_of(corners, pixels)
    covered = raster.triangle >= 0
    shown = raster.triangle[covered]

    image = np.zeros((*covered.shape, 4))
    image[covered, 3] = 1
    if field is None:
        image[covered, :3] = PLAIN
    elif field == "rank":
        # Tab20 lists its hues in pairs; the strong ones go first.
        ranks = frame.cell_fields[field][surface.cells[shown]]
        image[covered] = matplotlib.colormaps["tab20"](2 * ranks % 20 + ranks // 10 % 2)
    else:
        values, extremes = _values(frame, field, surface, shown, raster.weights[covered])
        scale = ScalarMappable(Normalize(*(limits or extremes)), colormap)
        if colorbar:
            label = field.replace("_", " ").replace("mises", "Mises")
            axes.figure.colorbar(scale, ax=axes, label=label, shrink=0.8, aspect=28)
        image[covered] = scale.to_rgba(values)
    if frame.dim == 3:
        image[covered, :3] *= brightness(corners)[shown, None]
    lines = shown_lines(raster, surface, field is None if edges is None else edges)
    image[lines] = np.append(INK, 1)
    axes.imshow(averaged(image), origin="lower")
    axes.set_anchor("C")


def raster_of(corners: np.ndarray, pixels: int, within: np.ndarray | None = None) -> Raster:
    return rasterise(corners, _OVERSAMPLING * pixels, within)


def _values(
    frame: Frame, field: str, surface: Surface, shown: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, tuple[float, float]]:
    """The field at the pixels, and its extremes in the whole body."""
    values = (frame.node_fields | frame.cell_fields)[field]
    values = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
    extremes = float(np.nanmin(values)), float(np.nanmax(values))
    if field in frame.cell_fields:
        return values[surface.cells[shown]], extremes
    return np.einsum("pc,pc->p", values[surface.triangles[shown]], weights), extremes


def brightness(corners: np.ndarray) -> np.ndarray:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return 0.55 + 0.45 * abs(normals @ _LIGHT) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)


def shown_lines(raster: Raster, surface: Surface, edges: bool, normals: np.ndarray | None = None) -> np.ndarray:
    """Flags of the pixels on outlines, on the faces' edges if they are wanted, and on creases between `normals`."""
    faces = np.where(raster.triangle < 0, -1, surface.faces[raster.triangle])
    lines = np.zeros(faces.shape, bool)
    for axis in (0, 1):
        new_face = faces != np.roll(faces, 1, axis)
        lines |= new_face if edges else new_face & (abs(raster.depth - np.roll(raster.depth, 1, axis)) > _OUTLINE)
        if normals is not None:
            seen = (normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300))[raster.triangle]
            lines |= new_face & (abs((seen * np.roll(seen, 1, axis)).sum(axis=2)) < _CREASE)
    return lines


def averaged(image: np.ndarray) -> np.ndarray:
    """The oversampled image at its true size, on a clear background. Its colours come multiplied by their opacity."""
    rows, columns = (size // _OVERSAMPLING for size in image.shape[:2])
    squares = image[: rows * _OVERSAMPLING, : columns * _OVERSAMPLING].reshape(rows, _OVERSAMPLING, columns, -1, 4)
    mean = squares.mean(axis=(1, 3))
    mean[..., :3] /= np.maximum(mean[..., 3:], 1e-9)
    return mean.clip(0, 1)
