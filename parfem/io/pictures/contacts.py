"""Drawing one contact's faces, which lie hidden between the solids."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from parfem.io.frames import Frame
from parfem.io.pictures.drawing import PLAIN, draw
from parfem.io.pictures.surface import Surface, surface_of

_STATUSES = {"open": "#dfe3e8", "slips": "#ef8a24", "sticks": "#0b57d0"}  # the values 1 to 3 of `contact_status`


def contact_picture(frame: Frame, number: int, pixels: int = 420) -> Figure:
    """Its pressure, and beside that where it is open, slips and sticks. `number` is its `contact_number`."""
    figure, is_on = Figure((6, 3.6), dpi=150, layout="constrained"), frame.node_fields["contact_number"] == number
    pressures, surface = frame.node_fields["contact_pressure"], surface_of(frame)
    styles: dict[str, tuple[str | ListedColormap, tuple[float, float]]] = {
        "contact_pressure": ("viridis", (0, pressures[is_on].max() or 1)),
        "contact_status": (ListedColormap([*_STATUSES.values()]), (0.5, 3.5)),
    }
    own = is_on[surface.triangles].all(axis=1)
    faces = Surface(surface.triangles[own], surface.faces[own], surface.cells[own])
    for axes, (field, (colormap, limits)) in zip(figure.subplots(1, 2), styles.items()):
        has_bar = field == "contact_pressure"
        if frame.dim == 3:
            view = _towards_the_highest(frame.points[faces.triangles], pressures[faces.triangles])
            draw(
                axes,
                frame,
                field,
                view=view,
                colormap=colormap,
                limits=limits,
                colorbar=has_bar,
                pixels=pixels,
                surface=faces,
            )
            continue
        x, (low, high) = frame.points[is_on, :2], limits
        dots = axes.scatter(*x.T, 14, frame.node_fields[field][is_on], cmap=colormap, vmin=low, vmax=high, zorder=2)
        _shade_part_around(axes, frame, surface, x)
        if has_bar:
            figure.colorbar(dots, label="contact pressure", shrink=0.8, aspect=28)
    figure.legend(
        handles=[Patch(color=each, label=name) for name, each in _STATUSES.items()], loc="lower right", ncols=3
    )
    return figure


def _towards_the_highest(corners: np.ndarray, pressures: np.ndarray) -> tuple[float, float]:
    """The azimuth and elevation from which the place of the highest pressure is seen squarely, and in front."""
    highest = corners[pressures.sum(axis=1).argmax()]
    normal = np.cross(highest[1] - highest[0], highest[2] - highest[0])
    normal /= np.linalg.norm(normal)
    outwards = normal @ (highest[0] - corners.mean(axis=(0, 1)))
    x, y, z = normal * np.sign(outwards if abs(outwards) > 1e-6 * np.ptp(corners) else normal.sum() or 1)
    return float(np.degrees(np.arctan2(y, x))) if abs(z) < 0.999 else -90.0, float(np.degrees(np.arcsin(z)))


def _shade_part_around(axes: Axes, frame: Frame, surface: Surface, x: np.ndarray) -> None:
    colours = ListedColormap([(PLAIN + 2) / 3])
    axes.tripcolor(
        Triangulation(frame.points[:, 0], frame.points[:, 1], surface.triangles),
        np.zeros(len(surface.triangles)),
        cmap=colours,
    )
    (left, bottom), (right, top) = (x.min(axis=0) + x.max(axis=0)) / 2 + 0.6 * np.ptp(x, axis=0).max() * np.array(
        [[-1], [1]]
    )
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.grid(False)
