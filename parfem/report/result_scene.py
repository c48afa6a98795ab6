"""What the report's viewer shows of a frame: the deformed part, its fields, and what is marked on it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from parfem.case.sections import Case
from parfem.io.files import printable
from parfem.io.frames import Frame
from parfem.io.pictures.cracks import CRACK_LEVEL, level_surface
from parfem.io.pictures.skin import Skin
from parfem.io.pictures.surface import outer_surface
from parfem.parallel.errors import shown_point
from parfem.report import viewer
from parfem.verdict.formatting import Record, checked
from parfem.verdict.numbers import shown, with_error

# Their titles, in the order of the menu. The viewer opens with the first that a frame has.
FIELDS = {
    "damage": "Damage",
    "plastic_strain": "Plastic strain",
    "von_mises": "Von Mises stress",
    "displacement": "Displacement",
    "temperature": "Temperature",
    "u": "Solution",
    "principal_max": "Largest principal stress",
    "principal_min": "Smallest principal stress",
    "flux": "Flux",
    "indicator": "Error indicator",
    "level": "Level of refinement",
}
_LARGEST_MOTION = 0.1  # of the part's radius, once it is scaled
_MOST_MESH_EDGES = 60_000


def result_scene(frame: Frame, case: Case, record: Record) -> dict[str, Any]:
    """`record` is the summary's entry for this frame."""
    surface, stage = outer_surface(frame), viewer.Stage(frame.points, frame.dim)
    skin = Skin.of(frame.points, surface.triangles).thinned(viewer.MOST_TRIANGLES)
    notes = viewer.thinning_notes(len(skin.triangles), len(surface.triangles))
    scene = stage.entries() | {
        "points": stage.place(skin.points),
        "triangles": skin.triangles,
        "lines": skin.creases(),
        "fields": list(_fields(frame, skin.vertex_rows, surface.cells[skin.triangle_rows], record)),
    }
    if not notes:
        ends, first, last = skin.edges()
        if len(edges := ends[(first == last) | (surface.faces[first] != surface.faces[last])]) <= _MOST_MESH_EDGES:
            scene["edges"] = edges
    motion = np.nan_to_num(frame.node_fields.get("displacement", np.zeros_like(frame.points))) / stage.radius
    if largest := abs(motion).max():
        scene |= {"motion": motion[skin.vertex_rows], "warp": max(1.0, float(f"{_LARGEST_MOTION / largest:.0e}"))}
    if frame.dim == 3 and "crack_area" in record:
        scene |= _crack(frame, stage, motion)
    marks = [mark for mark in (*_conditions(frame), *_findings(case, record)) if len(mark["points"])]
    if frame.marks is None:
        notes.append("This run did not store where its supports and loads act.")
    if case.physics.is_axisymmetric:
        notes.append("This is the section of a ring about the y axis.")
    return scene | {"marks": _placed(marks, frame, stage, motion), "notes": notes}


def _fields(frame: Frame, nodes: np.ndarray, cells: np.ndarray, record: Record) -> Iterator[dict[str, Any]]:
    """Each with its `extremes` in the whole body, and the `limits` of its colours."""
    for name, title in FIELDS.items():
        if (values := (frame.node_fields | frame.cell_fields).get(name)) is None or not np.isfinite(values).any():
            continue
        if name == "plastic_strain" and not values.any():
            continue
        if name == "plastic_strain" and "load_factor" in record:
            title = "Mechanism: plastic strain, to no scale"
        if values.ndim > 1:
            values, title = np.hypot.reduce(values, axis=1), f"{title} (length)"
        extremes = [float(end(values[np.isfinite(values)])) for end in (np.min, np.max)]
        limits, note = [0.0, 1.0] if name == "damage" else extremes, ""
        peak = record.get("peak") or {}
        is_dwarfed = record.get("singular_spots") and extremes[0] < (peak.get("value") or 0) < extremes[1]
        if name == "von_mises" and is_dwarfed and peak["state"] != "singular":
            limits, note = [extremes[0], peak["value"]], " The colours end at the peak, below the singular spots."
        yield {
            "title": title,
            "inCells": name in frame.cell_fields,
            "values": values[cells if name in frame.cell_fields else nodes].astype(float),
            "limits": limits,
            "note": f"From {shown(extremes[0])} to {shown(extremes[1])} in the whole body.{note}",
        }


