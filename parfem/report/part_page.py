"""The page of `parfem inspect --html`: turn the part, point at a face, and read its name."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from parfem.io.files import printable
from parfem.io.mesh_description import describe, face_facts, joint_facts
from parfem.io.pictures.patches import INSIDE, NO_FACE, Patch, Patches, draw_faces
from parfem.io.pictures.skin import Skin
from parfem.mesh.roots.root_mesh import RootMesh
from parfem.parallel.errors import InputError
from parfem.report import viewer
from parfem.report.document import figure, table, text, warning, write_page

# The first is for what is no listed face.
_COLOURS = [
    "#dfe3e8",
    "#8fb8de",
    "#9ad0a5",
    "#e3cf8b",
    "#c3a9dd",
    "#86cfd0",
    "#dba9b8",
    "#b9c77e",
    "#a3abe6",
    "#c9b79f",
]
VIEWS = {2: {"From above": (-90, 90)}, 3: {"From the front and above": (-55, 25), "From behind and below": (125, -25)}}


def write_part_page(page: Path, source: Path, mesh: RootMesh, report: dict[str, Any]) -> None:
    """`mesh` was read from `source`, and `report` is from `inspect_mesh`."""
    scale = np.abs(report["bounding_box"]).max()
    faces = [[face["name"] or f"#{n}", *face_facts(face, scale)] for n, face in enumerate(report["faces"], 1)]
    patches = Patches(mesh)
    skin = Skin.welded(patches.corners, patches.of_triangles).thinned(viewer.MOST_TRIANGLES)
    of_vertices, stage = patches.of_triangles[skin.vertex_rows // 3], viewer.Stage(skin.points, mesh.dim)
    rims, face_of = skin.rims(), np.array([patch.face for patch in patches.patches])[of_vertices]
    colours = _colours(stage.place(skin.points[rims.ravel()]), face_of[rims.ravel()], len(faces))
    entries = [_entry(patch, faces, colours) for patch in patches.patches]
    if mesh.dim == 2:
        rims = rims[face_of[rims[:, 0]] == INSIDE]
    scene = stage.entries() | {
        "points": stage.place(skin.points),
        "triangles": skin.triangles,
        "lines": rims,
        "patchOf": of_vertices,
        "patches": entries,
        "colours": _COLOURS,
        "bodies": [printable(name) for name in patches.body_names],
        "facePoints": stage.place(np.array([[*face["at"], 0][:3] for face in report["faces"]])),
        "notes": viewer.thinning_notes(len(skin.triangles), len(patches.corners)),
    }
    stills = _stills(skin, [entries[patch] for patch in of_vertices[skin.triangles[:, 0]]], faces, mesh.dim)
    parts = [
        *(warning(each["message"]) for each in report["warnings"]),
        viewer.viewer(scene, stills),
        "<h2>Faces</h2><p>In a case file, select a face by its point: <code>[[boundary]] at = [...]</code>.</p>",
        table(faces, ["face", "kind", "size", "radius", "point"], "facts faces"),
        *_joints(report["joints"], scale),
        f"<h2>Mesh and sets</h2><pre>{_description(report)}</pre>",
    ]
    write_faces_page(page, source, parts)


def _joints(joints: list[dict[str, Any]], scale: float) -> Iterator[str]:
    if joints:
        yield "<h2>Joints</h2><p>Solids that touch are bonded, unless a <code>[[joint]]</code> selects them.</p>"
        yield table((joint_facts(joint, scale) for joint in joints), ["between", "they", "size", "kind", "point"])


def write_faces_page(page: Path, source: Path, parts: list[str]) -> None:
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise InputError(f"{page}: --html takes the page to write; give a file name that ends in .html")
    if not page.parent.is_dir():
        raise InputError(f"cannot write {page}: its folder does not exist; make it, or give --html another path")
    try:
        write_page(page, source.name, parts, viewer.scripts("faces.js"))
    except InputError as error:
        raise InputError(str(error).removesuffix("--output") + "--html") from None


def _colours(points: np.ndarray, faces: np.ndarray, count: int) -> list[int]:
    """One for each face, if possible none that a neighbour has. The `points` lie on the rims of the `faces`."""
    order = np.lexsort(points.round(6).T)
    pairs = np.column_stack([faces[order[:-1]], faces[order[1:]]])[~np.diff(points.round(6)[order], axis=0).any(axis=1)]
    earlier: dict[int, list[int]] = defaultdict(list)
    for low, high in np.unique(np.sort(pairs[(pairs >= 0).all(axis=1)]), axis=0).tolist():
        earlier[high] += [low] * (low < high)
    colours: list[int] = []
    for face in range(count):
        choices, taken = np.roll(range(1, len(_COLOURS)), -face).tolist(), [colours[other] for other in earlier[face]]
        colours.append(min(choices, key=taken.count))
    return colours


def _entry(patch: Patch, faces: list[list[str]], colours: list[int]) -> dict[str, Any]:
    """With the lines to read when pointing at it."""
    if patch.face >= 0:
        name, *facts, at = faces[patch.face]
        lines = [name, ", ".join(filter(None, facts)), at]
    else:
        lines = ["A face too small to be listed" if patch.face == NO_FACE else "Inside the part"]
    for key, names in (("on", patch.sets), ("region", patch.regions)):
        if names:
            lines.append(f"{key} = {' or '.join(printable(json.dumps(name, ensure_ascii=False)) for name in names)}")
    colour = 0 if patch.face < 0 else colours[patch.face]
    return {"face": patch.face, "bodies": patch.bodies, "colour": colour, "lines": lines}


def _stills(skin: Skin, of_triangles: list[dict[str, Any]], faces: list[list[str]], dim: int) -> Iterator[str]:
    numbers, colours = np.array([(entry["face"], entry["colour"]) for entry in of_triangles]).T
    for caption, view in VIEWS[dim].items():
        drawing = Figure((6, 4.5), dpi=150, layout="constrained")
        corners, names = skin.points[skin.triangles], [face[0] for face in faces]
        draw_faces(drawing.add_subplot(), corners, numbers, to_rgba_array(_COLOURS)[colours, :3], names, view)
        yield figure(caption, drawing, "png")


def _description(report: dict[str, Any]) -> str:
    """Without its joints, and its last paragraph, the faces."""
    return "\n".join(map(text, describe(report | {"joints": []}).rpartition("\n\n")[0].split("\n")))
