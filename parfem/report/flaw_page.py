"""The page of `parfem inspect --html` for a model that is refused: the model, with the place at fault marked."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from parfem.cad.flaws import Flaw, Flawed
from parfem.cad.sketch import sketch_of
from parfem.io.pictures.patches import NO_FACE
from parfem.parallel.errors import shown_point
from parfem.report import viewer
from parfem.report.document import figure, text
from parfem.report.part_page import VIEWS, write_faces_page

_MODEL, _FLAW, _EDGE = "#dfe3e8", "#ff7a1a", "#59626d"
_WIRE_RADIUS, _MARK_RADIUS = 0.012, 0.035  # of the radius of the model's bounding sphere


def write_flaw_page(page: Path, source: Path, refusal: Flawed) -> None:
    flaw, sketch = refusal.flaw, sketch_of(source)
    edges = _segments(sketch.edges)
    stage = viewer.Stage(np.vstack([*edges, *sketch.triangles, *flaw.outline, flaw.place]), 3)
    # A face that has no mesh is shown by its outline, in wires that have a body to point at.
    wires = _spindles(_segments(flaw.outline), _WIRE_RADIUS * stage.radius)
    reach = _MARK_RADIUS * stage.radius
    mark = _spindles(flaw.place + np.array([[[0, 0, -reach], [0, 0, reach]]]), reach)
    corners = np.concatenate([sketch.triangles, wires, mark]).reshape(-1, 3)
    points = np.vstack([corners, *edges])
    is_flaw = (np.arange(len(points)) >= 3 * len(sketch.triangles)) & (np.arange(len(points)) < len(corners))
    lines = [", ".join(flaw.names[:3]) or "Open edges", f"near {shown_point(flaw.place)}"]
    scene = stage.entries() | {
        "points": stage.place(points),
        "triangles": np.arange(len(corners)),
        "lines": np.arange(len(corners), len(points)),
        "patchOf": is_flaw.astype(int),
        "patches": [
            {"face": NO_FACE, "bodies": [0], "colour": 0, "lines": ["The rest of the model"]},
            {"face": 0, "bodies": [0], "colour": 1, "lines": lines},
        ],
        "flaw": 1,
        "colours": [_MODEL, _FLAW],
        "bodies": [],
        "facePoints": stage.place(flaw.place[None]),
        "notes": [],
    }
    parts = [f'<p class="status">Refused: {text(refusal)}</p>', viewer.viewer(scene, _stills(edges, flaw, stage.box))]
    write_faces_page(page, source, parts)


def _segments(curves: np.ndarray) -> np.ndarray:
    """Those of any length, `(segments, 2, 3)`."""
    segments = np.stack([curves[:, :-1], curves[:, 1:]], axis=2).reshape(-1, 2, 3)
    return segments[(segments[:, 0] != segments[:, 1]).any(axis=1)]


def _spindles(segments: np.ndarray, radius: float) -> np.ndarray:
    """The triangles `(triangles, 3, 3)` of an octahedron from end to end of each segment."""
    across = np.linalg.svd(np.diff(segments, axis=1))[2][:, 1:]
    waist = segments.mean(axis=1, keepdims=True) + radius * np.concatenate([across, -across], axis=1)
    faces = [[end, 2 + n, 2 + (n + 1) % 4] for end in range(2) for n in range(4)]
    return np.concatenate([segments, waist], axis=1)[:, faces].reshape(-1, 3, 3)


def _stills(edges: np.ndarray, flaw: Flaw, box: np.ndarray) -> Iterator[str]:
    """Of the edges alone, so that nothing hides the flaw."""
    for caption, (azimuth, elevation) in VIEWS[3].items():
        drawing = Figure((6, 4.5), dpi=150, layout="constrained")
        axes = drawing.add_subplot(projection="3d", proj_type="ortho", azim=azimuth, elev=elevation)
        for segments, colour, width in ((edges, _EDGE, 0.5), (_segments(flaw.outline), _FLAW, 2)):
            if len(segments):
                axes.add_collection3d(Line3DCollection(segments, colors=colour, linewidths=width))
        axes.plot(*flaw.place[:, None], "o", color=_FLAW, markeredgecolor="black")
        low, high = box.mean(axis=0) + np.ptp(box, axis=0).max() / 2 * np.array([[-1], [1]])
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), box_aspect=(1, 1, 1))
        axes.set(xlabel="x", ylabel="y", zlabel="z")
        yield figure(caption, drawing, "png")