def _crack(frame: Frame, stage: viewer.Stage, motion: np.ndarray) -> dict[str, Any]:
    damage = frame.node_fields["damage"].ravel()
    corners, moved = (level_surface(replace(frame, points=x), damage, CRACK_LEVEL) for x in (frame.points, motion))
    if not len(corners):
        return {}
    skin = Skin.welded(corners).thinned(viewer.MOST_TRIANGLES // 2)
    crack = {"points": stage.place(skin.points), "triangles": skin.triangles, "level": CRACK_LEVEL}
    return {"crack": crack | {"motion": moved.reshape(-1, 3)[skin.vertex_rows]}}


def _conditions(frame: Frame) -> Iterator[dict[str, Any]]:
    is_solid = "displacement" in frame.node_fields
    for mark in frame.marks or ():
        match mark["kind"]:
            case "support" if is_solid:
                what = f"held in {', '.join('xyz'[axis] for axis in mark['components'])}"
            case "support":
                what = "prescribed value"
            case "elastic":
                what = "spring" if is_solid else "convection"
            case "load":
                what = "load" if is_solid else "inflow"
            case "contact":
                what = "rigid counterface"
            case other:
                what = other
        vectors = {"normals": mark["normals"]} | ({"arrows": mark["loads"]} if what == "load" else {})
        kind = "load" if mark["kind"] == "load" else "support"
        yield {
            "kind": kind,
            "label": mark["name"],
            "text": f"{mark['name']}: {what}",
            "points": mark["points"],
        } | vectors


def _findings(case: Case, record: Record) -> Iterator[dict[str, Any]]:
    def mark(kind: str, label: str, text: str, at: list[float]) -> dict[str, Any]:
        return {"kind": kind, "label": label, "text": f"{text} at {shown_point(at)}", "points": [at]}

    if peak := record.get("peak"):
        if peak["state"] == "singular":
            yield mark("peak", "peak, singular", "The highest stress is singular", peak.get("spot", peak)["at"])
        else:
            label = f"peak {with_error(peak['value'], peak['error'])[0]}"
            yield mark("peak", label, f"Peak stress {checked(peak['value'], peak)}", peak["at"])
    if spots := record.get("singular_spots"):
        yield {
            "kind": "singular",
            "label": "singular",
            "text": "Singular spots",
            "points": [spot["at"] for spot in spots],
        }
    for probe in case.probe:
        if probe.name in record["probes"]:
            value = checked(record["probes"][probe.name], record.get("probe_checks", {}).get(probe.name))
            yield mark("probe", probe.name, f"Probe {probe.name}: {value}", probe.at)
    for crack in case.crack:
        if crack.name in record.get("cracks", ()):
            yield mark("crack", crack.name, f"Crack {crack.name}: {shown(record['cracks'][crack.name])}", crack.tip)


def _placed(marks: list[dict[str, Any]], frame: Frame, stage: viewer.Stage, motion: np.ndarray) -> list[dict[str, Any]]:
    """In the viewer's coordinates, each point with the motion of the nodes around it."""
    tree = cKDTree(stage.place(frame.points), balanced_tree=False)
    for mark in marks:
        for key in mark.keys() & {"points", "normals", "arrows"}:
            mark[key] = np.pad(np.array(mark[key], float), [(0, 0), (0, 3 - frame.dim)])
        mark |= {"points": stage.place(mark["points"]), **{key: printable(mark[key]) for key in ("label", "text")}}
        distances, nodes = tree.query(mark["points"], k=3)
        weights = 1 / (distances + 1e-12)
        mark["motion"] = np.einsum("pn,pni->pi", weights / weights.sum(axis=1, keepdims=True), motion[nodes])
    return marks
